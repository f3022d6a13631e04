"""The Gaussian copula with random factor loadings."""

import math
from collections.abc import Mapping
from typing import Any, ClassVar, final

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._core.normal import normal_cdf, normal_score
from ..._core.roots import increasing_root
from ..._core.settings import Settings
from .._contract import Curves, Domain, Scalar, SpecialCases, parameter, register
from .._quadrature import SCORE_LIMIT, OneFactor, TwoFactor
from ._factor import AbstractFactorModel, Limits
from ._gaussian import Gaussian

_LOADING = Domain(0.0, ends="[)", text="[0, inf) with Var(a(Y) Y) < 1")
_SWITCH = Domain(reach=(0.0, 4.0))
_TINY = 1e-12
_BEYOND = SCORE_LIMIT + 1


@register
@final
class RandomFactorLoadings(AbstractFactorModel):
    """a(Y) Y + v e + m, with a = `loading_bad` for Y <= `theta`, and else `loading_good`.

    Names couple more strongly in bad times. v and m give mean 0 and variance 1, so a loading may
    exceed 1 as long as Var(a(Y) Y) < 1 (Andersen and Sidenius 2005; Basaga 3.8.3).

    Args:
        loading_bad, loading_good: The loadings on Y, from 0. A correlation is their square.
        theta: The value of the standard normal Y at which the loading switches.
    """

    name: ClassVar[str] = "rfl"
    loading_bad: Scalar = parameter(0.8, _LOADING, typical=(0.5, 1.2))
    loading_good: Scalar = parameter(0.4, _LOADING, typical=(0.1, 0.7))
    theta: Scalar = parameter(-1.8, _SWITCH, typical=(-2.8, -0.5))

    def conditional(self, time: Scalar, marginal: Curves, settings: Settings) -> TwoFactor:
        theta = jnp.clip(self.theta, -_BEYOND, _BEYOND)
        loading = jnp.stack([self.loading_bad, self.loading_good]) + _TINY
        own = jnp.sqrt(1 - _variance(self.loading_bad, self.loading_good, theta) + _TINY)
        threshold = _thresholds(loading, own, theta, marginal, settings)

        def on_the_side_of(score: Array) -> OneFactor:
            bad = score <= theta
            common = jnp.where(bad, *loading)
            return OneFactor(
                probability=lambda score, limit: normal_cdf((limit - common * score) / own),
                thresholds=threshold,
                crossing=lambda level, limit: (limit - own * normal_score(level)) / common,
                within=(jnp.where(bad, -_BEYOND, theta), jnp.where(bad, theta, _BEYOND)),
            )

        sides = np.array([-1.0, 1.0])
        return TwoFactor(on_the_side_of, theta + sides, normal_cdf(-sides * theta))

    def declarations(self) -> dict[str, Mapping[str, Any]]:
        # Given theta, each loading's domain is an interval. The reverse does not hold.
        declared = super().declarations()
        return {"theta": declared["theta"]} | declared

    def domain_given(self, name: str, known: Mapping[str, Any]) -> Domain:
        bad, good = (known.get(side, 0.0) for side in ("loading_bad", "loading_good"))
        if name == "theta":
            return _switch_domain(bad, good) if known.keys() - {name} else _SWITCH
        if "theta" not in known:
            return _LOADING
        in_bad, shared, in_good = _variance_terms(known["theta"])
        mine, theirs, other = (
            (in_bad, in_good, good) if name == "loading_bad" else (in_good, in_bad, bad)
        )
        room, cross = 1 - theirs * other**2, shared * other
        upper = room / (cross + (cross**2 + mine * room + 1e-100) ** 0.5)
        return Domain(0.0, upper, "[)")

    def _tail_limits(self) -> Limits:
        return 0.0, 0.0

    def special_cases(self) -> SpecialCases:
        return ((Gaussian(), lambda rho: {"loading_bad": rho**0.5, "loading_good": rho**0.5}),)


def _variance_terms(theta: Any) -> tuple[Any, Any, Any]:
    """A, B and C in Var(a(Y) Y) = A bad^2 + 2 B bad good + C good^2. NumPy in, NumPy out."""
    traced = isinstance(theta, jax.Array)
    erfc, exp = (jax.lax.erfc, jnp.exp) if traced else (np.vectorize(math.erfc), np.exp)
    density = exp(-(theta**2) / 2) / math.sqrt(2 * math.pi)
    below, above = (erfc(side * theta / math.sqrt(2)) / 2 for side in (-1, 1))
    return below - density * (theta + density), density**2, above + density * (theta - density)


def _variance(bad: Any, good: Any, theta: Any) -> Any:
    in_bad, shared, in_good = _variance_terms(theta)
    return in_bad * bad**2 + 2 * shared * bad * good + in_good * good**2


def _switch_domain(bad: Any, good: Any) -> Domain:
    """The interval of theta with Var(a(Y) Y) < 1, on the side where the larger loading is rare."""
    grid = np.linspace(-_SWITCH.reach[1], _SWITCH.reach[1], 801)
    xp: Any = jnp if isinstance(bad + good, jax.Array) else np
    too_large = _variance(bad, good, grid) >= 1
    upper = xp.where(too_large & (bad > good), grid - 0.01, grid[-1]).min()
    lower = xp.where(too_large & (bad <= good), grid + 0.01, grid[0]).max()
    return Domain(xp.minimum(lower, upper - 0.01), xp.maximum(upper, lower + 0.01), "[]")


def _thresholds(
    loading: Float[Array, "2"],
    own: Scalar,
    theta: Scalar,
    default_probability: Curves,
    settings: Settings,
) -> Curves:
    """Quantiles of a(Y) Y + v e, by Newton's method on its cdf (Andersen and Sidenius 2005).

    With d^2 = a^2 + v^2 for each loading a, and B(a) the bivariate normal cdf at (theta, x / d)
    with correlation a / d, the cdf at x is B(bad) + Φ(x / d_good) - B(good). Each B is Plackett's
    (1954) integral over the angle acos(correlation), taken in the logarithm of that angle.
    """
    points, weights = np.polynomial.legendre.leggauss(settings.count(40))
    span = jnp.log(np.pi / 2 / jnp.arctan2(own, loading))[:, None, None]
    angle = np.pi / 2 * jnp.exp(-span * (points[None, :, None] + 1) / 2)
    mass = (
        np.array([1.0, -1.0])[:, None, None] * weights[None, :, None] * span * angle / (4 * np.pi)
    )

    def residual(threshold: Array, args: tuple[Array, ...]) -> Array:
        theta, deviation, mass, apart, together, target = args
        score = threshold[None, :] / deviation[:, None]
        independent = normal_cdf(np.array([1.0, -1.0]) * theta) @ normal_cdf(score)
        exponent = apart * (score[:, None] - theta) ** 2 + together * score[:, None] * theta
        return independent + jnp.sum(mass * jnp.exp(-exponent), axis=(0, 1)) - target

    deviation = jnp.sqrt(loading**2 + own**2)
    shape = (mass, 0.5 / jnp.sin(angle) ** 2, 1 / (1 + jnp.cos(angle)))
    end = jnp.full_like(default_probability, 9.0) * deviation.max()
    args = (theta, deviation, *shape, default_probability)
    guess = normal_score(default_probability)
    return increasing_root(residual, -end, end, args, guess=guess, tolerance=1e-11)
