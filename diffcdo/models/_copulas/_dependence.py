"""Measures of dependence between two names under a factor model.

Given the scenario two names are independent, so their copula is C(u, v) = E p(u) p(v), with p the
conditional default probability. Every measure here follows from that integral (Nelsen 2006).
`time`, in years, matters only to a model whose laws change with the date.
"""

from collections.abc import Callable
from typing import Any, Literal

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, PRNGKeyArray

from ..._core.checks import as_float, concrete, require, require_type
from ..._core.compiling import announced
from ..._core.errors import InputError, NoSolutionError, unknown_name, warn
from ..._core.normal import normal_cdf
from ..._core.settings import DEFAULT_SETTINGS, Settings
from .._contract import AbstractModel, Curves, Request, Scalar, is_defined, nan_unless
from .._quadrature import SAMPLE_DIMENSIONS
from ._factor import AbstractFactorModel, interior

Values = Float[Array, "..."]

_CHUNK = 1024  # points at a time, to bound memory
_RANK_CELLS, _SAMPLE_CELLS = 128, 1024
_SMALLEST_LEVEL = 1e-8
_MARGIN_TOLERANCE = 1e-3
# Mass on the diagonal is sought in ever narrower squares at each of these probabilities.
_DIAGONAL = np.add.outer([0.01, 0.1, 0.5, 0.9], [0.0, 1e-3, 1e-4, 1e-5])


def joint_default_probability(
    model: AbstractModel,
    first: ArrayLike,
    second: ArrayLike,
    *,
    time: ArrayLike = 5.0,
    settings: Settings = DEFAULT_SETTINGS,
) -> Values:
    """The copula: the probability that two names with these default probabilities both default.

    Args:
        model: A factor copula or a Lévy model, with fixed recovery.
        first, second: The two names' default probabilities, as decimals. They broadcast.
        time: The date in years, which matters only to a model whose laws change with it.
        settings: The numerical resolution.

    Returns:
        A probability for each pair.
    """
    pairs = _as_pairs(first, second, ends_allowed=True)
    return pairs[..., 0] * pairs[..., 1] + _pair_covariance(model, pairs, time, settings)


def default_correlation(
    model: AbstractModel,
    first: ArrayLike,
    second: ArrayLike,
    *,
    time: ArrayLike = 5.0,
    settings: Settings = DEFAULT_SETTINGS,
) -> Values:
    """The correlation of the default indicators of two names with these default probabilities.

    Args:
        model: A factor copula or a Lévy model, with fixed recovery.
        first, second: The two names' default probabilities, as decimals. They broadcast.
        time: The date in years, which matters only to a model whose laws change with it.
        settings: The numerical resolution.

    Returns:
        A correlation for each pair, as a decimal.
    """
    pairs = _as_pairs(first, second, ends_allowed=False)
    deviations = jnp.sqrt(pairs * (1 - pairs)).prod(axis=-1)
    return _pair_covariance(model, pairs, time, settings) / deviations


def kendall_tau(
    model: AbstractModel, *, time: ArrayLike = 5.0, settings: Settings = DEFAULT_SETTINGS
) -> Scalar:
    """Kendall's tau of two names' latent variables, 4 E C(U, V) - 1.

    Args:
        model: A factor copula or a Lévy model, with fixed recovery.
        time: The date in years, which matters only to a model whose laws change with it.
        settings: The numerical resolution.

    Returns:
        One number, from -1 to 1.
    """
    return nan_unless(is_defined, _rank_correlations(*_checked(model, time), settings)[0], model)


def spearman_rho(
    model: AbstractModel, *, time: ArrayLike = 5.0, settings: Settings = DEFAULT_SETTINGS
) -> Scalar:
    """Spearman's rho of two names' latent variables, 12 E UV - 3.

    Args:
        model: A factor copula or a Lévy model, with fixed recovery.
        time: The date in years, which matters only to a model whose laws change with it.
        settings: The numerical resolution.

    Returns:
        One number, from -1 to 1.
    """
    return nan_unless(is_defined, _rank_correlations(*_checked(model, time), settings)[1], model)


