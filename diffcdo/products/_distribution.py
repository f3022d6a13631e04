"""The law of a pool's loss, and the risk figures that follow from it."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any, final

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from .._core.checks import as_float, concrete, require, require_type, require_x64
from .._core.errors import InputError, NoSolutionError, warn
from .._core.module import Module
from .._core.programs import make_room
from .._core.settings import DEFAULT_SETTINGS, Settings
from .._core.tables import Column, Table, Tabular
from ..engines import (
    FFT,
    AbstractEngine,
    Binomial,
    LargePool,
    MonteCarlo,
    choose_engine,
    conditional_means,
)
from ..market import DateLike, DiscountCurve, Pool, Schedule
from ..models import AbstractModel, AbstractScenarioModel, Request
from ._pricer import make_request

_TIE = 1e-12  # a loss this close to a level is at that level
_SHOWN_LEVELS = (0.5, 0.95, 0.99, 0.999)
_CELLS = 768


@final
class LossDistribution(Tabular, Module):
    """The pool's loss at `times`, as a share of its original notional, past losses included.

    `losses` rise, and have `probabilities`. The large pool's law is continuous: each of its
    losses stands for an even spread over `half_widths` on either side. Every method takes one
    number or an array, and returns the shape of `times` followed by that of its argument.
    A simulation sets `cdf_error`, the standard error of the cdf at each of `losses`.
    """

    times: Float[Array, "*date"]
    losses: Float[Array, "*date point"]
    probabilities: Float[Array, "*date point"]
    half_widths: Float[Array, "*date point"]
    cdf_error: Float[Array, "*date point"] | None = None

    @property
    def mean(self) -> Float[Array, "*date"]:
        return jnp.sum(self.losses * self.probabilities, axis=-1)

    def cdf(self, loss: ArrayLike) -> Float[Array, "..."]:
        """The chance that the loss is at most `loss`."""
        return 1 - _each(_exceeds, self, _checked_point(loss) + _TIE)

    def quantile(self, level: ArrayLike) -> Float[Array, "..."]:
        """The value at risk: the least loss whose `cdf` reaches `level`."""
        return _each(_quantile, self, _checked_level(level))

    def expected_shortfall(self, level: ArrayLike) -> Float[Array, "..."]:
        """The mean loss in the worst `1 - level` of outcomes."""
        return _each(_shortfall, self, _checked_level(level))

    def hit_probability(self, attach: ArrayLike) -> Float[Array, "..."]:
        """The chance that a tranche which attaches here loses anything."""
        return _each(_exceeds, self, _checked_point(attach) + _TIE)

    def wipeout_probability(self, detach: ArrayLike) -> Float[Array, "..."]:
        """The chance that a tranche which detaches here loses everything."""
        return _each(_exceeds, self, _checked_point(detach) - _TIE)

    def _tables(self) -> Sequence[Table]:
        columns = [
            Column("years", np.ravel(self.times), format=".2f"),
            Column("mean", np.ravel(self.mean), "%", ".3f"),
        ]
        for key, short, method in (
            ("quantile", "VaR", self.quantile),
            ("expected_shortfall", "ES", self.expected_shortfall),
        ):
            rows = np.reshape(method(np.array(_SHOWN_LEVELS)), (-1, len(_SHOWN_LEVELS))).T
            columns += [
                Column(f"{key}_{level:g}", row, "%", ".3f", f"{short} {100 * level:g}")
                for level, row in zip(_SHOWN_LEVELS, rows, strict=True)
            ]
        return [Table("Loss of the pool, as a share of its original notional", columns)]


def loss_distribution(
    model: AbstractModel,
    pool: Pool,
    times: Any,
    rates: DiscountCurve | None = None,
    *,
    date: DateLike | None = None,
    convention: str | None = None,
    engine: AbstractEngine | str | None = None,
    settings: Settings = DEFAULT_SETTINGS,
) -> LossDistribution:
    """The risk-neutral law of the pool's loss at one time or several, in years.

    `rates`, `date` and `convention` are needed only to bootstrap a pool of quoted spreads, and
    `rates` by a structural model. Works under `jit`, `grad` and `vmap`.
    """
    require_x64()
    make_room()
    require_scenarios(model, "loss distribution")
    require_type(pool, Pool, "pool", "diffcdo.Pool.flat(hazard=0.015)")
    times = as_float(times, "A time")
    require(times, lambda t: (t > 0) & (t <= 50), "A time is {}. Give years above 0, up to 50.")
    if times.ndim > 1 or not times.size:
        raise InputError("Give one time in years, or a flat list of them.")
    if pool.hazards is None:
        if rates is None:
            raise InputError("The pool holds spreads, which need rates to bootstrap. Give rates.")
        pool = pool.bootstrap(rates, date=date, convention=convention)
    engine = _with_law(choose_engine(engine, model, pool, None, settings), model)
    dates = _observed(model, times)
    law, miss = _distribution(model, pool.unlabelled(), times, dates, rates, engine, settings)
    if (known := concrete(miss)) is not None:
        if not np.isfinite(known):
            raise NoSolutionError(f"{model} gives no finite law on this pool. Check the inputs.")
        if known > 1e-5 and not isinstance(engine, MonteCarlo):
            warn(
                f"The numerics of {model} miss the pool's expected loss by {known:.1e}. "
                "Raise the resolution."
            )
    return law


def require_scenarios(model: AbstractModel, wanted: str) -> None:
    require_type(model, AbstractModel, "model", "diffcdo.models.Gaussian(rho=0.3)")
    if not isinstance(model, AbstractScenarioModel):
        raise InputError(
            f"{model.name} gives tranche prices alone, and no {wanted}. Choose a model with "
            "scenarios, such as gaussian or implied-copula."
        )
    model.check()


def _with_law(engine: Any, model: AbstractModel) -> AbstractEngine:
    if isinstance(engine, MonteCarlo):
        return dataclasses.replace(engine, conditional=_with_law(engine.conditional, model))
    # With random recovery, even equal names' losses are not multiples of one amount.
    return FFT() if isinstance(engine, Binomial) and model.has_random_recovery else engine


def _observed(model: AbstractModel, times: Array) -> Array:
    """The dates to ask about: a structural walk also needs the quarters that lead to `times`."""
    if not model.is_structural:
        return times
    if (known := concrete(times)) is None:
        raise InputError(f"times set the steps of {model.name}, so JAX cannot trace them.")
    quarters = np.asarray(Schedule.build(float(known.max())).times)
    apart = np.abs(quarters[:, None] - known.reshape(1, -1)).min(axis=1) > 1e-9
    return as_float(np.union1d(known, quarters[apart]))


@functools.partial(jax.jit, static_argnames="settings")
def _distribution(
    model: AbstractScenarioModel,
    pool: Pool,
    times: Array,
    dates: Array,
    rates: DiscountCurve | None,
    engine: Any,
    settings: Settings,
) -> tuple[LossDistribution, Array]:
    request = make_request(model, pool, jnp.sort(dates.reshape(-1)), rates, settings)
    errors = []
    if isinstance(engine, LargePool):
        losses, mass, half = _large_pool_cells(model, request)
    else:
        if isinstance(engine, MonteCarlo):
            losses, mass, *errors = engine.simulated_law(model, request)
        else:
            losses, mass = engine.loss_law(model.scenarios(request), request)
        half = jnp.zeros_like(losses)
    miss = jnp.sum(losses * mass, axis=1) - request.default_probability @ request.exposure
    live = 1 - pool.realised_loss - pool.realised_recovery
    fields = (pool.realised_loss + live * losses, mass, live * half, *errors)
    fields = (field[jnp.searchsorted(request.times, times)] for field in fields)
    return LossDistribution(times, *fields), jax.lax.stop_gradient(jnp.abs(miss).max())


def _large_pool_cells(model: AbstractScenarioModel, request: Request) -> tuple[Array, Array, Array]:
    """Cells of the loss with their means, exact masses and half widths.

    A first pass shows where the losses lie. The second splits the factor integral at each
    cell's ends, as it does at a tranche's.
    """
    most, cells = request.exposure.sum(), request.settings.count(_CELLS)
    rough = conditional_means(model.scenarios(request), request)[0]
    ranks = np.linspace(0, rough.size - 1, cells // 2 * min(rough.shape[0], 4))
    ends = jnp.interp(ranks, np.arange(rough.size), jnp.sort(rough.ravel()))
    even = most * np.linspace(0, 1, cells // 2) ** 2
    ends = jax.lax.stop_gradient(jnp.sort(jnp.concatenate([ends, even])))
    scenarios = model.scenarios(dataclasses.replace(request, kinks=ends))
    low, high = ends[:-1], ends[1:]

    def one_date(weights: Array, loss: Array) -> tuple[Array, Array, Array]:
        cell = jnp.clip(jnp.searchsorted(ends, loss) - 1, 0, low.size - 1)
        mass, moment, square = (
            jax.ops.segment_sum(weights * (loss - low[cell]) ** k, cell, low.size) for k in range(3)
        )
        held = mass > 1e-100
        offset, square = (each / jnp.where(held, mass, 1.0) for each in (moment, square))
        # The even spread with the cell's own variance, which leaves an atom an atom.
        variance = square - offset**2
        spread = variance > 1e-8 * (high - low) ** 2 + 1e-40
        half = jnp.where(spread, jnp.sqrt(3 * jnp.where(spread, variance, 1.0)), 0.0)
        return low + offset, mass, jnp.minimum(half, (high - low) / 2)

    return jax.vmap(one_date)(scenarios.weights, conditional_means(scenarios, request)[0])


def _checked_level(level: Any) -> Array:
    level = as_float(level, "A level")
    message = "A level is {}. Give a probability between 0 and 1: 99% is 0.99."
    require(level, lambda q: (q > 0) & (q < 1), message)
    return level


def _checked_point(point: Any) -> Array:
    point = as_float(point, "A loss")
    message = "A loss is {}, outside 0 to 1. Give a share of the pool: 3% is 0.03."
    require(point, lambda x: (x >= 0) & (x <= 1), message)
    return point


@functools.partial(jax.jit, static_argnums=0)
def _each(figure: Any, law: LossDistribution, arguments: Array) -> Array:
    """`figure` of one date's law and one number, for every date and number."""
    fields = (law.losses, law.probabilities, law.half_widths)
    rows = tuple(field.reshape(-1, field.shape[-1]) for field in fields)
    values = jax.vmap(jax.vmap(figure, (None, 0)), (0, None))(rows, arguments.ravel())
    return values.reshape(law.times.shape + arguments.shape)


def _share_above(law: tuple[Array, ...], point: Array) -> Array:
    losses, _, half = law
    spread = 0.5 + (losses - point) / jnp.where(half > 0, 2 * half, 1.0)
    return jnp.where(half > 0, jnp.clip(spread, 0, 1), losses > point)


def _exceeds(law: tuple[Array, ...], point: Array) -> Array:
    return law[1] @ _share_above(law, point)


def _quantile(law: tuple[Array, ...], level: Array) -> Array:
    losses, mass, half = law
    above = jnp.cumsum(mass[::-1])[::-1]  # from the top, so that far tails keep their digits
    at = jnp.maximum(jnp.sum(above > (1 - level) * (1 + 1e-10)) - 1, 0)
    part = jnp.clip((above[at] - (1 - level)) / jnp.maximum(mass[at], 1e-100), 0, 1)
    return losses[at] + half[at] * (2 * part - 1)


def _shortfall(law: tuple[Array, ...], level: Array) -> Array:
    losses, mass, half = law
    start = _quantile(law, level)
    share = _share_above(law, start)
    return start + mass @ (share * (losses - start + half * (1 - share))) / (1 - level)
