"""The smoothly truncated stable law (Menn and Rachev 2009).

Plotted against the normal score, a stable quantile is concave, then convex. Matching a normal
tail in density and mass at a point continues that curve along its tangent. The two tangent
points are chosen, one on each side of the inflection, to give mean 0 and variance 1.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.core import eval_context
from jaxtyping import Array, ArrayLike, Float

from .._core.checks import concrete, require
from .._core.compiling import announced, program
from .._core.errors import InputError
from .._core.fusion import stored
from .._core.normal import far_normal_score, normal_cdf
from .._core.settings import DEFAULT_SETTINGS, Settings
from ._base import AbstractLaw, AbstractTabulated, Moments, Tabulated
from ._combined import Scaled
from ._inversion import invert
from ._normal import Normal
from ._special import horner
from ._stable import UnitStable, with_series_tails
from ._table import count_at_or_below
from ._values import Scalar, Values, Verdict, as_parameter, as_point, as_positive

Pair = Float[Array, "2"]  # the lower side, then the upper

_NODES = 1025
_STRIDE = 7.4 / (_NODES - 1)
_MIDDLE = _NODES // 2
_SIDES = np.array([-1.0, 1.0])
_TOLERANCE = 1e-7


class STS(AbstractLaw):
    """Smoothly truncated stable, with mean 0 and variance 1 (Menn and Rachev).

    The centre is S1 stable with 1 < `alpha` < 2, |`beta`| < 1, scale `sigma` and location 0.
    Beyond the `truncation_points` the tails are normal, and match it in density and mass.
    Such a law exists only for `sigma` within `sigma_range(alpha, beta)`. Outside it the
    constructor raises, or, where the parameters are traced, every result is NaN.

    Args:
        alpha: The stable centre's index, between 1 and 2. Smaller values give heavier tails.
        beta: Its skew, between -1 and 1.
        sigma: Its scale. Smaller values move the truncation outwards.
    """

    alpha: Scalar
    beta: Scalar
    sigma: Scalar

    def __init__(self, alpha: ArrayLike, beta: ArrayLike, sigma: ArrayLike) -> None:
        self.alpha, self.beta = _checked(alpha, beta)
        self.sigma = as_positive(sigma, "sigma")

    def __check_init__(self) -> None:
        known = concrete((self.alpha, self.beta, self.sigma))
        if known is None:
            return
        alpha, beta, sigma = known
        with eval_context():
            low, high = np.asarray(_sigma_range(self.alpha, self.beta))
        if low <= sigma <= high:
            return
        where = f"with alpha {alpha:g}, beta {beta:g} and sigma {sigma:g}"
        if not low < high:
            remedy = "Move beta toward 0, or raise alpha."
            raise InputError(f"No standardised STS law can be found {where}. {remedy}")
        if sigma > high:
            raise InputError(
                f"No standardised STS law exists {where}: every truncation with mean 0 has a "
                f"variance above 1. Give a sigma below {high:.4g}."
            )
        raise InputError(
            f"The STS law {where} is truncated beyond 1e30, so in effect it is stable. "
            f"Use the stable law, or a sigma above {low:.4g}."
        )

    def _is_defined(self) -> Verdict:
        low, high = _sigma_range(self.alpha, self.beta)
        is_stable = (self.alpha > 1) & (self.alpha < 2) & (abs(self.beta) < 1)
        return is_stable & (low <= self.sigma) & (self.sigma <= high)

    @staticmethod
    def sigma_range(alpha: ArrayLike, beta: ArrayLike) -> Pair:
        """The least `sigma` that can be computed, and the greatest for which the law exists.

        Args:
            alpha: The stable centre's index, between 1 and 2. Smaller values give heavier tails.
            beta: Its skew, between -1 and 1.

        Returns:
            The two ends, lower first.
        """
        return _sigma_range(*_checked(alpha, beta))

    @property
    def truncation_points(self) -> Pair:
        """Where the normal tails begin."""
        return self.tabulate().points

    def tabulate(self, settings: Settings = DEFAULT_SETTINGS) -> "_Spliced":
        return _splice(self.alpha, self.beta, self.sigma, settings)

    def moments(self) -> Moments:
        return self.tabulate().moments()


def _checked(alpha: ArrayLike, beta: ArrayLike) -> tuple[Scalar, Scalar]:
    alpha, beta = as_parameter(alpha, "alpha"), as_parameter(beta, "beta")
    require(alpha, lambda x: (x > 1) & (x < 2), "alpha is {}; it must lie between 1 and 2.")
    require(beta, lambda x: abs(x) < 1, "beta is {}; it must lie between -1 and 1.")
    return alpha, beta


class _Spliced(AbstractTabulated):
    """`core` between `points`, and beyond them normal tails that start at `scores`."""

    core: AbstractLaw
    points: Pair
    scores: Pair
    scales: Pair

    @property
    def error(self) -> Scalar:
        return jnp.where(jnp.isnan(self.points[0]), jnp.inf, self.core.error)

    def pdf(self, x: ArrayLike) -> Values:
        outside, score, scale = self._normal_tail(x)
        return jnp.where(outside, Normal().pdf(score) / scale, self.core.pdf(x))

    def _tail(self, x: ArrayLike, *, upper: Array | bool) -> Values:
        outside, score, _ = self._normal_tail(x)
        normal = normal_cdf(jnp.where(upper, -score, score))
        return jnp.where(outside, normal, self.core._tail(x, upper=upper))

    def quantile_at_score(self, z: ArrayLike) -> Values:
        z = as_point(z)
        within = jnp.clip(z, self.scores[0], self.scores[1])
        scale = jnp.where(z > self.scores[0], self.scales[1], self.scales[0])
        return self.core.quantile_at_score(within) + scale * (z - within)

    def moments(self) -> Moments:
        """Higher moments by quadrature in the normal score, split at the truncation points."""
        edges = jnp.sort(jnp.concatenate([jnp.linspace(-19.0, 19.0, 77), self.scores]))
        points, weights = map(jnp.asarray, np.polynomial.legendre.leggauss(6))
        half = jnp.diff(edges) / 2
        z = edges[:-1, None] + jnp.outer(half, 1 + points)
        mass, x = jnp.outer(half, weights) * Normal().pdf(z), self.quantile_at_score(z)
        return Moments(jnp.zeros(()), jnp.ones(()), jnp.sum(mass * x**3), jnp.sum(mass * x**4) - 3)

    def _kinks(self) -> Pair:
        return self.points

    def _normal_tail(self, x: ArrayLike) -> tuple[Array, Values, Values]:
        x = as_point(x)
        upper = x > self.points[1]
        point, score, scale = (
            jnp.where(upper, pair[1], pair[0]) for pair in (self.points, self.scores, self.scales)
        )
        return upper | (x < self.points[0]), score + (x - point) / scale, scale


class _Profile(NamedTuple):
    """The effect of truncating the unit stable law at each node, on each side.

    Nodes run outwards on both sides, so the two rows visit them in opposite orders.
    """

    core: Scaled
    score: Float[Array, "2 node"]  # counted outwards
    log_scale: Float[Array, "2 node"]  # of the normal tail
    log_lost_mean: Float[Array, "2 node"]  # the stable tail's first moment less the normal tail's
    second_moment: Float[Array, "2 node"]  # from the middle node outwards
    inflection: Float[Array, "2"]  # the innermost node that each side may use


def _radius(node: ArrayLike) -> Values:
    """The point x at a fractional node: closely spaced near the centre, and out to ±1e34."""
    return jnp.sinh(4 * jnp.sinh((jnp.asarray(node) - _MIDDLE) * _STRIDE))


def _cell_integrals(values: Float[Array, "row node"]) -> Float[Array, "row cell"]:
    """Sixth-order integrals between neighbouring nodes."""
    padded = stored(values[:, np.clip(np.arange(-2, _NODES + 2), 0, _NODES - 1)])
    weights = np.array([11, -93, 802, 802, -93, 11]) / 1440
    return jnp.asarray(sum(w * padded[:, k : k + _NODES - 1] for k, w in enumerate(weights)))


@announced("the truncated law", static_argnames="settings")
def _profile(alpha: Scalar, beta: Scalar, settings: Settings) -> _Profile:
    unit = UnitStable(alpha, beta, jnp.zeros(()))
    table = Tabulated(invert(unit, settings))
    law = with_series_tails(unit, table)
    steps = (np.arange(_NODES) - _MIDDLE) * _STRIDE
    radius = np.sinh(4 * np.sinh(steps))
    stretch = (np.cosh(4 * np.sinh(steps)) * 4 * np.cosh(steps) * _STRIDE)[None, :]
    tails = law._tail(np.stack([radius, radius]), upper=jnp.array([[False], [True]]))
    below, above = stored(jnp.maximum(tails, 1e-100))
    density = stored(jnp.maximum(law.pdf(radius), 1e-135))
    lower = below < above
    score = far_normal_score(jnp.where(lower, below, above)) * jnp.where(lower, 1.0, -1.0)
    height = Normal().pdf(score)

    def outwards(left: Array, right: Array) -> Array:
        return jnp.stack([left[::-1], right])

    x = radius[None, :] + _SIDES[:, None] * unit.offset
    tail, score = outwards(below, above), outwards(-score, score)
    density, height = outwards(density, density), outwards(height, height)
    scale = height / density
    # Mean and second moment of the normal tail's excess over its starting point.
    excess = scale * (height - score * tail)
    squared = scale * (scale * tail - score * excess)

    beyond = tail[:, -1:] * radius[-1] / (alpha - 1)
    cells = _cell_integrals(jnp.concatenate([tail * stretch, density * x**2 * stretch]))
    # Each sum starts where its terms are small. One cumsum serves all, as each is slow to compile.
    inwards = jnp.concatenate([cells[:2], beyond], axis=1)[:, ::-1]
    halves = jnp.concatenate([cells[2:, _MIDDLE - 1 :: -1], cells[2:, _MIDDLE:]])
    sums = jnp.cumsum(jnp.concatenate([inwards, jnp.pad(halves, ((0, 0), (1, _MIDDLE)))]), axis=1)
    lost_mean = sums[:2, ::-1] - excess
    inside = jnp.concatenate([-sums[2:4, _MIDDLE:0:-1], sums[4:, : _MIDDLE + 1]], axis=1)
    turn = jnp.argmin(jnp.where(jnp.abs(score[1]) < 5, scale[1], jnp.inf))
    return _Profile(
        Scaled(table, 1.0, unit.offset),
        score,
        jnp.log(scale),
        jnp.log(jnp.maximum(lost_mean, 1e-100)),
        inside + x**2 * tail + 2 * x * excess + squared,
        jnp.stack([_NODES - 1.0 - turn, turn]),
    )


def _at(rows: Float[Array, "row 2 node"], nodes: Pair) -> Float[Array, "row 2"]:
    """Six-point Lagrange interpolation of each side at its own fractional node."""
    start = jnp.clip(lax.stop_gradient(nodes).astype(int) - 2, 0, _NODES - 6)
    stencil = np.arange(6)
    near = jnp.take_along_axis(rows, (start[:, None] + stencil[None, :])[None], axis=2, mode="clip")
    coefficients = near @ np.linalg.inv(np.vander(stencil - 2.0, increasing=True)).T
    return horner(jnp.unstack(coefficients, axis=-1)[::-1], (nodes - start - 2)[None, :])


def _running_maximum(rows: Float[Array, "2 node"]) -> Float[Array, "2 node"]:
    """`lax.cummax` as a gather, since its own derivative compiles to a hundred kernels."""
    frozen = lax.stop_gradient(rows)
    records = jnp.where(frozen >= lax.cummax(frozen, axis=1), np.arange(_NODES)[None, :], 0)
    return jnp.take_along_axis(rows, lax.cummax(records, axis=1), axis=1, mode="clip")


def _fractional_index(ascending: Float[Array, " node"], value: Values) -> Values:
    """Where `value` lies in `ascending`. With `_at_index` it is `jnp.interp`, in fewer kernels."""
    after = count_at_or_below(*lax.stop_gradient((ascending, value)))
    before = jnp.clip(after - 1, 0, ascending.size - 2)
    low, high = (jnp.take(ascending, before + step, mode="clip") for step in (0, 1))
    return before + jnp.clip((value - low) / jnp.where(high > low, high - low, jnp.inf), 0, 1)


def _at_index(values: Float[Array, " node"], place: Values) -> Values:
    before = jnp.clip(lax.stop_gradient(place).astype(int), 0, values.size - 2)
    low, high = (jnp.take(values, before + step, mode="clip") for step in (0, 1))
    return low + (place - before) * (high - low)


def _mean_zero_curve(profile: _Profile) -> tuple[Float[Array, "2 point"], Float[Array, " point"]]:
    """Pairs of truncation nodes that keep the mean 0, outwards, and the sigmas for variance 1."""
    place = np.arange(_NODES, dtype=float)
    usable = place[None, :] >= profile.inflection[:, None]
    depth = -profile.log_lost_mean
    innermost = jnp.min(jnp.where(usable, depth, jnp.inf), axis=1, keepdims=True)
    depth = _running_maximum(jnp.where(usable, depth, innermost - 1e-6))
    start, end = jnp.max(innermost), jnp.min(depth[:, -16])
    levels = start + (end - start) * np.linspace(0, 1, 257) ** 4
    nodes = jax.vmap(_fractional_index, (0, None))(depth, levels)
    second = jax.vmap(_at_index)(profile.second_moment, nodes)
    return nodes, jnp.where(start < end, second.sum(axis=0) ** -0.5, 0.0)


@program("the STS law")
def _sigma_range(alpha: Scalar, beta: Scalar) -> Pair:
    # The range is even in beta, with a kink at 0. Make the derivative there 0, however beta rounds.
    beta = jnp.where(jnp.abs(beta) < 1e-9, lax.stop_gradient(beta), beta)
    sigmas = _mean_zero_curve(_profile(alpha, beta, DEFAULT_SETTINGS))[1]
    return jnp.stack([sigmas[-1], sigmas[0]])


@announced("the truncated law", eqx.filter_jit)
def _splice(alpha: Scalar, beta: Scalar, sigma: Scalar, settings: Settings) -> _Spliced:
    """The STS law, by Newton's method on its two truncation nodes.

    Mean 0 needs both sides to lose the same mean, and variance 1 needs sigma^2 E X^2 = 1, where X
    is the truncated unit law.
    """
    profile = _profile(alpha, beta, settings)
    curve, sigmas = _mean_zero_curve(lax.stop_gradient(profile))
    place = _fractional_index(-jnp.log(sigmas), -jnp.log(lax.stop_gradient(sigma)))
    guess = jax.vmap(_at_index, (0, None))(curve, place)
    rows = jnp.stack([profile.log_lost_mean, profile.second_moment])

    def conditions(nodes: Pair) -> Pair:
        lost, second = _at(rows, nodes)
        return jnp.stack([lost[0] - lost[1], jnp.log(second.sum() * sigma**2)])

    def newton(function: Callable[[Pair], Pair], nodes: Pair) -> Pair:
        def step(_: int, nodes: Pair) -> Pair:
            move = _solve_two(jax.jacfwd(function)(nodes), function(nodes))
            return jnp.clip(nodes - jnp.clip(move, -4, 4), profile.inflection - 1, _NODES - 1)

        return lax.fori_loop(0, 10, step, nodes)

    nodes = lax.custom_root(
        conditions, guess, newton, lambda linear, y: _solve_two(jax.jacfwd(linear)(y), y)
    )
    score, log_scale = _at(jnp.stack([profile.score, profile.log_scale]), nodes)
    # Traced parameters pass the constructor unchecked: give NaN rather than some other law.
    solved = jnp.abs(conditions(nodes)).max() < _TOLERANCE
    sigma = sigma * jnp.where(solved, 1.0, jnp.nan)
    points = sigma * (_SIDES * _radius(nodes) + profile.core.shift)
    tails = stored(jnp.stack([points, _SIDES * score, sigma * jnp.exp(log_scale)]))
    return _Spliced(Scaled(profile.core.law, sigma, sigma * profile.core.shift), *tails)


def _solve_two(matrix: Float[Array, "2 2"], vector: Pair) -> Pair:
    (a, b), (c, d) = matrix
    determinant = a * d - b * c
    adjugate = jnp.stack([d * vector[0] - b * vector[1], a * vector[1] - c * vector[0]])
    return adjugate / jnp.where(determinant == 0, math.inf, determinant)
