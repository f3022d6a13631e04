"""Gaussian copulas whose correlation is a function of the common factor."""

import itertools
from collections.abc import Sequence
from typing import ClassVar, final

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._core.errors import InputError
from ..._core.normal import normal_cdf, normal_score
from ..._core.roots import increasing_root
from ..._core.settings import Settings
from .._contract import UNIT, Curves, Scalar, SpecialCases, correlation, parameter, register
from .._copulas import AbstractFactorModel, Gaussian, loadings
from .._quadrature import SCORE_LIMIT, OneFactor

_KNOTS = (-3.0, -1.5, 0.0)
_PANELS_BETWEEN_KNOTS = 14


@register
@final
class LocalCorrelation(AbstractFactorModel):
    """sqrt(rho(Y)) Y + sqrt(1 - rho(Y)) e, where the correlation depends on the economy Y.

    rho(Y) is linear through `rho_bad`, `rho_mid` and `rho_good` at Y = -3, -1.5 and 0, and flat
    outside (Turc, Very and Benhamou 2005; Basaga 3.8.2). `LocalCorrelationCurve` takes other knots.

    Args:
        rho_bad, rho_mid, rho_good: The three correlations, as decimals from 0 to 1.
    """

    name: ClassVar[str] = "local-correlation"
    rho_bad: Scalar = parameter(0.6, UNIT, typical=(0.3, 0.95))
    rho_mid: Scalar = correlation(0.3)
    rho_good: Scalar = parameter(0.2, UNIT, typical=(0.02, 0.6))

    def conditional(self, time: Scalar, marginal: Curves, settings: Settings) -> OneFactor:
        rho = jnp.stack([self.rho_bad, self.rho_mid, self.rho_good])
        return _local_factor(_KNOTS, rho, marginal, settings)

    def special_cases(self) -> SpecialCases:
        return ((Gaussian(), lambda rho: {"rho_bad": rho, "rho_mid": rho, "rho_good": rho}),)


def _as_knots(knots: Sequence[float]) -> tuple[float, ...]:
    try:
        return tuple(float(knot) for knot in knots)
    except (TypeError, ValueError):
        raise InputError(f"knots is {knots!r}. Give a list of numbers, such as [-2, 0].") from None


@final
class LocalCorrelationCurve(AbstractFactorModel):
    """Local correlation that is linear through `rho[i]` at Y = `knots[i]`, and flat outside.

    Args:
        rho: The correlation at each knot, as a decimal from 0 to 1.
        knots: Two or more rising values of the standard normal Y.
    """

    name: ClassVar[str] = "local-correlation-curve"
    rho: Float[Array, " knot"] = correlation(array=True)
    knots: tuple[float, ...] = eqx.field(static=True, converter=_as_knots, kw_only=True)

    def __check_init__(self) -> None:
        rises = np.diff([-SCORE_LIMIT, *self.knots, SCORE_LIMIT]) > 0
        if len(self.knots) < 2 or not rises.all():
            raise InputError(
                f"knots is {self.knots}. Give two or more rising values of the standard normal "
                f"factor, within ±{SCORE_LIMIT:g}."
            )
        if self.rho.shape != (len(self.knots),):
            raise InputError(
                f"rho has shape {self.rho.shape} for {len(self.knots)} knots. Give one for each."
            )

    def conditional(self, time: Scalar, marginal: Curves, settings: Settings) -> OneFactor:
        return _local_factor(self.knots, self.rho, marginal, settings)


