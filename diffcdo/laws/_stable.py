"""Stable laws: FFT inversion in the centre, and a power series in the tails."""

from collections.abc import Sequence
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, PRNGKeyArray

from .._core.checks import as_float, require
from .._core.normal import normal_cdf
from .._core.roots import increasing_root
from .._core.settings import DEFAULT_SETTINGS, Settings
from ._base import AbstractLaw, AbstractTabulated, Moments, Tabulated
from ._combined import Scaled
from ._inversion import invert
from ._special import box_cox, gamma_function, horner
from ._values import (
    LARGEST_SCORE,
    Scalar,
    Transform,
    Values,
    Verdict,
    as_finite,
    as_point,
    as_positive,
)

# The S1 location diverges at alpha = 1, so above this alpha the law is in S0 form (Nolan 1998).
_S0_ABOVE = 0.8
_TERMS = 8


class UnitStable(AbstractLaw):
    """A stable law of scale 1, located to minimise rounding error, plus a normal term."""

    _finest: ClassVar[float] = 0.0
    alpha: Scalar
    beta: Scalar
    variance: Scalar

    @property
    def offset(self) -> Scalar:
        """What to add to reach the S1 location 0."""
        shifted = (self.alpha > _S0_ABOVE) & (self.alpha != 1)
        return self.beta * jnp.tan(jnp.pi / 2 * jnp.where(shifted, self.alpha, 0.0))

    def log_cf(self, u: ArrayLike) -> Transform:
        u, excess = as_float(u, "u"), self.alpha - 1
        log_size = jnp.log(jnp.where(u == 0, 1.0, jnp.abs(u)))
        power = jnp.exp(excess * log_size)
        # (alpha - 1) tan(pi alpha / 2), which is smooth through alpha = 1.
        tangent_factor = -2 / jnp.pi * jnp.cos(jnp.pi / 2 * excess) / jnp.sinc(excess / 2)
        s0 = self.alpha > _S0_ABOVE
        phase = jnp.where(s0, box_cox(excess, log_size), power / jnp.where(s0, 1.0, excess))
        return lax.complex(
            -jnp.abs(u) * power - self.variance * u**2 / 2, self.beta * tangent_factor * u * phase
        )


class Stable(AbstractLaw):
    """The stable law in the S1 parametrisation: 0 < `alpha` <= 2 and -1 <= `beta` <= 1.

    log cf = -|scale u|^alpha (1 - i beta sign(u) tan(pi alpha / 2)) + iu location, with
    -(2/pi) log|u| for the tangent at `alpha` = 1, where S1 is discontinuous unless `beta` is 0.

    Args:
        alpha: The index. Smaller values give heavier tails, and 2 is the normal law.
        beta: The skew. At -1 only the lower tail is heavy.
        scale: Above 0, in units of X.
        location: In units of X. It is the mean if `alpha` is above 1.
    """

    alpha: Scalar
    beta: Scalar
    scale: Scalar
    location: Scalar

    def __init__(
        self,
        alpha: ArrayLike,
        beta: ArrayLike = 0.0,
        scale: ArrayLike = 1.0,
        location: ArrayLike = 0.0,
    ) -> None:
        self.alpha, self.beta = as_positive(alpha, "alpha"), as_finite(beta, "beta")
        require(self.alpha, lambda x: x <= 2, "alpha is {}; a stable law needs it at most 2.")
        require(self.beta, lambda x: abs(x) <= 1, "beta is {}; it must lie from -1 to 1.")
        self.scale, self.location = as_positive(scale, "scale"), as_finite(location, "location")

    def _is_defined(self) -> Verdict:
        return (self.alpha > 0) & (self.alpha <= 2) & (abs(self.beta) <= 1) & (self.scale > 0)

    @property
    def _unit(self) -> UnitStable:
        return UnitStable(self.alpha, self.beta, jnp.zeros(()))

    def _placed(self, unit: AbstractLaw) -> Scaled:
        drift = jnp.where(self.alpha == 1, 2 / jnp.pi * self.beta * jnp.log(self.scale), 0.0)
        return Scaled(unit, self.scale, self.location + self.scale * (self._unit.offset + drift))

    def log_cf(self, u: ArrayLike) -> Transform:
        return self._placed(self._unit).log_cf(u)

    def tabulate(self, settings: Settings = DEFAULT_SETTINGS) -> AbstractLaw:
        return self._placed(with_series_tails(self._unit, Tabulated(invert(self._unit, settings))))

    def moments(self) -> Moments:
        normal = self.alpha == 2
        one_sided = jnp.where(jnp.abs(self.beta) == 1, self.beta * jnp.inf, jnp.nan)
        mean = jnp.where(self.alpha > 1, self.location, one_sided)
        shape = jnp.where(normal, 0.0, jnp.nan)
        return Moments(mean, jnp.where(normal, 2 * self.scale**2, jnp.inf), shape, shape)

    def sample(self, key: PRNGKeyArray, shape: Sequence[int] = ()) -> Values:
        """The method of Chambers, Mallows and Stuck (1976)."""
        angle_key, wait_key = jax.random.split(key)
        angle = jnp.pi * (jax.random.uniform(angle_key, tuple(shape), minval=2.0**-53) - 0.5)
        wait, cosine = jax.random.exponential(wait_key, tuple(shape)), jnp.cos(angle)
        at_one = self.alpha == 1
        alpha = jnp.where(at_one, 1.5, self.alpha)
        zeta = self.beta * jnp.tan(jnp.pi * alpha / 2)
        turned = alpha * angle + jnp.arctan(zeta)
        spread = (jnp.cos(angle - turned) / wait) ** (1 / alpha - 1)
        general = jnp.sin(turned) * spread * (jnp.sqrt(1 + zeta**2) / cosine) ** (1 / alpha)
        lean = 1 + 2 / jnp.pi * self.beta * angle
        cauchy = lean * jnp.tan(angle) - 2 / jnp.pi * self.beta * jnp.log(wait * cosine / lean)
        unit = jnp.where(at_one, cauchy, general - self._unit.offset)
        return self._placed(self._unit).shift + self.scale * unit


