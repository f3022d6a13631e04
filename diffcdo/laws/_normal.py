"""The normal law."""

import math

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike

from .._core.checks import as_float
from ._base import AbstractTabulated, Moments
from ._values import Scalar, Transform, Values, Verdict, as_finite, as_point, as_positive


class Normal(AbstractTabulated):
    """The normal law.

    Args:
        mean: The mean.
        scale: The standard deviation, above 0.
    """

    mean: Scalar
    scale: Scalar

    def __init__(self, mean: ArrayLike = 0.0, scale: ArrayLike = 1.0) -> None:
        self.mean = as_finite(mean, "mean")
        self.scale = as_positive(scale, "scale")

    def _is_defined(self) -> Verdict:
        return self.scale > 0

    def log_cf(self, u: ArrayLike) -> Transform:
        u = as_float(u, "u")
        return lax.complex(-((self.scale * u) ** 2) / 2, self.mean * u)

    def pdf(self, x: ArrayLike) -> Values:
        return jnp.exp(-(self._reduced(x) ** 2)) / (self.scale * math.sqrt(2 * math.pi))

    def _tail(self, x: ArrayLike, *, upper: Array | bool) -> Values:
        return lax.erfc((2.0 * upper - 1.0) * self._reduced(x)) / 2

    def quantile_at_score(self, z: ArrayLike) -> Values:
        return self.mean + self.scale * as_point(z)

    def moments(self) -> Moments:
        return Moments(self.mean, self.scale**2, jnp.zeros(()), jnp.zeros(()))

    def _reduced(self, x: ArrayLike) -> Values:
        return (as_point(x) - self.mean) / (self.scale * math.sqrt(2))