def _local_factor(
    knots: tuple[float, ...],
    rho: Float[Array, " knot"],
    default_probability: Curves,
    settings: Settings,
) -> OneFactor:
    # The loadings have a square-root singularity at a knot where rho is 0 or 1, and between knots
    # the probability need not be monotone. Fixed panels, finest at the knots, handle both.
    breaks = np.unique(
        np.concatenate([_graded(*ends, settings) for ends in itertools.pairwise(knots)])
    )
    beyond = SCORE_LIMIT + 0.5
    grid = np.concatenate([[-beyond], breaks, [beyond]])
    grid_common, grid_own = loadings(_correlation_at(knots, rho, jnp.asarray(grid)))

    def probability(score: Array, threshold: Array) -> Array:
        common, own = loadings(_correlation_at(knots, rho, score))
        return normal_cdf((threshold - common * score) / own)

    def crossing(level: Array, threshold: Array) -> Array:
        """The highest score with probability `level`, by linear interpolation on the grid.

        That is exact where rho is flat, as it is when near 1.
        """
        own_score = normal_score(level)
        latent = (grid_common * grid)[:, None, None] + grid_own[:, None, None] * own_score[None]
        cell = jnp.where(latent[:-1] <= threshold[None], np.arange(grid.size - 1)[:, None, None], 0)
        cell = cell.max(axis=0)
        left, right = (
            (jnp.asarray(grid)[at], (grid_common * grid)[at] + grid_own[at] * own_score)
            for at in (cell, cell + 1)
        )
        share = (threshold - left[1]) / jnp.maximum(right[1] - left[1], 1e-9)
        return left[0] + (right[0] - left[0]) * jnp.clip(share, 0, 1)

    thresholds = _thresholds(knots, rho, breaks, default_probability, settings)
    return OneFactor(probability, thresholds, crossing, breaks=jnp.asarray(breaks))


def _graded(low: float, high: float, settings: Settings) -> np.ndarray:
    count = settings.count(_PANELS_BETWEEN_KNOTS * max((high - low) / 1.5, 0.5))
    share = np.linspace(0, 1, count + 1)
    share = share**3 * (10 - 15 * share + 6 * share**2)
    return low * (1 - share) + high * share


def _correlation_at(knots: tuple[float, ...], rho: Float[Array, " knot"], score: Array) -> Array:
    """Linear interpolation as a sum of non-negative terms, so that it never rounds below 0."""
    ramps = [jnp.clip((score - a) / (b - a), 0, 1) for a, b in itertools.pairwise(knots)]
    hats = [a - b for a, b in itertools.pairwise([1.0, *ramps, 0.0])]
    return jnp.asarray(sum(rho[place] * hat for place, hat in enumerate(hats)))


def _thresholds(
    knots: tuple[float, ...],
    rho: Float[Array, " knot"],
    breaks: np.ndarray,
    default_probability: Curves,
    settings: Settings,
) -> Curves:
    """Quantiles of the latent variable, by Newton's method on its cdf, Φ(x) + E[p(x, Y) - g(x, Y)].

    p is the conditional default probability, and the control variate g is a Gaussian copula's at
    rho(x). Where rho is near 1 both have the same step in Y, which then needs no nodes of its own.
    """
    outward = np.linspace(0, 1, settings.count(12) + 1)[1:] ** 2.5
    flanks = [
        end + (side * SCORE_LIMIT - end) * outward for side, end in ((-1, knots[0]), (1, knots[-1]))
    ]
    edges = np.sort(np.concatenate([breaks, *flanks]))
    points, weights = np.polynomial.legendre.leggauss(4)
    half = np.diff(edges)[:, None] / 2
    scores = (edges[:-1, None] + half * (1 + points)).reshape(-1, 1)
    mass = (half * weights).ravel() * np.exp(-(scores[:, 0] ** 2) / 2) / np.sqrt(2 * np.pi)

    def residual(threshold: Array, args: tuple[Array, ...]) -> Array:
        rho, shift, scale, target = args
        common, own = loadings(_correlation_at(knots, rho, threshold))
        local = normal_cdf(threshold[None, :] * scale - shift)
        flat = normal_cdf((threshold / own)[None, :] - (common / own)[None, :] * scores)
        return normal_cdf(threshold) + mass @ (local - flat) - target

    common, own = loadings(_correlation_at(knots, rho, jnp.asarray(scores)))
    guess = normal_score(default_probability)
    args = (rho, common * scores / own, 1 / own, default_probability)
    return increasing_root(residual, guess - 3, guess + 3, args, guess=guess, tolerance=1e-9)