def tail_dependence(
    model: AbstractModel,
    level: ArrayLike | None = None,
    *,
    side: Literal["default", "survival"] = "default",
    time: ArrayLike = 5.0,
    settings: Settings = DEFAULT_SETTINGS,
) -> Values:
    """The probability that one name is in the tail of probability `level`, given that another is.

    Args:
        model: A factor copula or a Lévy model, with fixed recovery.
        level: The tail's probability, as a decimal. Without it the result is the limit at 0, and a
            model with no formula for that raises `NoSolutionError`.
        side: The tail of the earliest defaults, or of the longest survivals.
        time: The date in years, which matters only to a model whose laws change with it.
        settings: The numerical resolution.

    Returns:
        A probability for each level.
    """
    sides = ("default", "survival")
    if side not in sides:
        raise unknown_name("side", side, sides)
    if level is None:
        limit = _checked(model, time)[0]._tail_limits()[sides.index(side)]
        return nan_unless(is_defined, jnp.asarray(limit, dtype=float), model)
    level = as_float(level, "level")
    message = f"level is {{}}. Give a probability from {_SMALLEST_LEVEL:g} to below 1."
    require(level, lambda x: (x >= _SMALLEST_LEVEL) & (x < 1), message)
    point = level if side == "default" else 1 - level
    return level + _pair_covariance(model, jnp.stack([point, point], -1), time, settings) / level


def copula_density(
    model: AbstractModel,
    first: ArrayLike,
    second: ArrayLike,
    *,
    time: ArrayLike = 5.0,
    settings: Settings = DEFAULT_SETTINGS,
) -> Values:
    """The density of two names' copula, at points strictly inside the unit square.

    A copula with mass on its diagonal has none: that raises `NoSolutionError`, or gives NaN while
    JAX is tracing the model.

    Args:
        model: A factor copula or a Lévy model, with fixed recovery.
        first, second: The coordinates, between 0 and 1. They broadcast.
        time: The date in years, which matters only to a model whose laws change with it.
        settings: The numerical resolution.

    Returns:
        The density at each point; 1 everywhere for independent names.
    """
    pairs, (model, time) = _as_pairs(first, second, ends_allowed=False), _checked(model, time)
    singular = _has_diagonal_mass(model, time, settings)
    if concrete(singular):
        raise NoSolutionError(
            f"{model} has no copula density: names default together, so there is mass on the "
            "diagonal. Use joint_default_probability or copula_sample."
        )
    density = _by_chunks(lambda part: _densities(model, time, part, settings), pairs)
    return nan_unless(is_defined, jnp.where(singular, jnp.nan, density), model)


def copula_sample(
    model: AbstractModel,
    key: PRNGKeyArray | int,
    count: int = 1000,
    *,
    time: ArrayLike = 5.0,
    settings: Settings = DEFAULT_SETTINGS,
) -> Float[Array, "count 2"]:
    """Pairs of uniforms from two names' copula. Small values are early defaults.

    The draws are exact down to squares about 0.001 wide, and uniform within each.

    Args:
        model: A factor copula or a Lévy model, with fixed recovery.
        key: A JAX random key, or a seed.
        count: The number of pairs.
        time: The date in years, which matters only to a model whose laws change with it.
        settings: The numerical resolution.

    Returns:
        A row for each pair.
    """
    model, time = _checked(model, time)
    if not (isinstance(count, int | np.integer) and count >= 1):
        raise InputError(f"count is {count!r}. Give a whole number of pairs, at least 1.")
    key = jax.random.key(key) if isinstance(key, int | np.integer) else key
    scores = jax.random.normal(key, (count, SAMPLE_DIMENSIONS + 2))
    draws = _by_chunks(lambda part: _draws(model, time, part, settings), scores)
    return nan_unless(is_defined, draws, model)


