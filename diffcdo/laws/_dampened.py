"""The dampened power law, and its special cases."""

from typing import ClassVar

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Float

from .._core.checks import as_float, require
from .._core.fusion import stored
from .._core.settings import DEFAULT_SETTINGS, Settings
from ._base import AbstractLaw, Moments, from_cumulants
from ._combined import Scaled
from ._special import box_cox, gamma_function, log_one_plus
from ._values import Scalar, Transform, Verdict, as_finite, as_parameter, as_positive

# Below this alpha, jumps are left uncompensated, which puts the spike or atom at exactly 0.
# The mean of uncompensated jumps diverges at alpha = 1, so for a larger alpha it is subtracted.
_COMPENSATED_ABOVE = 0.8
# The smallest standard deviation of the Brownian term, times the smaller `beta`, at which one
# table still reaches from the smoothed atom to the tails.
_SMOOTHING = 3e-11


class Jumps(AbstractLaw):
    """Dampened power-law jumps on each of the `sides` ±1, plus a normal term of this `variance`.

    With w = -iu side / beta, each side adds gamma Γ(-alpha) beta^alpha ((1 + w)^alpha - 1) to
    log cf (Wu 2006); compensated jumps subtract alpha w inside the bracket. The location is
    chosen to minimise rounding error. `variance` must be at least `smoothing_width` squared.
    """

    _finest: ClassVar[float] = 0.0
    alpha: Scalar
    sides: Float[Array, " side"]
    gamma: Float[Array, " side"]
    beta: Float[Array, " side"]
    variance: Scalar

    def log_cf(self, u: ArrayLike) -> Transform:
        u = as_float(u, "u")
        alpha, compensated = self.alpha, self.alpha > _COMPENSATED_ABOVE
        v = jnp.outer(-self.sides / self.beta, u)
        jumps = box_cox(alpha - compensated, log_one_plus(0.0, v))
        w = lax.complex(jnp.zeros_like(v), v)
        jumps = jumps + compensated * (w * (jumps - 1))
        weight = self._cumulant_by_side(2) * self.beta**2 / jnp.where(compensated, alpha, alpha - 1)
        weight = stored(weight)  # or XLA recomputes its derivative in alpha at every frequency
        total = sum(weight[side] * jumps[side] for side in range(self.sides.size))
        return jnp.reshape(total, u.shape) - self.variance * u**2 / 2

    def moments(self) -> Moments:
        compensated = self.alpha > _COMPENSATED_ABOVE
        mean = jnp.sum(self.sides * self.beta * self._cumulant_by_side(2))
        mean = jnp.where(compensated, 0.0, mean / jnp.where(compensated, 1.0, 1 - self.alpha))
        second, third, fourth = (self._cumulant_by_side(order).sum() for order in (2, 3, 4))
        return from_cumulants(mean, second + self.variance, third, fourth)

    def _cumulant_by_side(self, order: int) -> Float[Array, " side"]:
        size = self.gamma * self.beta ** (self.alpha - order) * gamma_function(order - self.alpha)
        return self.sides**order * size


def smoothing_width(beta: Float[Array, " side"]) -> Scalar:
    """The standard deviation of the vanishing Brownian term that smooths an atom or spike."""
    return lax.stop_gradient(_SMOOTHING / jnp.min(beta))


