"""The normal tempered stable law of several variables."""

import math
from collections.abc import Callable, Sequence
from typing import final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.linalg import solve_triangular
from jax.scipy.special import logsumexp, ndtr
from jaxtyping import Array, ArrayLike, Complex, Float, PRNGKeyArray

from .._core.checks import as_float, concrete, require
from .._core.compiling import announced
from .._core.errors import InputError
from .._core.matrices import ROUNDING, check_correlation
from .._core.module import Module
from ._tempered import NTS, TemperedStableClock
from ._values import Scalar

Vector = Float[Array, " variable"]
Matrix = Float[Array, "variable variable"]

# The trapezoid rule in a clock's normal score. Two clocks take a product rule, so fewer nodes each.
_LAST_SCORE, _NODES, _PAIR_NODES = 7.4, 1025, 161
_AT_ONCE = 2**20  # points times nodes, to bound memory
_ANGLES = 48


@final
class MultivariateNTS(Module):
    """X_i = mean_i + beta_i (T - 1) + gamma_i sqrt(T) Z_i, with correlated standard normal Z.

    T is one tempered stable clock (Ehrler and Höchstötter, 2.3). Each X_i has the law `NTS`, and
    `alpha` = 1 gives the multivariate NIG law. `models.MatrixNTS` prices with its copula.

    Args:
        alpha: The clock's index, between 0 and 2.
        theta: The clock's tempering, above 0. Smaller values give heavier tails.
        correlation: The correlation matrix of Z, which is not quite that of X: see `covariance`.
        beta: The skew, in units of X. Like `gamma` and `mean`, one number or one for each variable.
        gamma: The scale of the normal part, in units of X.
        mean: The mean of X.
        own_clocks: Whether each variable runs on its own independent clock instead. `sample` and
            `covariance` then work in any dimension, and the other methods for two variables.
    """

    alpha: Scalar
    theta: Scalar
    correlation: Matrix
    beta: Vector
    gamma: Vector
    mean: Vector
    own_clocks: bool = eqx.field(static=True)

    def __init__(
        self,
        alpha: ArrayLike,
        theta: ArrayLike,
        correlation: ArrayLike,
        beta: ArrayLike = 0.0,
        gamma: ArrayLike = 1.0,
        *,
        mean: ArrayLike = 0.0,
        own_clocks: bool = False,
    ) -> None:
        clock, matrix = TemperedStableClock(alpha, theta), as_float(correlation, "correlation")
        if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.size:
            raise InputError(
                f"correlation has shape {matrix.shape}. Give a square matrix, such as "
                "[[1, 0.2], [0.2, 1]]."
            )
        require(matrix, np.isfinite, "A correlation is {}; it must be finite.")
        if (known := concrete(matrix)) is not None:
            check_correlation(known)
        self.alpha, self.theta, self.correlation = clock.alpha, clock.theta, matrix
        self.beta, self.gamma, self.mean = (
            _each(value, name, len(matrix))
            for value, name in ((beta, "beta"), (gamma, "gamma"), (mean, "mean"))
        )
        require(self.gamma, lambda x: x > 0, "gamma is {}; it must be above 0.")
        self.own_clocks = bool(own_clocks)

    @staticmethod
    def standard(
        alpha: ArrayLike,
        theta: ArrayLike,
        correlation: ArrayLike,
        beta: ArrayLike = 0.0,
        *,
        own_clocks: bool = False,
    ) -> "MultivariateNTS":
        """The law whose variables have mean 0 and variance 1.

        Args:
            alpha: The clock's index, between 0 and 2.
            theta: The clock's tempering, above 0. Smaller values give heavier tails.
            correlation: The correlation matrix of the normal parts.
            beta: The skew, one number or one for each variable, with beta^2 < 2 theta / (2 -
                alpha).
            own_clocks: Whether each variable runs on its own independent clock.

        Returns:
            The law with the `gamma` that gives variance 1.
        """
        law = MultivariateNTS(alpha, theta, correlation, beta)
        gamma = law._clock._unit_scale(law.beta)
        return MultivariateNTS(alpha, theta, correlation, beta, gamma, own_clocks=own_clocks)

    @property
    def covariance(self) -> Matrix:
        """The covariance matrix of X."""
        drifts = jnp.outer(self.beta, self.beta) * self._clock.moments().variance
        normal = jnp.outer(self.gamma, self.gamma) * self.correlation
        if not self.own_clocks:
            return drifts + normal
        weights, times = _clock_rule(self._clock, _NODES)
        apart = normal * (weights @ jnp.sqrt(times)) ** 2
        return jnp.where(np.eye(self.beta.size, dtype=bool), drifts + normal, apart)

    def marginal(self, position: int) -> NTS:
        """The law of one variable.

        Args:
            position: Which variable, counted from 0.

        Returns:
            Its `NTS` law.
        """
        if not isinstance(position, int | np.integer) or not 0 <= position < self.beta.size:
            raise InputError(f"position is {position!r}. Give 0 to {self.beta.size - 1}.")
        beta, gamma, mean = (each[position] for each in (self.beta, self.gamma, self.mean))
        return NTS(self.alpha, self.theta, beta, gamma, mean=mean)

    def cf(self, u: ArrayLike) -> Complex[Array, "..."]:
        """The characteristic function, E exp(i u.X).

        Args:
            u: Real frequencies. The last axis lists the variables.

        Returns:
            Complex values, without that axis.
        """
        return _cf(self, self._points(u, "u", pairs_only=self.own_clocks))

    def pdf(self, x: ArrayLike) -> Float[Array, "..."]:
        """The joint density.

        Args:
            x: Points. The last axis lists the variables.

        Returns:
            The density at each point.
        """
        known = concrete(self.correlation)
        if known is not None and np.linalg.eigvalsh(known)[0] < 100 * ROUNDING:
            raise InputError(
                "The correlation matrix is singular, so there is no density to integrate. Use "
                "sample, or shrink the matrix toward the identity."
            )
        return _pdf(self, self._points(x, "x", pairs_only=self.own_clocks))

    def cdf(self, x: ArrayLike) -> Float[Array, "..."]:
        """The probability that both of two variables are at most `x`.

        Args:
            x: Points. The last axis lists the two variables.

        Returns:
            A probability for each point.
        """
        return _cdf(self, self._points(x, "x", pairs_only=True))

    def sample(self, key: PRNGKeyArray, shape: Sequence[int] = ()) -> Float[Array, "..."]:
        """Independent draws.

        Args:
            key: A JAX random key.
            shape: How many vectors to draw, as a shape.

        Returns:
            The draws, in that shape and a last axis of variables.
        """
        return _sample(self, key, tuple(shape))

    @property
    def _clock(self) -> TemperedStableClock:
        return TemperedStableClock(self.alpha, self.theta)

    @property
    def _root(self) -> Matrix:
        """The correlation's Cholesky factor. A small ridge makes it exist for a singular matrix."""
        return jnp.linalg.cholesky(self.correlation + 3 * ROUNDING * np.eye(self.beta.size))

    def _points(self, points: ArrayLike, name: str, *, pairs_only: bool) -> Array:
        points, size = as_float(points, name), self.beta.size
        if pairs_only and size != 2:
            raise InputError(
                f"This is computed for two variables, and the law has {size}. Estimate it from "
                "sample, or build the law of a pair."
            )
        if points.shape[-1:] != (size,):
            raise InputError(f"{name} has shape {points.shape}. Give a last axis of {size}.")
        require(points, np.isfinite, f"{name} holds {{}}; it must be finite.")
        return points