def _checked(model: Any, time: ArrayLike) -> tuple[AbstractFactorModel, Scalar]:
    require_type(model, AbstractModel, "model", "diffcdo.models.Gaussian(rho=0.3)")
    if not isinstance(model, AbstractFactorModel):
        raise InputError(
            f"The {model.name} model is not a factor copula, which dependence measures need. "
            "For a model with random recovery, give its inner `model`."
        )
    if model.differs_by_name:
        raise InputError(
            "This model's parameters differ by name. Give one value: two Gaussian names with "
            "rho_i and rho_j have the copula of rho = sqrt(rho_i rho_j)."
        )
    model.check()
    time = as_float(time, "time")
    if time.ndim:
        raise InputError("time must be one number of years. For several, use jax.vmap.")
    require(time, lambda t: (t > 0) & (t < np.inf), "time is {}. Give years, above 0.")
    return model, time


def _as_pairs(first: ArrayLike, second: ArrayLike, *, ends_allowed: bool) -> Float[Array, "... 2"]:
    sides = [as_float(side, "A default probability") for side in (first, second)]
    where = "from 0 to 1" if ends_allowed else "strictly between 0 and 1"
    for side in sides:
        require(
            side,
            lambda p: (p * (1 - p) >= 0) if ends_allowed else (p * (1 - p) > 0),
            f"A default probability is {{}}. Give a decimal {where}: 5% is 0.05.",
        )
    try:
        shape = np.broadcast_shapes(*(side.shape for side in sides))
    except ValueError:
        raise InputError(
            f"The probabilities have shapes {sides[0].shape} and {sides[1].shape}. Give shapes "
            "that broadcast together."
        ) from None
    return jnp.stack([jnp.broadcast_to(side, shape) for side in sides], axis=-1)


def _by_chunks(function: Callable[[Array], Array], rows: Float[Array, "... column"]) -> Array:
    """`function` on equal chunks of rows. Not `lax.map`, where roots lose second derivatives."""
    flat = rows.reshape(-1, rows.shape[-1])
    count = len(flat)
    if count <= _CHUNK:
        found = function(flat)
    else:
        padded = jnp.pad(flat, ((0, -count % _CHUNK), (0, 0)), mode="edge")
        chunks = padded.reshape(-1, _CHUNK, flat.shape[1])
        found = jnp.concatenate([function(chunk) for chunk in chunks])[:count]
    return found.reshape((*rows.shape[:-1], *found.shape[1:]))


def _pair_covariance(
    model: AbstractModel, pairs: Float[Array, "... 2"], time: ArrayLike, settings: Settings
) -> Values:
    model, time = _checked(model, time)
    found = _by_chunks(lambda part: _covariances(model, time, part, settings), pairs)
    miss = concrete(found[..., 1])
    if miss is not None and not (miss < _MARGIN_TOLERANCE).all():
        warn(
            f"The numerics of {model} miss a name's probability by {miss.max():.1%} of its tail, "
            "so this measure may be as far off. Raise the resolution, or use a less remote level."
        )
    return nan_unless(is_defined, found[..., 0], model)


def _deviations(
    model: AbstractFactorModel, time: Scalar, default: Curves, settings: Settings
) -> tuple[Float[Array, " node"], Float[Array, "node curve"], Curves]:
    """Scenario weights, conditional probabilities less their means, and those means."""
    exposure = jnp.full_like(default, 1 / default.size)
    scenarios = model.scenarios(Request(time[None], default[None], exposure, settings=settings))
    weights, probability = scenarios.weights[0], scenarios.probability[0]
    mean = weights @ probability
    return weights, probability - mean[None, :], mean


@announced("the copula", eqx.filter_jit)
def _covariances(
    model: AbstractFactorModel, time: Scalar, pairs: Float[Array, "pair 2"], settings: Settings
) -> Float[Array, "pair 2"]:
    """Each pair's covariance of defaults, and the relative error of its margins."""

    def one(pair: Array) -> Array:
        weights, deviations, mean = _deviations(model, time, pair, settings)
        margin_error = jnp.abs(mean - interior(pair)) / (pair * (1 - pair) + _SMALLEST_LEVEL)
        covariance = weights @ (deviations[:, 0] * deviations[:, 1])
        return jnp.stack([covariance, lax.stop_gradient(margin_error.max())])

    return jax.vmap(one)(pairs)