class SeriesTails(AbstractTabulated):
    """A table, replaced from `cut` on each side of `origin` by a series in (cut / |x|)^alpha."""

    centre: Tabulated
    alpha: Scalar
    origin: Scalar
    cut: Scalar
    terms: Float[Array, "2 term"]  # the lower tail, then the upper; highest power first

    @property
    def error(self) -> Scalar:
        return self.centre.table.estimated_error

    def _tail(self, x: ArrayLike, *, upper: Array | bool) -> Values:
        far, right, tail = self._far_tail(as_point(x))
        series = jnp.where(right == upper, tail, 1 - tail)
        return jnp.where(far, series, self.centre._tail(x, upper=upper))

    def pdf(self, x: ArrayLike) -> Values:
        x = as_point(x)
        (far, upper, _), (_, _, slope) = jax.jvp(self._far_tail, (x,), (jnp.ones_like(x),))
        return jnp.where(far, jnp.where(upper, -slope, slope), self.centre.pdf(x))

    def quantile_at_score(self, z: ArrayLike) -> Values:
        z = jnp.clip(as_float(z, "z"), -LARGEST_SCORE, LARGEST_SCORE)
        upper, tail = z > 0, normal_cdf(-jnp.abs(z))
        terms = self._terms(upper)
        at_cut = horner(terms, jnp.ones_like(z))
        far = tail < at_cut
        share = jnp.where(far, tail / jnp.where(far, at_cut, 1.0), 1.0)
        # The series is its first term times a factor near 1: solve for that factor.
        factor = increasing_root(
            _series_residual, jnp.full_like(z, 0.5), jnp.full_like(z, 2.0), (terms, share, at_cut)
        )
        distance = self.cut * jnp.exp(jnp.minimum(-jnp.log(share * factor) / self.alpha, 600.0))
        beyond = self.origin + jnp.where(upper, distance, -distance)
        return jnp.where(far, beyond, self.centre.quantile_at_score(z))

    def _terms(self, upper: Bool[Array, "..."]) -> list[Values]:
        return [jnp.where(upper, high, low) for low, high in zip(*self.terms, strict=True)]

    def _far_tail(self, x: Values) -> tuple[Array, Array, Values]:
        far, upper = jnp.abs(x - self.origin) > self.cut, x > self.origin
        power = jnp.where(far, jnp.abs(x - self.origin) / self.cut, 1.0) ** -self.alpha
        return far, upper, power * horner(self._terms(upper), power)


def _series_residual(factor: Values, args: tuple[list[Values], Values, Values]) -> Values:
    terms, share, at_cut = args
    return factor * horner(terms, share * factor) - at_cut


def with_series_tails(unit: UnitStable, table: Tabulated) -> SeriesTails:
    """`table`, with tails from Bergström's (1952) series in the distance x from the S1 origin.

    With zeta = beta tan(pi alpha / 2) and y = sqrt(1 + zeta^2) / x^alpha, the probability beyond
    ±x is -(1/pi) Σ (-y)^k Γ(k alpha) / k! sin(k (pi alpha / 2 ± arctan zeta)), over k from 1.
    """
    alpha, order, sides = unit.alpha, np.arange(_TERMS, 0, -1)[None, :], np.array([[-1.0], [1.0]])
    # Near alpha = 1 the S1 origin diverges. There the first term alone is used, farther out.
    near_one = jnp.abs(alpha - 1) < 1e-4
    zeta = unit.beta * jnp.tan(jnp.pi / 2 * jnp.where(near_one, 0.0, alpha))
    size = lax.stop_gradient(jnp.where(near_one, 1e-8, jnp.clip(100 * 1e-13**alpha, 1e-4, 0.1)))
    factorials = np.cumprod(np.arange(1.0, _TERMS + 1))[None, ::-1]
    sines = jnp.sin(order * (jnp.pi * alpha / 2 + sides * jnp.arctan(zeta)))
    terms = -((-size) ** order) * gamma_function(order * alpha) / factorials * sines / np.pi
    terms = terms * jnp.where(near_one, 1 + sides * unit.beta, 1.0)
    heavy = (alpha < 2) & (sides * unit.beta > -1)
    cut = (jnp.sqrt(1 + zeta**2) / size) ** (1 / alpha)
    origin = jnp.where(near_one, 0.0, -unit.offset)
    return SeriesTails(table, alpha, origin, cut, jnp.where(heavy, terms, 0.0))
