"""The normal inverse Gaussian law."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import ArrayLike, PRNGKeyArray

from .._core.checks import as_float, concrete
from .._core.errors import InputError
from ._base import AbstractLaw, Moments
from ._inversion import LOG_NEGLIGIBLE, Frame
from ._values import Scalar, Transform, Values, Verdict, as_finite, as_positive


class NIG(AbstractLaw):
    """Normal inverse Gaussian: tail decay `alpha`, asymmetry |`beta`| < `alpha`, scale `delta`.

    With g = sqrt(alpha^2 - beta^2), log cf = delta (g - sqrt(alpha^2 - (beta + iu)^2)) + iu mu.
    It is placed by its `mean`, which is mu + delta beta / g (Barndorff-Nielsen 1997).

    Args:
        alpha: The rate of tail decay, above 0, per unit of X. Smaller values give heavier tails.
        beta: The asymmetry, smaller in size than `alpha`. Below 0 the lower tail is the heavier.
        delta: The scale, above 0, in units of X.
        mean: The mean of X.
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

    def _is_defined(self) -> Verdict:
        return (abs(self.beta) < self.alpha) & (self.delta > 0)

    @staticmethod
    def standard(alpha: ArrayLike, beta: ArrayLike = 0.0) -> "NIG":
        """The NIG law with mean 0 and variance 1.

        Args:
            alpha: The rate of tail decay, above 0, per unit of X. Smaller values give heavier
                tails.
            beta: The asymmetry, smaller in size than `alpha`. Below 0 the lower tail is the
                heavier.

        Returns:
            The law with the `delta` that gives variance 1.
        """
        alpha, beta = _checked(alpha, beta)
        return NIG(alpha, beta, ((alpha - beta) * (alpha + beta)) ** 1.5 / alpha**2)

    @property
    def _gamma(self) -> Scalar:
        return jnp.sqrt((self.alpha - self.beta) * (self.alpha + self.beta))

    def log_cf(self, u: ArrayLike) -> Transform:
        u, gamma, beta = as_float(u, "u"), self._gamma, self.beta
        # sqrt(alpha^2 - (beta + iu)^2) is a + ib. Real arithmetic compiles and runs several times
        # faster, and this form avoids cancellation as the law nears the normal.
        square = gamma**2 + u**2
        a = jnp.sqrt((jnp.sqrt(square**2 + (2 * beta * u) ** 2) + square) / 2)
        tilt = beta / a
        fall = self.delta * u**2 * (1 + tilt**2) / (a + gamma)
        return lax.complex(-fall, u * (self.mean - fall * tilt / gamma))

    def _frame(self) -> Frame:
        """The frequency at which log |cf| is `LOG_NEGLIGIBLE`, and the phase's slope there."""
        gamma, rise = self._gamma, -LOG_NEGLIGIBLE / self.delta
        a = gamma + rise
        u = jnp.sqrt(rise * (a + gamma) / (1 + (self.beta / a) ** 2))
        b = -self.beta * u / a
        phase_slope = self.delta * ((self.beta * a + u * b) / (a**2 + b**2) - self.beta / gamma)
        return Frame(self.mean + phase_slope, u, False)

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
