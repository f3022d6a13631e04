"""The pure kernel behind `price`: arrays in, a valuation out."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from .._core.checks import concrete
from .._core.module import Module, unchecked
from .._core.settings import Settings
from ..engines import AbstractEngine
from ..engines._base import exact_means
from ..engines._choose import choose_engine
from ..engines._counts import count_reach
from ..engines._monte_carlo import standard_error
from ..market import DiscountCurve, Pool
from ..market._schedule import Schedule
from ..models import AbstractModel
from ..models._scenarios import LayerMeans, Layers, Request
from ._tranches import Tranches
from ._valuation import FIGURES, Uncertainty, Valuation

_GONE = 1e-12  # a tranche thinner than this has been wiped out or paid down


@final
class Pricer(Module):
    """Tranches as arrays, with every choice that needs concrete values already made.

    Build it outside `jit` with `plan`, then call it inside with a model, a pool of hazards and
    rates. The plan holds for any hazards and model parameters, and for recoveries and realised
    losses close enough to the planned ones to cross no multiple of 16 defaults; `general()` holds
    for all.
    """

    attach: Float[Array, " tranche"]
    detach: Float[Array, " tranche"]
    coupon: Float[Array, " tranche"]
    schedule: Schedule
    engine: AbstractEngine
    settings: Settings = eqx.field(static=True)
    needs_recovery_law: bool = eqx.field(static=True)
    reach: int | None = eqx.field(static=True)

    @classmethod
    def plan(
        cls,
        model: AbstractModel,
        pool: Pool,
        tranches: Tranches,
        *,
        engine: AbstractEngine | str | None,
        settings: Settings,
    ) -> "Pricer":
        needs_recovery_law, reach, strikes = tranches.schedule.amortises, None, None
        inputs = (tranches.attach, tranches.detach, pool.realised_loss, pool.realised_recovery)
        known: list[Any] = [concrete(value) for value in (*inputs, pool.recovery)]
        if all(value is not None for value in known) and not model.has_random_recovery:
            keys = (tuple(value.tolist()) if value.ndim else float(value) for value in known)
            needs_recovery_law, reach, strikes = _shortcuts(needs_recovery_law, pool.size, *keys)
        engine = choose_engine(engine, model, pool, strikes)
        return unchecked(
            cls,
            attach=tranches.attach,
            detach=tranches.detach,
            coupon=tranches.coupon,
            schedule=tranches.schedule,
            engine=engine,
            settings=settings,
            needs_recovery_law=needs_recovery_law,
            reach=reach if engine.stops_at_reach else None,
        )

    def padded(self, times: int | None) -> "Pricer":
        """The same pricer on that many dates, if given, so that shorter schedules compile once."""
        if times is None:
            return self
        return dataclasses.replace(self, schedule=self.schedule.padded(times))

    def general(self) -> "Pricer":
        """The same pricer without the shortcuts that depend on recoveries and realised losses."""
        return dataclasses.replace(self, needs_recovery_law=self.schedule.amortises, reach=None)

    def __call__(self, model: AbstractModel, pool: Pool, rates: DiscountCurve) -> Valuation:
        request = make_request(model, pool, self.schedule.times, rates, self.settings)
        layers = self.layers(pool)
        found = model.layer_means(
            layers, request, lambda inner, slices: self.engine.layer_means(inner, slices, request)
        )
        return with_errors(lambda means: self.valuation(means, request, found.defect), found)

    def layers(self, pool: Pool) -> Layers:
        lower, upper = self._points(pool)
        rows = 1 + self.needs_recovery_law
        return Layers(lower[:rows], upper[:rows], self.reach)

    def valuation(
        self, means: Float[Array, "amount tranche date"], request: Request, defect: Float[Array, ""]
    ) -> Valuation:
        """Legs from the expected amounts in this pricer's `layers`."""
        pool, rates, schedule = request.pool, request.rates, self.schedule
        assert pool is not None and rates is not None
        lower, upper = self._points(pool)
        live = 1 - pool.realised_loss - pool.realised_recovery
        width = (jnp.minimum(upper[0], 1) if schedule.amortises else upper[0]) - lower[0]
        alive = width > _GONE
        per_unit = jnp.where(alive, 1 / jnp.where(alive, width, 1.0), 0.0)[:, None]

        loss = _within_unit(means[0] * per_unit)
        lost = loss
        if self.needs_recovery_law:
            lost = loss + means[1] * per_unit
        elif schedule.amortises:
            lost = loss + (lower[1] <= _GONE)[:, None] * exact_means(request)[1:] * per_unit

        weights = schedule.leg_weights(pool, rates)
        protection, annuity = weights.protection(loss), alive * weights.annuity(lost)
        in_term = np.arange(1, schedule.times.size)[None, :] <= schedule.maturity_index[:, None]
        return Valuation(
            upfront=protection - self.coupon * annuity,
            par_spread=protection / jnp.where(alive, annuity, 1.0),
            protection=protection,
            annuity=annuity,
            expected_loss=jnp.take_along_axis(loss, schedule.maturity_index[:, None], 1)[:, 0],
            accrued=alive * self.coupon * schedule.accrued,
            outstanding=alive * width * live / (self.detach - self.attach),
            attach=self.attach,
            detach=self.detach,
            coupon=self.coupon,
            years=schedule.times[schedule.maturity_index],
            times=schedule.times,
            expected_loss_curve=loss,
            mean_error=lax.stop_gradient(defect),
            loss_decrease=lax.stop_gradient(jnp.max(-jnp.diff(loss) * in_term, initial=0.0)),
        )

    def _points(self, pool: Pool) -> tuple[Float[Array, "2 tranche"], Float[Array, "2 tranche"]]:
        return _layer_points(
            jnp, self.attach, self.detach, pool.realised_loss, pool.realised_recovery
        )


