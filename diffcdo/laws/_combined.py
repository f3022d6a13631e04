"""Laws made from other laws."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from .._core.checks import as_float
from .._core.errors import InputError
from .._core.settings import DEFAULT_SETTINGS, Settings
from ._base import AbstractLaw, Moments, from_cumulants, tabulate_all
from ._convolution import Convolution
from ._values import Scalar, Transform, Values, as_finite, as_point


class Scaled(AbstractLaw):
    """`scale` X + `shift`. A negative `scale` mirrors the law, and 0 leaves a point.

    Args:
        law: The law of X.
        scale: The factor on X.
        shift: What is added, in the units of the result.
    """

    law: AbstractLaw
    scale: Scalar
    shift: Scalar

    def __init__(self, law: AbstractLaw, scale: ArrayLike, shift: ArrayLike = 0.0) -> None:
        self.law = _checked(law)
        self.scale = as_finite(scale, "scale")
        self.shift = as_finite(shift, "shift")

    def log_cf(self, u: ArrayLike) -> Transform:
        u = as_float(u, "u")
        return self.law.log_cf(self.scale * u) + 1j * (self.shift * u)

    def tabulate(self, settings: Settings = DEFAULT_SETTINGS) -> "Scaled":
        return Scaled(self.law.tabulate(settings), self.scale, self.shift)

    @property
    def error(self) -> Scalar:
        return self.law.error

    def pdf(self, x: ArrayLike) -> Values:
        return self.law.pdf(self._reduced(x)) / jnp.abs(self._divisor)

    def cdf(self, x: ArrayLike) -> Values:
        return self.law._tail(self._reduced(x), upper=self.scale < 0)

    def survival(self, x: ArrayLike) -> Values:
        return self.law._tail(self._reduced(x), upper=self.scale >= 0)

    def quantile_at_score(self, z: ArrayLike) -> Values:
        z = as_float(z, "z")
        return self.shift + self.scale * self.law.quantile_at_score(self._sign * z)

    def moments(self) -> Moments:
        mean, variance, skewness, kurtosis = self.law.moments()
        mean = self.shift + self.scale * mean
        return Moments(mean, self.scale**2 * variance, self._sign * skewness, kurtosis)

    def sample(self, key: PRNGKeyArray, shape: Sequence[int] = ()) -> Values:
        return self.shift + self.scale * self.law.sample(key, shape)

    def _tail(self, x: ArrayLike, *, upper: Array | bool) -> Values:
        return self.law._tail(self._reduced(x), upper=upper ^ (self.scale < 0))

    def _point_with_tail(self, p: Values, *, side: ArrayLike) -> Values:
        return self.shift + self.scale * self.law._point_with_tail(p, side=self._sign * side)

    def _has_cf(self) -> bool:
        return self.law._has_cf()

    def _cf_error(self) -> Scalar:
        return self.law._cf_error()

    def _peak(self) -> tuple[Scalar, Scalar]:
        place, width = self.law._peak()
        return self.shift + self.scale * place, jnp.abs(self.scale) * width

    def _kinks(self) -> Float[Array, " kink"]:
        return self.shift + self.scale * self.law._kinks()

    @property
    def _sign(self) -> Scalar:
        return jnp.where(self.scale < 0, -1.0, 1.0)

    @property
    def _divisor(self) -> Scalar:
        return jnp.where(self.scale == 0, 1e-40, self.scale)

    def _reduced(self, x: ArrayLike) -> Values:
        return (as_point(x) - self.shift) / self._divisor


class Sum(AbstractLaw):
    """The sum of two independent variables.

    Args:
        first, second: Their laws.
    """

    first: AbstractLaw
    second: AbstractLaw

    def __init__(self, first: AbstractLaw, second: AbstractLaw) -> None:
        self.first, self.second = _checked(first), _checked(second)

    def log_cf(self, u: ArrayLike) -> Transform:
        return self.first.log_cf(u) + self.second.log_cf(u)

    def tabulate(self, settings: Settings = DEFAULT_SETTINGS) -> AbstractLaw:
        if self._has_cf():
            return super().tabulate(settings)
        first, second = tabulate_all([self.first, self.second], settings)
        return Convolution(first, second, settings)

    def moments(self) -> Moments:
        def cumulants(law: AbstractLaw) -> Float[Array, "4"]:
            mean, variance, skewness, kurtosis = law.moments()
            return jnp.stack([mean, variance, skewness * variance**1.5, kurtosis * variance**2])

        return from_cumulants(*(cumulants(self.first) + cumulants(self.second)))

    def sample(self, key: PRNGKeyArray, shape: Sequence[int] = ()) -> Values:
        first_key, second_key = jax.random.split(key)
        return self.first.sample(first_key, shape) + self.second.sample(second_key, shape)

    def _has_cf(self) -> bool:
        return self.first._has_cf() and self.second._has_cf()

    def _cf_error(self) -> Scalar:
        return self.first._cf_error() + self.second._cf_error()


def _checked(law: AbstractLaw) -> AbstractLaw:
    if not isinstance(law, AbstractLaw):
        raise InputError(f"Expected a law, such as diffcdo.laws.Normal(), not {law!r}.")
    return law
