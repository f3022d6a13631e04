"""The tempered stable clock, the inverse Gaussian, and normal tempered stable laws."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, PRNGKeyArray

from .._core.checks import as_float, require
from .._core.settings import DEFAULT_SETTINGS, Settings
from ._base import AbstractLaw, AbstractTabulated, Moments, from_cumulants
from ._combined import Scaled
from ._special import box_cox, gamma_function, log_one_plus
from ._values import (
    Scalar,
    Transform,
    Values,
    Verdict,
    as_finite,
    as_parameter,
    as_point,
    as_positive,
)


class TemperedStableClock(AbstractLaw):
    """Ehrler's random clock with mean 1: 0 < `alpha` < 2, and tempering `theta` > 0.

    log cf = -(2 theta / alpha) ((1 - iu / theta)^(alpha/2) - 1). `alpha` = 1 is inverse
    Gaussian, and it tends to the gamma law as `alpha` falls to 0.

    Args:
        alpha: The clock's index, between 0 and 2.
        theta: The clock's tempering, above 0. Smaller values give heavier tails.
    """

    alpha: Scalar
    theta: Scalar

    def __init__(self, alpha: ArrayLike, theta: ArrayLike) -> None:
        self.alpha, self.theta = _as_alpha(alpha), as_positive(theta, "theta")

    def _is_defined(self) -> Verdict:
        return (self.alpha > 0) & (self.alpha < 2) & (self.theta > 0)

    def log_cf(self, u: ArrayLike) -> Transform:
        return self._log_laplace(0.0, -as_float(u, "u"))

    def _log_laplace(self, real: ArrayLike, imag: Array) -> Transform:
        logarithm = log_one_plus(real / self.theta, imag / self.theta)
        return -self.theta * box_cox(self.alpha / 2, logarithm)

    def tabulate(self, settings: Settings = DEFAULT_SETTINGS) -> AbstractLaw:
        return _AboveZero(super().tabulate(settings))

    def moments(self) -> Moments:
        return from_cumulants(1.0, *self._higher_cumulants())

    def _unit_scale(self, beta: Values) -> Values:
        """The gamma at which beta T + gamma sqrt(T) Z has variance 1."""
        share = beta**2 * self._higher_cumulants()[0]
        message = "beta^2 (2 - alpha) / (2 theta) is {}; variance 1 needs it below 1. Shrink beta."
        require(share, lambda x: x < 1, message)
        return jnp.sqrt(1 - share)

    def _higher_cumulants(self) -> tuple[Scalar, Scalar, Scalar]:
        second = (1 - self.alpha / 2) / self.theta
        third = second * (2 - self.alpha / 2) / self.theta
        return second, third, third * (3 - self.alpha / 2) / self.theta


class InverseGaussian(AbstractLaw):
    """The inverse Gaussian (Wald) law with this `mean` and variance mean^3 / `shape`.

    Args:
        mean: The mean, above 0.
        shape: Above 0, in units of X. Smaller values give a heavier tail.
    """

    mean: Scalar
    shape: Scalar

    def __init__(self, mean: ArrayLike, shape: ArrayLike) -> None:
        self.mean, self.shape = as_positive(mean, "mean"), as_positive(shape, "shape")

    def _is_defined(self) -> Verdict:
        return (self.mean > 0) & (self.shape > 0)

    @property
    def _clock(self) -> Scaled:
        return Scaled(TemperedStableClock(1.0, self.shape / (2 * self.mean)), self.mean)

    def log_cf(self, u: ArrayLike) -> Transform:
        return self._clock.log_cf(u)

    def tabulate(self, settings: Settings = DEFAULT_SETTINGS) -> AbstractLaw:
        return self._clock.tabulate(settings)

    def moments(self) -> Moments:
        return self._clock.moments()

    def sample(self, key: PRNGKeyArray, shape: Sequence[int] = ()) -> Values:
        return self.shape * jax.random.wald(key, self.mean / self.shape, tuple(shape))


class RachevParameters(NamedTuple):
    """The second parametrisation of the NTS law; `decay` is lambda."""

    alpha: Scalar
    c: Scalar
    decay: Scalar
    b: Scalar
    mean: Scalar


class NTS(AbstractLaw):
    """Normal tempered stable: mean + beta (T - 1) + gamma sqrt(T) Z, T a tempered stable clock.

    This is the Barndorff-Nielsen parametrisation; `from_rachev` and `to_rachev` convert to the
    other (Ehrler and Höchstötter, 2.1 and 2.2). `alpha` = 1 is the NIG law.

    Args:
        alpha: The clock's index, between 0 and 2.
        theta: The clock's tempering, above 0. Smaller values give heavier tails.
        beta: The skew, in units of X.
        gamma: The scale of the normal part, above 0, in units of X.
        mean: The mean of X.
    """

    alpha: Scalar
    theta: Scalar
    beta: Scalar
    gamma: Scalar
    mean: Scalar

    def __init__(
        self,
        alpha: ArrayLike,
        theta: ArrayLike,
        beta: ArrayLike = 0.0,
        gamma: ArrayLike = 1.0,
        *,
        mean: ArrayLike = 0.0,
    ) -> None:
        self.alpha, self.theta = _as_alpha(alpha), as_positive(theta, "theta")
        self.beta, self.gamma = as_finite(beta, "beta"), as_positive(gamma, "gamma")
        self.mean = as_finite(mean, "mean")

    def _is_defined(self) -> Verdict:
        return (self.alpha > 0) & (self.alpha < 2) & (self.theta > 0) & (self.gamma > 0)

    @staticmethod
    def standard(alpha: ArrayLike, theta: ArrayLike, beta: ArrayLike = 0.0) -> "NTS":
        """The NTS law with mean 0 and variance 1.

        Args:
            alpha: The clock's index, between 0 and 2.
            theta: The clock's tempering, above 0. Smaller values give heavier tails.
            beta: The skew, with beta^2 < 2 theta / (2 - alpha).

        Returns:
            The law with the `gamma` that gives variance 1.
        """
        gamma = TemperedStableClock(alpha, theta)._unit_scale(as_finite(beta, "beta"))
        return NTS(alpha, theta, beta, gamma)

    @staticmethod
    def from_rachev(
        alpha: ArrayLike, c: ArrayLike, decay: ArrayLike, b: ArrayLike, mean: ArrayLike = 0.0
    ) -> "NTS":
        """The law in the second parametrisation.

        Args:
            alpha: The index, between 0 and 2.
            c: The intensity of the jumps, above 0.
            decay: The tails' rate of decay, lambda, per unit of X.
            b: The asymmetry, smaller in size than `decay`.
            mean: The mean of X.

        Returns:
            The same law in this class's parameters.
        """
        alpha, c, b = _as_alpha(alpha), as_positive(c, "c"), as_finite(b, "b")
        half_gap = (as_positive(decay, "decay") ** 2 - b**2) / 2
        require(2 * half_gap, lambda x: x > 0, "decay^2 - b^2 is {}; |b| must be below decay.")
        variance = c * _rachev_constant(alpha) * half_gap ** (alpha / 2 - 1)
        return NTS(alpha, variance * half_gap, b * variance, jnp.sqrt(variance), mean=mean)

    def to_rachev(self) -> RachevParameters:
        """The arguments of `from_rachev` that give this law."""
        b, half_gap = self.beta / self.gamma**2, self.theta / self.gamma**2
        c = self.gamma**2 * half_gap ** (1 - self.alpha / 2) / _rachev_constant(self.alpha)
        return RachevParameters(self.alpha, c, jnp.sqrt(2 * half_gap + b**2), b, self.mean)

    def at_time(self, time: ArrayLike) -> "NTS":
        """The law at `time` of the Lévy process that has this law at time 1.

        Args:
            time: Above 0, in the process's own unit of time.

        Returns:
            An `NTS` law with `time` times the mean and the variance.
        """
        time = as_positive(time, "time")
        gamma = self.gamma * jnp.sqrt(time)
        return NTS(self.alpha, self.theta * time, self.beta * time, gamma, mean=self.mean * time)

    @property
    def _driftless(self) -> "_Subordinated":
        return _Subordinated(TemperedStableClock(self.alpha, self.theta), self.beta, self.gamma)

    def log_cf(self, u: ArrayLike) -> Transform:
        return Scaled(self._driftless, 1.0, self.mean - self.beta).log_cf(u)

    def tabulate(self, settings: Settings = DEFAULT_SETTINGS) -> AbstractLaw:
        return Scaled(self._driftless.tabulate(settings), 1.0, self.mean - self.beta)

    def moments(self) -> Moments:
        second, third, fourth = self._driftless.clock._higher_cumulants()
        b, v = self.beta, self.gamma**2
        return from_cumulants(
            self.mean,
            v + second * b**2,
            3 * second * b * v + third * b**3,
            3 * second * v**2 + 6 * third * b**2 * v + fourth * b**4,
        )

    def sample(self, key: PRNGKeyArray, shape: Sequence[int] = ()) -> Values:
        clock_key, normal_key = jax.random.split(key)
        clock = self._driftless.clock.sample(clock_key, shape)
        noise = self.gamma * jnp.sqrt(clock) * jax.random.normal(normal_key, tuple(shape))
        return self.mean + self.beta * (clock - 1) + noise


class _Subordinated(AbstractLaw):
    """beta T + gamma sqrt(T) Z, whose spike, if it has one, is at exactly 0."""

    clock: TemperedStableClock
    beta: Scalar
    gamma: Scalar

    def log_cf(self, u: ArrayLike) -> Transform:
        u = as_float(u, "u")
        return self.clock._log_laplace((self.gamma * u) ** 2 / 2, -self.beta * u)


class _AboveZero(AbstractTabulated):
    """A table of a positive law, with the inversion noise below 0 set to zero."""

    table: AbstractLaw

    @property
    def error(self) -> Scalar:
        return self.table.error

    def pdf(self, x: ArrayLike) -> Values:
        return jnp.where(as_point(x) <= 0, 0.0, self.table.pdf(x))

    def _tail(self, x: ArrayLike, *, upper: Array | bool) -> Values:
        return jnp.where(as_point(x) <= 0, 1.0 * upper, self.table._tail(x, upper=upper))

    def quantile_at_score(self, z: ArrayLike) -> Values:
        return jnp.maximum(self.table.quantile_at_score(z), 1e-30)


def _as_alpha(alpha: ArrayLike) -> Scalar:
    alpha = as_parameter(alpha, "alpha")
    require(alpha, lambda x: (x > 0) & (x < 2), "alpha is {}; it must lie between 0 and 2.")
    return alpha


def _rachev_constant(alpha: Scalar) -> Scalar:
    return math.sqrt(math.pi / 2) * gamma_function(1 - alpha / 2)
