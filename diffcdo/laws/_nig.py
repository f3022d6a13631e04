"""The normal inverse Gaussian law."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import ArrayLike, PRNGKeyArray

from .._core.checks import as_float, concrete
from .._core.errors import InputError
from ._base import AbstractLaw, Moments, Scalar, Transform, Values, as_finite, as_positive


class NIG(AbstractLaw):
    """Normal inverse Gaussian: tail decay `alpha`, asymmetry |`beta`| < `alpha`, scale `delta`.

    With g = sqrt(alpha^2 - beta^2), log cf = delta (g - sqrt(alpha^2 - (beta + iu)^2)) + iu mu.
    It is placed by its `mean`, which is mu + delta beta / g (Barndorff-Nielsen 1997).
    """

    alpha: Scalar
    beta: Scalar
    delta: Scalar
    mean: Scalar

    def __init__(
        self, alpha: ArrayLike, beta: ArrayLike, delta: ArrayLike, *, mean: ArrayLike = 0.0
    ) -> None:
        self.alpha, self.beta = _checked(alpha, beta)
        self.delta = as_positive(delta, "delta")
        self.mean = as_finite(mean, "mean")

    @staticmethod
    def standard(alpha: ArrayLike, beta: ArrayLike = 0.0) -> "NIG":
        """The NIG law with mean 0 and variance 1."""
        alpha, beta = _checked(alpha, beta)
        return NIG(alpha, beta, ((alpha - beta) * (alpha + beta)) ** 1.5 / alpha**2)

    @property
    def _gamma(self) -> Scalar:
        return jnp.sqrt((self.alpha - self.beta) * (self.alpha + self.beta))

    def log_cf(self, u: ArrayLike) -> Transform:
        u, gamma = as_float(u, "u"), self._gamma
        # Rationalised twice, so that nothing cancels as the law nears the normal.
        change = lax.complex(u**2, -2 * self.beta * u)
        inverse = 1 / (gamma + jnp.sqrt(gamma**2 + change))
        centred = (u + 1j * (self.beta / gamma) * change * inverse) * inverse
        return u * (1j * self.mean - self.delta * centred)

    def moments(self) -> Moments:
        tilt, activity = self.beta / self.alpha, self.delta * self._gamma
        variance = self.delta * self.alpha**2 / self._gamma**3
        kurtosis = 3 * (1 + 4 * tilt**2) / activity
        return Moments(self.mean, variance, 3 * tilt / jnp.sqrt(activity), kurtosis)

    def sample(self, key: PRNGKeyArray, shape: Sequence[int] = ()) -> Values:
        clock_key, normal_key = jax.random.split(key)
        average = self.delta / self._gamma
        clock = self.delta**2 * jax.random.wald(clock_key, average / self.delta**2, tuple(shape))
        noise = jnp.sqrt(clock) * jax.random.normal(normal_key, tuple(shape))
        return self.mean + self.beta * (clock - average) + noise


def _checked(alpha: ArrayLike, beta: ArrayLike) -> tuple[Scalar, Scalar]:
    alpha, beta = as_positive(alpha, "alpha"), as_finite(beta, "beta")
    known = concrete((alpha, beta))
    if known is not None and not abs(known[1]) < known[0]:
        raise InputError(f"beta is {known[1]:g}; its size must be below alpha, {known[0]:g}.")
    return alpha, beta