def _each(value: ArrayLike, name: str, size: int) -> Vector:
    array = as_float(value, name)
    if array.shape not in ((), (size,)):
        raise InputError(f"{name} has shape {array.shape}. Give one number, or {size} of them.")
    require(array, np.isfinite, f"{name} is {{}}; it must be finite.")
    return jnp.broadcast_to(array, (size,))


def _clock_rule(clock: TemperedStableClock, count: int) -> tuple[np.ndarray, Float[Array, " node"]]:
    scores = np.linspace(-_LAST_SCORE, _LAST_SCORE, count)
    weights = np.exp(-(scores**2) / 2)
    return weights / weights.sum(), clock.tabulate().quantile_at_score(scores)


def _pair_rule(law: MultivariateNTS) -> tuple[np.ndarray, Float[Array, "2 node"]]:
    """Weights, and the times on the clocks of two variables."""
    weights, times = _clock_rule(law._clock, _PAIR_NODES if law.own_clocks else _NODES)
    if not law.own_clocks:
        return weights, jnp.stack([times, times])
    return np.outer(weights, weights).ravel(), jnp.stack(jnp.meshgrid(times, times)).reshape(2, -1)


def _pair_scores(law: MultivariateNTS, point: Vector, times: Array) -> Float[Array, "2 node"]:
    # The density's spike is at mean - beta. Measuring from it avoids cancellation at small times.
    offset = (point - law.mean + law.beta)[:, None] - law.beta[:, None] * times
    return offset / (law.gamma[:, None] * jnp.sqrt(times))


