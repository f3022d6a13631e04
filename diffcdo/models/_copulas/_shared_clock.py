"""Gaussian copulas on a random clock that all names share: Student's t and shared-clock NTS."""

import dataclasses
from collections.abc import Mapping
from typing import Any, ClassVar, final

import jax.numpy as jnp
from jaxtyping import Array, Float

from ..._core.settings import Settings
from ...laws import Gamma, TemperedStableClock
from .._contract import Domain, SpecialCases, correlation, parameter, register
from .._quadrature import SharedClock
from ._factor import AbstractFactorModel, loadings
from ._gaussian import Gaussian

_NORMAL_NU = 1e9
_FREEDOM = Domain(0.0, ends="(]", reach=(0.5, 1e4))
_STABILITY = Domain(0.0, 2.0)
_TEMPERING = Domain(0.0, reach=(1e-3, 1e3))
_SKEW = Domain(text="beta^2 < 2 theta / (2 - alpha)")


@register
@final
class StudentT(AbstractFactorModel):
    """The t copula: (sqrt(rho) Y + sqrt(1 - rho) e) / sqrt(W / nu), with one chi-squared W.

    Names cluster in both tails, even at `rho` = 0. `nu` is any number above 0, and infinity gives
    the Gaussian copula (Basaga 3.7.1).
    """

    name: ClassVar[str] = "student-t"
    _smooth_paths: ClassVar[bool] = True
    rho: Float[Array, ""] = correlation(0.25)
    nu: Float[Array, ""] = parameter(8.0, _FREEDOM, typical=(3.0, 50.0))

    def conditional(
        self,
        time: Float[Array, ""],
        default_probability: Float[Array, " curve"],
        settings: Settings,
    ) -> SharedClock:
        shape = jnp.minimum(self.nu, _NORMAL_NU) / 2
        log_precision = Gamma(shape, shape).log().tabulate(settings)
        return SharedClock(
            lambda score: -log_precision.quantile_at_score(-score),
            jnp.zeros(()),
            *loadings(self.rho),
            default_probability,
            settings,
        )

    def special_cases(self) -> SpecialCases:
        return ((Gaussian(), lambda rho: {"rho": rho, "nu": 1e4}),)


@register
@final
class NTSShared(AbstractFactorModel):
    """sqrt(rho) (beta (T - 1) + g sqrt(T) Y) + sqrt(1 - rho) sqrt(T) e, with one clock T.

    T is tempered stable with mean 1, and g gives the common part variance 1. Like the t copula,
    but skewed by `beta` and with all moments finite (Ehrler and Höchstötter, 3.2.1).
    """

    name: ClassVar[str] = "nts-shared"
    _smooth_paths: ClassVar[bool] = True
    rho: Float[Array, ""] = correlation(0.25)
    alpha: Float[Array, ""] = parameter(1.2, _STABILITY, typical=(0.5, 1.8))
    theta: Float[Array, ""] = parameter(1.0, _TEMPERING, typical=(0.1, 5.0))
    beta: Float[Array, ""] = parameter(0.0, _SKEW, typical=(-0.6, 0.6))

    def conditional(
        self,
        time: Float[Array, ""],
        default_probability: Float[Array, " curve"],
        settings: Settings,
    ) -> SharedClock:
        clock = TemperedStableClock(self.alpha, self.theta).tabulate(settings)
        common, own = loadings(self.rho)
        normal = common * jnp.sqrt(1 - self.beta**2 * (2 - self.alpha) / (2 * self.theta))
        scale = jnp.sqrt(normal**2 + own**2)
        return SharedClock(
            lambda score: jnp.log(clock.quantile_at_score(score)),
            common * self.beta / scale,
            normal / scale,
            own / scale,
            default_probability,
            settings,
        )

    def domain_given(self, name: str, known: Mapping[str, Any]) -> Domain:
        if not {"alpha", "theta", "beta"} - {name} <= known.keys():
            return super().domain_given(name, known)
        if name == "beta":
            limit = (2 * known["theta"] / (2 - known["alpha"])) ** 0.5
            return dataclasses.replace(_SKEW, lower=-limit, upper=limit)
        if name == "theta":
            return dataclasses.replace(
                _TEMPERING, lower=known["beta"] ** 2 * (2 - known["alpha"]) / 2
            )
        if name == "alpha":
            lowest = 2 - 2 * known["theta"] / (known["beta"] ** 2 + 1e-100)
            return dataclasses.replace(_STABILITY, lower=lowest * (lowest > 0))
        return super().domain_given(name, known)

    def special_cases(self) -> SpecialCases:
        return ((Gaussian(), lambda rho: {"rho": rho, "alpha": 1.9, "theta": 1e3, "beta": 0.0}),)
