"""The implied copula: a discrete law over hazard paths (after Hull and White 2006).

With weights w_j and paths h_j, name i's scale c_i solves Σ_j w_j exp(-∫ c_i h_j dt) = S_i(t), its
survival probability. Newton's method finds the integral of c_i over one period after another.
"""

import math
from typing import Any, ClassVar, Self, final

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from ..._core.chain import implicit_chain
from ..._core.checks import as_float, concrete
from ..._core.errors import InputError
from ..._core.roots import implicit_root
from .._contract import (
    POSITIVE,
    UNIT,
    AbstractScenarioModel,
    Domain,
    Request,
    Scalar,
    Scenarios,
    parameter,
    register,
)
from .._copulas import interior

# A scenario's recovery has fallen half-way when its hazard is this many times the typical one.
_SEVERE_HAZARD = 5.0
_NOT_NEGATIVE = Domain(0.0, ends="[)")


def default_shape(count: int = 48) -> tuple[Float[np.ndarray, " scenario"], np.ndarray]:
    """Default log weights and log hazards, from calm to catastrophic, much like fitted ones."""
    score = np.linspace(-3.0, 3.8, count)
    log_weights = -(score**2) / 2
    log_weights -= np.logaddexp.reduce(log_weights)
    return log_weights, 0.8 * score + 0.8 * np.logaddexp(0, 2 * (score - 2.2))


_WEIGHTS, _PATHS = (tuple(map(math.exp, logs)) for logs in default_shape())


@register
@final
class ImpliedCopula(AbstractScenarioModel):
    """Weighted hazard paths, fitted to every tranche and maturity at once (after Hull-White 2006).

    Choose it to price bespoke tranches in line with all quotes, free of arbitrage. In scenario j
    name i has hazard c_i(t) `paths[j, k]` up to `knots[k]` years, and the last column ever after.
    c_i(t) >= 0 is solved so that the name keeps its curve, so only the ratios within `weights`,
    and within each column of `paths`, matter.

    Args:
        weights: Each scenario's probability, up to a common factor.
        paths: Each scenario's relative hazard, with a column for each knot.
        knots: Where each column ends, in years.
        recovery_fall: From 0 to 1. Recovery is lower while a scenario's hazard is high, by up to
            this share of it, and each name keeps its expected loss. None keeps recovery fixed.
        smoothness: The factor on a fit's penalty for roughness.
    """

    name: ClassVar[str] = "implied-copula"
    has_penalised_fit: ClassVar[bool] = True
    optional: ClassVar[tuple[str, ...]] = ("recovery_fall", "smoothness")
    weights: Float[Array, " scenario"] = parameter(_WEIGHTS, _NOT_NEGATIVE, array=True)  # type: ignore
    paths: Float[Array, "scenario *knot"] = parameter(_PATHS, POSITIVE, array=True)  # type: ignore
    knots: Float[Array, "*knot"] = parameter(5.0, POSITIVE, array=True)
    recovery_fall: Scalar | None = parameter(None, UNIT, typical=(0.0, 1.0), held=True)
    smoothness: float = eqx.field(static=True, default=1.0, converter=float, kw_only=True)

    @property
    def recovery_model(self) -> str:  # type: ignore[override]
        return "state-dependent" if self.has_random_recovery else "fixed"

    @property
    def has_random_recovery(self) -> bool:
        return self.recovery_fall is not None

    def freeing(self, names: Any) -> Self:
        wanted = "recovery_fall" in names and self.recovery_fall is None
        return self.replace(recovery_fall=0.5) if wanted else self

    def check(self) -> None:
        super().check()
        count, knots = self.weights.size, self.knots.size
        shapes = [(count, knots), *([(count,)] if knots == 1 else [])]
        if self.weights.ndim != 1 or self.knots.ndim > 1 or self.paths.shape not in shapes:
            raise InputError(
                f"paths has shape {self.paths.shape}, with {count} weights and {knots} knots. Give "
                "flat lists of weights and knots, and in paths a row a weight and a column a knot."
            )
        if (weights := concrete(self.weights)) is not None and not weights.sum() > 0:
            raise InputError("No scenario has any weight. Give at least one a positive weight.")
        if (times := concrete(self.knots)) is not None and (np.diff(times.ravel()) <= 0).any():
            raise InputError("The knots do not rise. Give times in years, shortest first.")
        if not 1e-4 <= self.smoothness <= 1e6:
            raise InputError(f"smoothness is {self.smoothness:g}; give a value from 1e-4 to 1e6.")

    def _is_defined(self) -> Array:
        rising = jnp.all(jnp.diff(self.knots.ravel()) > 0)
        return super()._is_defined() & rising & (self.weights.sum() > 0)

    def scenarios(self, request: Request) -> Scenarios:
        weights = self.weights / self.weights.sum()
        paths = self.paths.reshape(weights.size, -1).T
        paths = paths * jnp.exp(-jnp.log(paths) @ weights)[:, None]
        ends = self.knots.ravel()[:-1]
        hazard = -jnp.log1p(-interior(request.default_probability))

        # Each date is solved from the knot before it, so that it does not depend on other dates.
        reached = _at_knots(ends, hazard, request)
        steps = _whole_periods(weights, paths[:-1], reached)
        before = _before_each(steps[:, None, :] * paths[:-1, :, None])
        survivors = weights[None, :, None] * jnp.exp(-before)
        period = jnp.sum(request.times[:, None] > ends[None, :], axis=1)
        state = (survivors[period], paths[period], hazard)
        step = implicit_root(_residual, _newton(lax.stop_gradient(state)), state)
        latest = step[:, None, :] * paths[period][..., None]
        probability = -jnp.expm1(-before[period] - latest)

        by_date = jnp.broadcast_to(weights[None, :], probability.shape[:2])
        if self.recovery_fall is None:
            return Scenarios(by_date, probability)

        def excess_severity(defaults: Array, paths: Array) -> Array:
            """Defaults times their scenario's severity less the mean severity over all defaults."""
            severity = (paths / (paths + _SEVERE_HAZARD))[..., None]
            weighted = weights[None, :, None] * defaults
            total = weighted.sum(axis=1, keepdims=True)
            total = jnp.where(total > 1e-60, total, 1)
            return defaults * (severity - (weighted * severity).sum(axis=1, keepdims=True) / total)

        alive = jnp.exp(-before)
        extra = _before_each(excess_severity(alive[:-1] - alive[1:], paths[:-1]))[period]
        extra += excess_severity(-alive[period] * jnp.expm1(-latest), paths[period])
        assert request.pool is not None
        recovery = request.pool.recovery.reshape(1, 1, -1)
        room = self.recovery_fall * jnp.minimum(recovery, 1 - recovery)
        lost = 1 - recovery + room * extra / jnp.maximum(probability, 1e-60)
        return Scenarios(by_date, probability, lost)


