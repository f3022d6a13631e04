"""The two-factor rule for a Gaussian copula that runs on one shared random clock.

Each factor gets a trapezoid rule, which converges geometrically, under a sinh map that gathers its
nodes where the conditional probabilities move. Panels in both would need twenty times the nodes.
"""

import dataclasses
import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from ..._core.normal import normal_cdf, normal_score
from ..._core.roots import increasing_root
from ..._core.settings import Settings
from .._contract import Curves, Request, Scalar
from ._conditional import AbstractConditional, Nodes
from ._panels import Rule, gauss_nodes, growth
from ._trapezoid import gathered

_CLOCK_NODES, _FACTOR_NODES, _KINKED_EDGES, _SURVEY_NODES = 38, 44, 16, 161
_SURVEY_LIMIT = 7.2
_LOG_RANGE = 120.0  # of the clock's square root, so that squares of ratios stay finite
_UNIT = 1e-3  # thresholds are solved for on a logarithmic scale down to this size


@dataclasses.dataclass(frozen=True)
class SharedClock(AbstractConditional):
    """Names default when `drift` T + sqrt(T) (`common` Y + `own` e) is at or below a threshold.

    Y and e are standard normal, common^2 + own^2 = 1, and `log_clock` gives log T at T's normal
    score.
    """

    log_clock: Callable[[Float[Array, " node"]], Float[Array, " node"]]
    drift: Scalar
    common: Scalar
    own: Scalar
    default_probability: Curves
    settings: Settings

    def integrate(self, request: Request) -> Nodes:
        survey, root, thresholds = self._solve()
        scores, weights = self._clock_rule(survey, _limits(thresholds, root, self.drift), request)
        limits = _limits(thresholds, self._root(scores), self.drift)
        factor, inner = jax.vmap(lambda row: self._factor_rule(row, request))(limits)
        probability = self._probability(limits[:, None, :], factor[:, :, None])
        return Nodes((weights[:, None] * inner).ravel(), probability.reshape(inner.size, -1))

    def sample(self, scores: Float[Array, "path 3"]) -> Float[Array, "path curve"]:
        limits = _limits(self._solve()[2], self._root(scores[:, 1]), self.drift)
        return self._probability(limits, scores[:, :1])

    @property
    def _reach(self) -> Scalar:
        """The score beyond which lies about a millionth of the names' smaller probability."""
        rarity = -jnp.log(self.default_probability * (1 - self.default_probability)).mean()
        return jnp.minimum(jnp.sqrt(23 + 2 * rarity), _SURVEY_LIMIT)

    def _probability(self, limit: Array, factor: Array) -> Array:
        return normal_cdf((limit - self.common * factor) / self.own)

    def _root(self, scores: Float[Array, " node"]) -> Float[Array, " node"]:
        return jnp.exp(jnp.clip(self.log_clock(scores) / 2, -_LOG_RANGE, _LOG_RANGE))

    def _solve(self) -> tuple[np.ndarray, Float[Array, " survey"], Curves]:
        """An even grid of the clock's scores, sqrt(T) there, and the thresholds that it implies."""
        survey = np.linspace(-_SURVEY_LIMIT, _SURVEY_LIMIT, self.settings.count(_SURVEY_NODES))
        root, weights = self._root(jnp.asarray(survey)), np.exp(-(survey**2) / 2)
        weights, target = weights / weights.sum(), self.default_probability
        # Each name is solved in its nearer tail, where the logarithm is nearly straight.
        side = jnp.where(target > 0.5, -1.0, 1.0)

        def miss(position: Array, args: tuple[Array, ...]) -> Array:
            root, drift, side, log_tail = args
            limits = _limits(_UNIT * jnp.sinh(position), root, drift)
            return side * (jnp.log(weights @ normal_cdf(side[None, :] * limits) + 1e-90) - log_tail)

        args = (root, self.drift, side, jnp.log(jnp.where(target > 0.5, 1 - target, target)))
        score = lax.stop_gradient(normal_score(target))
        typical = lax.stop_gradient(root[survey.size // 2])
        guess = jnp.arcsinh(typical * (score + self.drift * typical) / _UNIT)
        end = jnp.full_like(target, _LOG_RANGE + 10)
        position = increasing_root(miss, -end, end, args, guess=guess, tolerance=1e-10)
        return survey, root, _UNIT * jnp.sinh(position)

    def _clock_rule(
        self, survey: np.ndarray, limits: Float[Array, "survey curve"], request: Request
    ) -> Rule:
        """Scores of the clock and their weights, from the `limits` on the survey's grid."""
        moved = jnp.diff(lax.logistic(2 * limits + 3).mean(axis=1))
        activity = jnp.sqrt(moved**2 + 1e-14)
        centre, spread = _mean_and_deviation((survey[1:] + survey[:-1]) / 2, activity)
        grid = functools.partial(gathered, centre, 2 * spread + 0.02, self._reach)
        if request.kinks is None:
            # With many curves the nodes must fit in memory, and Y has smoothed the payoff anyway.
            factor = growth(request) if request.exposure.size <= 2 else 1
            return grid(self.settings.count(_CLOCK_NODES * factor))

        # Where rho is near 0, Y does not smooth the large pool's kinks.
        total = request.exposure.sum() + 1e-100
        loss = normal_score(normal_cdf(limits) @ request.exposure / total)
        excess = loss[None, :] - normal_score(request.kinks / total)[:, None]
        crosses = (excess[:, 1:] > 0) != (excess[:, :-1] > 0)
        cell, kink = jnp.argmax(crosses, axis=1), np.arange(request.kinks.size)
        left, right = excess[kink, cell], excess[kink, cell + 1]
        share = left / jnp.where(crosses.any(axis=1), left - right, jnp.inf)
        kinks = survey[0] + (survey[1] - survey[0]) * (cell + share)
        return _split_at(grid(self.settings.count(_KINKED_EDGES))[0], kinks)

    def _factor_rule(self, limits: Curves, request: Request) -> Rule:
        """Scores of Y and their weights, given the clock."""
        # Names that are all but safe, or all but gone, do not steer the nodes.
        steer = self.default_probability * (1 - self.default_probability)
        middle = 8 * jnp.tanh((limits + 0.7 * self.own) / (8 * self.common))
        centre, spread = _mean_and_deviation(middle, steer)
        centre = 8 * jnp.arctanh(0.9999 * centre / 8)
        width = jnp.sqrt(
            spread**2 + (1.3 * self.own / self.common) ** 2 + (centre / 5) ** 24 + 1e-5
        )
        grid = functools.partial(gathered, centre, width, self._reach)
        if request.kinks is None:
            return grid(self.settings.count(_FACTOR_NODES * growth(request)))

        def room(factor: Array, args: tuple[Array, ...]) -> Array:
            limits, common, own, exposure, kinks = args
            return kinks - normal_cdf((limits[None, :] - common * factor[:, None]) / own) @ exposure

        args = (limits, self.common, self.own, request.exposure, request.kinks)
        end = jnp.full_like(request.kinks, _SURVEY_LIMIT)
        kinks = increasing_root(room, -end, end, args, tolerance=1e-8)
        return _split_at(grid(self.settings.count(_KINKED_EDGES))[0], kinks)


def _limits(
    thresholds: Curves, root: Float[Array, " node"], drift: Scalar
) -> Float[Array, "node curve"]:
    """The Gaussian copula's thresholds, given the square root of the clock."""
    return thresholds[None, :] * (1 / root)[:, None] - (drift * root)[:, None]


def _mean_and_deviation(
    values: Array | np.ndarray, weights: Float[Array, " point"]
) -> tuple[Scalar, Scalar]:
    weights = weights / weights.sum()
    mean = jnp.sum(weights * values)
    return mean, jnp.sqrt(jnp.sum(weights * (values - mean) ** 2) + 1e-20)


def _split_at(grid: Float[Array, " edge"], kinks: Float[Array, " kink"]) -> Rule:
    """Gauss panels between the points of `grid`, split at those `kinks` that lie inside it."""
    kinks = jnp.where((kinks > grid[0]) & (kinks < grid[-1]), kinks, grid[-1])
    return gauss_nodes(jnp.sort(jnp.concatenate([grid, kinks])), 4)
