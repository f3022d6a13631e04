"""Positive laws that spread over many decades, tabulated through their logarithm."""

import abc
from collections.abc import Sequence

import jax
import jax.numpy as jnp
from jaxtyping import ArrayLike, PRNGKeyArray

from .._core.checks import as_float, require
from .._core.settings import DEFAULT_SETTINGS, Settings
from ._base import AbstractLaw, Moments
from ._combined import Scaled
from ._special import log_gamma_ratio, log_one_plus
from ._values import Scalar, Transform, Values, Verdict, as_positive

_LOG_RANGE = 700.0  # keeps exp finite


class AbstractPositiveLaw(AbstractLaw):
    @abc.abstractmethod
    def log(self) -> AbstractLaw:
        """The law of log X, for where X itself would underflow or overflow."""

    def tabulate(self, settings: Settings = DEFAULT_SETTINGS) -> AbstractLaw:
        return _Exponentiated(self.log().tabulate(settings))


class Gamma(AbstractPositiveLaw):
    """The gamma law, with density proportional to x^(shape - 1) exp(-rate x).

    Args:
        shape: Above 0. The mean is shape / rate.
        rate: Above 0, per unit of X.
    """

    shape: Scalar
    rate: Scalar

    def __init__(self, shape: ArrayLike, rate: ArrayLike = 1.0) -> None:
        self.shape, self.rate = as_positive(shape, "shape"), as_positive(rate, "rate")

    def _is_defined(self) -> Verdict:
        return (self.shape > 0) & (self.rate > 0)

    def log(self) -> AbstractLaw:
        return Scaled(_LogGamma(self.shape), 1.0, jnp.log(self.shape / self.rate))

    def log_cf(self, u: ArrayLike) -> Transform:
        return -self.shape * log_one_plus(0.0, -as_float(u, "u") / self.rate)

    def moments(self) -> Moments:
        mean = self.shape / self.rate
        return Moments(mean, mean / self.rate, 2 / jnp.sqrt(self.shape), 6 / self.shape)

    def sample(self, key: PRNGKeyArray, shape: Sequence[int] = ()) -> Values:
        return jax.random.gamma(key, self.shape, tuple(shape)) / self.rate


class PositiveStable(AbstractPositiveLaw):
    """The one-sided stable law with Laplace transform exp(-s^alpha), 0 < `alpha` <= 1.

    At `alpha` = 1 it is the point 1, which is represented by alpha = 1 - 1e-10.

    Args:
        alpha: The index. Smaller values give a heavier tail.
    """

    alpha: Scalar

    def __init__(self, alpha: ArrayLike) -> None:
        self.alpha = as_positive(alpha, "alpha")
        require(self.alpha, lambda x: x <= 1, "alpha is {}; a one-sided stable law needs <= 1.")

    def _is_defined(self) -> Verdict:
        return (self.alpha > 0) & (self.alpha <= 1)

    @property
    def _excess(self) -> Scalar:
        return (1 - self.alpha + 1e-10 * self.alpha**8) / self.alpha

    def log(self) -> AbstractLaw:
        return _LogStable(self._excess)

    def log_cf(self, u: ArrayLike) -> Transform:
        u = as_float(u, "u")
        power = jnp.where(u == 0, 0.0, jnp.where(u == 0, 1.0, jnp.abs(u)) ** self.alpha)
        return -power * jnp.exp(-0.5j * jnp.pi * self.alpha * jnp.sign(u))

    def moments(self) -> Moments:
        point, undefined = self.alpha == 1, jnp.asarray(jnp.nan)
        mean, variance = jnp.where(point, 1.0, jnp.inf), jnp.where(point, 0.0, jnp.inf)
        return Moments(mean, variance, undefined, undefined)

    def sample(self, key: PRNGKeyArray, shape: Sequence[int] = ()) -> Values:
        """Kanter's (1975) representation, from a uniform angle and an exponential variable."""
        angle_key, wait_key = jax.random.split(key)
        angle = jax.random.uniform(angle_key, tuple(shape), minval=1e-300, maxval=jnp.pi)
        wait, alpha = jax.random.exponential(wait_key, tuple(shape)), self.alpha
        spread = jnp.sin((1 - alpha) * angle) / (wait * jnp.sin(angle))
        return jnp.sin(alpha * angle) / jnp.sin(angle) * spread ** (1 / alpha - 1)


class _LogGamma(AbstractLaw):
    """The logarithm of a gamma variable with mean 1."""

    shape: Scalar

    def log_cf(self, u: ArrayLike) -> Transform:
        return log_gamma_ratio(self.shape, 1j * as_float(u, "u"))


class _LogStable(AbstractLaw):
    """log X for a positive stable X, from E X^s = Γ(1 - s / alpha) / Γ(1 - s)."""

    excess: Scalar  # 1 / alpha - 1

    def log_cf(self, u: ArrayLike) -> Transform:
        u = as_float(u, "u")
        z = -1j * self.excess * u
        return log_gamma_ratio(1 - 1j * u, z) + z * log_one_plus(0.0, -u)


class _Exponentiated(AbstractPositiveLaw):
    logarithm: AbstractLaw

    def log(self) -> AbstractLaw:
        return self.logarithm

    @property
    def error(self) -> Scalar:
        return self.logarithm.error

    def pdf(self, x: ArrayLike) -> Values:
        inside, log_x = _log_if_positive(x)
        return jnp.where(inside, self.logarithm.pdf(log_x) * jnp.exp(-log_x), 0.0)

    def cdf(self, x: ArrayLike) -> Values:
        inside, log_x = _log_if_positive(x)
        return jnp.where(inside, self.logarithm.cdf(log_x), 0.0)

    def survival(self, x: ArrayLike) -> Values:
        inside, log_x = _log_if_positive(x)
        return jnp.where(inside, self.logarithm.survival(log_x), 1.0)

    def quantile_at_score(self, z: ArrayLike) -> Values:
        return jnp.exp(jnp.minimum(self.logarithm.quantile_at_score(z), _LOG_RANGE))


def _log_if_positive(x: ArrayLike) -> tuple[jax.Array, Values]:
    x = jnp.minimum(as_float(x, "x"), 1e300)
    return ~(x <= 0), jnp.log(jnp.where(x <= 0, 1.0, x))