def _before_each(steps: Float[Array, "period scenario curve"]) -> Array:
    """The running total at the start of each period, and at the end of the last."""
    sums = np.tri(len(steps) + 1, len(steps), -1)
    return jnp.einsum("kp,psc->ksc", as_float(sums), steps)


def _at_knots(
    knots: Float[Array, " knot"], hazard: Float[Array, "date curve"], request: Request
) -> Float[Array, "knot curve"]:
    """The cumulative hazard at `knots`, interpolated between dates along the pool's own curve."""
    times = jnp.concatenate([jnp.zeros(1), request.times])
    hazard = jnp.pad(hazard, ((1, 0), (0, 0)))
    knots = jnp.minimum(knots, times[-1])
    left = jnp.sum(knots[:, None] > times[None, 1:], axis=1)
    points = jnp.stack([times[left], knots, times[left + 1]])
    clock = points[..., None]
    if request.pool is not None:
        probability = interior(request.pool.default_probability(points.ravel()))
        clock = 1e-12 * clock - jnp.log1p(-probability).reshape(*points.shape, probability.shape[1])
    span = clock[2] - clock[0]
    share = (clock[1] - clock[0]) / jnp.where(span > 0, span, 1.0)
    return hazard[left] + share * (hazard[left + 1] - hazard[left])


def _residual(step: Float[Array, "*date curve"], state: tuple[Array, Array, Array]) -> Array:
    """The cumulative hazard after a `step` along the paths, less its target."""
    survivors, paths, hazard = state
    defaults = -survivors * jnp.expm1(-step[..., None, :] * paths[..., None])
    alive = survivors.sum(axis=-2)
    return -jnp.log1p(-defaults.sum(axis=-2) / alive) - jnp.log(alive) - hazard


def _newton(state: tuple[Array, Array, Array]) -> Float[Array, "*date curve"]:
    """The root of `_residual`. It is concave, so Newton's steps from 0 never overshoot."""
    survivors, paths, hazard = state

    def improve(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        step, _, count = carry
        left = survivors * jnp.exp(-step[..., None, :] * paths[..., None])
        alive = left.sum(axis=-2)
        missing = hazard + jnp.log(alive)
        step = jnp.maximum(step + missing * alive / (left * paths[..., None]).sum(axis=-2), 0)
        return step, jnp.max(missing * alive, initial=0.0), count + 1

    start = (jnp.zeros_like(hazard), jnp.ones(()), jnp.zeros((), int))
    return lax.while_loop(lambda carry: (carry[1] > 1e-14) & (carry[2] < 200), improve, start)[0]


def _whole_periods(
    weights: Float[Array, " scenario"],
    paths: Float[Array, "period scenario"],
    hazard: Float[Array, "period curve"],
) -> Float[Array, "period curve"]:
    """The integral of each c_i over each period, one after the other."""
    if not len(paths):
        return hazard

    def solve(survivors: Array, period: tuple[Array, Array]) -> tuple[Array, Array]:
        step = _newton((survivors, *period))
        return survivors * jnp.exp(-period[0][:, None] * step[None, :]), step

    everyone = jnp.broadcast_to(weights[:, None], (weights.size, hazard.shape[1]))
    _, steps = lax.scan(solve, *lax.stop_gradient((everyone, (paths, hazard))))
    return implicit_chain(_residuals, steps, (weights, paths, hazard))


def _residuals(steps: Float[Array, "period curve"], state: tuple[Array, Array, Array]) -> Array:
    weights, paths, hazard = state
    after = _before_each(steps[:, None, :] * paths[..., None])[1:]
    return -jnp.log(jnp.sum(weights[None, :, None] * jnp.exp(-after), axis=1)) - hazard