def _at_each(function: Callable[[Vector], Array], points: Array, nodes: int) -> Array:
    rows = points.reshape(-1, points.shape[-1])
    return lax.map(function, rows, batch_size=max(_AT_ONCE // nodes, 1)).reshape(points.shape[:-1])


@announced("the multivariate law")
def _cf(law: MultivariateNTS, u: Array) -> Array:
    shift = jnp.exp(1j * (u @ (law.mean - law.beta)))
    normal = jnp.outer(law.gamma, law.gamma) * law.correlation
    if not law.own_clocks:
        variance = jnp.sum((u @ normal) * u, axis=-1)
        return shift * jnp.exp(law._clock._log_laplace(variance / 2, -(u @ law.beta)))
    weights, times = _pair_rule(law)

    def one(point: Vector) -> Array:
        scaled = point[:, None] * jnp.sqrt(times)
        variance = jnp.sum((normal @ scaled) * scaled, axis=0)
        return jnp.exp(1j * ((point * law.beta) @ times) - variance / 2) @ weights

    return shift * _at_each(one, u, weights.size)


@announced("the multivariate law")
def _pdf(law: MultivariateNTS, x: Array) -> Array:
    """The normal density given the clocks, averaged over them by the trapezoid rule."""
    root, size = jnp.linalg.cholesky(law.correlation), law.beta.size
    whiten = solve_triangular(root, jnp.eye(size), lower=True)
    log_scale = jnp.log(math.sqrt(2 * math.pi) * law.gamma * jnp.diag(root)).sum()
    weights, times = _pair_rule(law) if law.own_clocks else _clock_rule(law._clock, _NODES)

    def exponent(point: Vector) -> Array:
        if law.own_clocks:
            scores = whiten @ _pair_scores(law, point, times)
            return jnp.sum(scores**2 + jnp.log(times), axis=0)
        # Under one clock the quadratic form needs three numbers, whatever the dimension.
        place, drift = (whiten @ (v / law.gamma) for v in (point - law.mean + law.beta, law.beta))
        form = place @ place / times - 2 * place @ drift + drift @ drift * times
        return form + size * jnp.log(times)

    def one(point: Vector) -> Array:
        return jnp.exp(logsumexp(np.log(weights) - exponent(point) / 2) - log_scale)

    return _at_each(one, x, weights.size)


@announced("the multivariate law")
def _cdf(law: MultivariateNTS, x: Array) -> Array:
    """The bivariate normal cdf given the clocks, averaged over them. By Plackett (1954) it is

    Φ(a) Φ(b) + (1 / 2pi) ∫ exp(-((a - b sin t)^2 / cos^2 t + b^2) / 2) dt, from 0 to asin(rho).
    """
    weights, times = _pair_rule(law)
    nodes, widths = np.polynomial.legendre.leggauss(_ANGLES)
    last = jnp.arcsin(jnp.clip(law.correlation[0, 1], -1, 1))
    angle = (last * (nodes + 1) / 2)[:, None]

    def one(point: Vector) -> Array:
        a, b = jnp.clip(_pair_scores(law, point, times), -40, 40)[:, None, :]
        form = (a - b * jnp.sin(angle)) ** 2 / jnp.cos(angle) ** 2 + b**2
        joint = last * (widths @ jnp.exp(-form / 2)) / (4 * math.pi)
        return jnp.dot(weights, ndtr(a[0]) * ndtr(b[0]) + joint)

    return _at_each(one, x, weights.size * _ANGLES)


@announced("the multivariate law", eqx.filter_jit)
def _sample(law: MultivariateNTS, key: PRNGKeyArray, shape: tuple[int, ...]) -> Array:
    clock_key, normal_key = jax.random.split(key)
    count, size = math.prod(shape), law.beta.size
    times = law._clock.sample(clock_key, (count, size if law.own_clocks else 1))
    normal = jax.random.normal(normal_key, (count, size)) @ law._root.T
    noise = law.beta[None] * (times - 1) + law.gamma[None] * jnp.sqrt(times) * normal
    return (law.mean[None] + noise).reshape(*shape, size)