def with_errors(valuation: Callable[[Array], Valuation], found: LayerMeans) -> Valuation:
    """The `valuation` of the means, with standard errors if they were simulated."""
    value = valuation(found.means)
    if found.batches is None:
        return value
    batches = jax.vmap(valuation)(found.batches)
    errors = {figure: standard_error(getattr(batches, figure)) for figure in FIGURES}
    labels: Any = {"attach": value.attach, "detach": value.detach, "method": "Standard errors"}
    return dataclasses.replace(value, standard_error=Uncertainty(**errors, **labels))


def make_request(
    model: AbstractModel,
    pool: Pool,
    times: Float[Array, " date"],
    rates: DiscountCurve | None,
    settings: Settings,
) -> Request:
    """What to ask of `model` to price `pool`, which holds hazards, at `times`."""
    pool = model.own_curves(pool, times, rates)
    pool = pool.expanded() if model.differs_by_name else pool
    probability = pool.default_probability(times)
    exposure = pool.curve_weights * (1 - pool.recovery)
    return Request(times, probability, exposure, pool, rates, size=pool.size, settings=settings)


@functools.lru_cache(maxsize=64)
def _shortcuts(
    amortises: bool, size: int, *numbers: float | tuple[float, ...]
) -> tuple[bool, int | None, Float[np.ndarray, "amount point"]]:
    """Whether the law of recoveries is needed, the reach in defaults, and the layers' ends."""
    attach, detach, lost, recovered, recovery = map(np.array, numbers)
    lower, upper = _layer_points(np, attach, detach, lost, recovered)
    # Recoveries pay a tranche down linearly, unless they can reach one of its ends.
    ends = np.concatenate([lower[1], upper[1]])
    needs_recovery_law = amortises and bool(np.any((ends > _GONE) & (ends < recovery.max())))
    rows = 1 + needs_recovery_law
    reach = count_reach(size, recovery, lower[:rows], upper[:rows])
    return needs_recovery_law, reach, np.hstack([lower, upper])[:rows]


def _layer_points(xp: Any, attach: Any, detach: Any, lost: Any, recovered: Any) -> tuple[Any, Any]:
    """Where tranches sit in the live pool: from the bottom for losses, the top for recoveries."""
    points = xp.stack(
        [
            xp.stack([attach - lost, 1 - detach - recovered]),
            xp.stack([detach - lost, 1 - attach - recovered]),
        ]
    )
    points = xp.where(points > 0, points, 0.0) / (1 - lost - recovered)
    return points[0], points[1]


def _within_unit(share: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """Remove rounding just outside [0, 1]. Anything larger stays visible, as do derivatives."""
    excess = share - jnp.clip(share, 0, 1)
    return share - lax.stop_gradient(jnp.where(jnp.abs(excess) < 1e-7, excess, 0.0))