class DampenedPowerLaw(AbstractLaw):
    """Jumps with density gamma exp(-beta |x|) / |x|^(1 + alpha) on each side (Wu 2006).

    -1 <= `alpha` < 2. One `gamma` may be 0, for jumps on one side only. `diffusion` is the
    standard deviation of an added normal term. Below `alpha` = 0 the law has an atom, which
    the cdf spreads over a width of 3e-11 / beta.

    Args:
        alpha: The power, from -1 to below 2. A larger one makes small jumps more frequent.
        gamma_up, gamma_down: The intensities, from 0, of upward and downward jumps.
        beta_up, beta_down: The rates, above 0, at which each side's tail decays, per unit of X.
        diffusion: The standard deviation of the normal term, in units of X.
        mean: The mean of X.
    """

    alpha: Scalar
    gamma_up: Scalar
    gamma_down: Scalar
    beta_up: Scalar
    beta_down: Scalar
    diffusion: Scalar
    mean: Scalar

    def __init__(
        self,
        alpha: ArrayLike,
        gamma_up: ArrayLike,
        gamma_down: ArrayLike,
        beta_up: ArrayLike,
        beta_down: ArrayLike,
        *,
        diffusion: ArrayLike = 0.0,
        mean: ArrayLike = 0.0,
    ) -> None:
        self.alpha = as_parameter(alpha, "alpha")
        require(self.alpha, lambda x: (x >= -1) & (x < 2), "alpha is {}; it must lie in [-1, 2).")
        self.gamma_up = _not_negative(gamma_up, "gamma_up")
        self.gamma_down = _not_negative(gamma_down, "gamma_down")
        self.beta_up = as_positive(beta_up, "beta_up")
        self.beta_down = as_positive(beta_down, "beta_down")
        self.diffusion = _not_negative(diffusion, "diffusion")
        self.mean = as_finite(mean, "mean")

    def _is_defined(self) -> Verdict:
        sizes = jnp.stack([self.gamma_up, self.gamma_down, self.diffusion])
        is_damped = (self.beta_up > 0) & (self.beta_down > 0)
        return (self.alpha >= -1) & (self.alpha < 2) & (sizes.min() >= 0) & is_damped

    @staticmethod
    def cgmy(
        alpha: ArrayLike, gamma: ArrayLike, beta_up: ArrayLike, beta_down: ArrayLike
    ) -> "DampenedPowerLaw":
        """One `gamma` for both sides: C, G, M, Y are gamma, beta_down, beta_up, alpha.

        Args:
            alpha: The power, from -1 to below 2. A larger one makes small jumps more frequent.
            gamma: The intensity of the jumps, from 0.
            beta_up, beta_down: The rates, above 0, at which each side's tail decays, per unit of X.

        Returns:
            The law, with mean 0.
        """
        return DampenedPowerLaw(alpha, gamma, gamma, beta_up, beta_down)

    @staticmethod
    def variance_gamma(
        gamma: ArrayLike, beta_up: ArrayLike, beta_down: ArrayLike
    ) -> "DampenedPowerLaw":
        """`cgmy` at alpha = 0: the difference of two gamma variables.

        Args:
            gamma: The intensity of the jumps, from 0.
            beta_up, beta_down: The rates, above 0, at which each side's tail decays, per unit of X.

        Returns:
            The law, with mean 0.
        """
        return DampenedPowerLaw.cgmy(0.0, gamma, beta_up, beta_down)

    @staticmethod
    def double_exponential(
        gamma: ArrayLike, beta_up: ArrayLike, beta_down: ArrayLike
    ) -> "DampenedPowerLaw":
        """`cgmy` at alpha = -1: Poisson numbers of exponential jumps.

        Args:
            gamma: The intensity of the jumps, from 0.
            beta_up, beta_down: The rates, above 0, at which each side's tail decays, per unit of X.

        Returns:
            The law, with mean 0.
        """
        return DampenedPowerLaw.cgmy(-1.0, gamma, beta_up, beta_down)

    def _placed(self, *, smoothed: bool) -> Scaled:
        gamma = jnp.stack([self.gamma_up, self.gamma_down])
        beta = jnp.stack([self.beta_up, self.beta_down])
        variance = self.diffusion**2 + smoothed * smoothing_width(beta) ** 2
        jumps = Jumps(self.alpha, jnp.array([1.0, -1.0]), gamma, beta, variance)
        return Scaled(jumps, 1.0, self.mean - jumps.moments().mean)

    def log_cf(self, u: ArrayLike) -> Transform:
        return self._placed(smoothed=False).log_cf(u)

    def tabulate(self, settings: Settings = DEFAULT_SETTINGS) -> AbstractLaw:
        return self._placed(smoothed=True).tabulate(settings)

    def moments(self) -> Moments:
        return self._placed(smoothed=False).moments()._replace(mean=self.mean)


def _not_negative(value: ArrayLike, name: str) -> Scalar:
    array = as_finite(value, name)
    require(array, lambda x: x >= 0, f"{name} is {{}}; it must be 0 or more.")
    return array