@announced("the copula", eqx.filter_jit)
def _densities(
    model: AbstractFactorModel, time: Scalar, pairs: Float[Array, "pair 2"], settings: Settings
) -> Float[Array, " pair"]:
    """The copula's density d²C / du dv, by autodiff of C(u, v) = uv + Cov(p(u), p(v))."""

    def covariance(first: Scalar, second: Scalar) -> Scalar:
        weights, deviations, _ = _deviations(model, time, jnp.stack([first, second]), settings)
        return weights @ (deviations[:, 0] * deviations[:, 1])

    def one(pair: Array) -> Scalar:
        def first_derivative(second: Scalar) -> Scalar:
            return jax.jvp(lambda first: covariance(first, second), (pair[0],), (1.0,))[1]

        return 1 + jax.jvp(first_derivative, (pair[1],), (1.0,))[1]

    return jax.vmap(one)(pairs)


@announced("the copula", eqx.filter_jit)
def _has_diagonal_mass(
    model: AbstractFactorModel, time: Scalar, settings: Settings
) -> Bool[Array, ""]:
    """Whether the mass in a square on the diagonal shrinks only as fast as the square's side."""

    def one(corners: Array) -> Array:
        weights, deviations, _ = _deviations(model, time, corners, settings)
        sides = corners[1:] - corners[0]
        wide, middle, narrow = weights @ (deviations[:, 1:] - deviations[:, :1]) ** 2 / sides
        # With a density, even an unbounded one, these fall to 0 as a power of the side.
        return (narrow > 1e-7) & _levels_off(wide, middle, narrow)

    return jax.vmap(one)(jnp.asarray(_DIAGONAL)).any()


def _levels_off(wide: Scalar, middle: Scalar, narrow: Scalar) -> Bool[Array, ""]:
    """Whether three values converge to over half of the last, by Aitken's extrapolation."""
    last_step = middle - narrow
    return (last_step < 0.03 * narrow) | (narrow * (wide - middle - last_step) > 2 * last_step**2)


def _graded(cells: int) -> Float[np.ndarray, " edge"]:
    return np.sin(np.linspace(0, np.pi / 2, cells + 1)) ** 2


@announced("the copula", eqx.filter_jit)
def _rank_correlations(
    model: AbstractFactorModel, time: Scalar, settings: Settings
) -> Float[Array, "2"]:
    """Kendall's tau and Spearman's rho, by Richardson extrapolation over three grids.

    On each grid the copula is taken as uniform within each cell (a checkerboard copula).
    """
    grid = _graded(4 * settings.count(_RANK_CELLS / 4))
    weights, deviations, _ = _deviations(model, time, jnp.asarray(grid[1:-1]), settings)
    copula = np.outer(grid, grid) + jnp.pad((weights[:, None] * deviations).T @ deviations, 1)

    def on_cells(stride: int) -> Array:
        corners, widths = copula[::stride, ::stride], np.diff(grid[::stride])
        mean = (corners[1:, 1:] + corners[1:, :-1] + corners[:-1, 1:] + corners[:-1, :-1]) / 4
        mass = jnp.diff(jnp.diff(corners, axis=0), axis=1)
        return jnp.stack([4 * jnp.sum(mass * mean) - 1, 12 * widths @ mean @ widths - 3])

    # Mass on the diagonal makes a first-order error, and the rest a second-order one.
    return (8 * on_cells(1) - 6 * on_cells(2) + on_cells(4)) / 3


@announced("the copula", eqx.filter_jit)
def _draws(
    model: AbstractFactorModel, time: Scalar, scores: Float[Array, "path 5"], settings: Settings
) -> Float[Array, "path 2"]:
    """Inverse transform sampling: given a scenario, p(u) is the cdf of a name's uniform."""
    grid = _graded(settings.count(_SAMPLE_CELLS))
    law = model.conditional(time, jnp.asarray(grid[1:-1]), settings)
    cdf = jnp.pad(law.sample(scores[:, 2:]), ((0, 0), (1, 1)), constant_values=(0.0, 1.0))
    return jax.vmap(lambda own, row: jnp.interp(own, row, grid))(normal_cdf(scores[:, :2]), cdf)
