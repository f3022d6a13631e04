"""Gaussian copulas on a random clock that all names share: Student's t and shared-clock NTS."""

from typing import ClassVar, final

import jax.numpy as jnp

from ... import laws
from ..._core.settings import Settings
from .._contract import Curves, Domain, Scalar, SpecialCases, correlation, parameter, register
from .._quadrature import SharedClock
from ._factor import AbstractFactorModel, Limits, loadings
from ._gaussian import Gaussian
from ._tempered import SKEW, STABILITY, TEMPERING, AbstractTemperedStable

_NORMAL_NU = 1e9
_FREEDOM = Domain(0.0, ends="(]", reach=(0.5, 1e4))


@register
@final
class StudentT(AbstractFactorModel):
    """The t copula: (sqrt(rho) Y + sqrt(1 - rho) e) / sqrt(W / nu), with one chi-squared W.

    Names cluster in both tails, even at `rho` = 0. `nu` is any number above 0, and infinity gives
    the Gaussian copula (Basaga 3.7.1).

    Args:
        rho: The correlation of two names' latent variables, as a decimal from 0 to 1.
        nu: The degrees of freedom.
    """

    name: ClassVar[str] = "student-t"
    allows_fillers: ClassVar[bool] = False  # the clock's nodes follow a mean over all names
    _smooth_paths: ClassVar[bool] = True
    rho: Scalar = correlation(0.25)
    nu: Scalar = parameter(8.0, _FREEDOM, typical=(3.0, 50.0))

    def conditional(self, time: Scalar, marginal: Curves, settings: Settings) -> SharedClock:
        shape = jnp.minimum(self.nu, _NORMAL_NU) / 2
        log_precision = laws.Gamma(shape, shape).log().tabulate(settings)
        return SharedClock(
            lambda score: -log_precision.quantile_at_score(-score),
            jnp.zeros(()),
            *loadings(self.rho),
            marginal,
            settings,
        )

    def _tail_limits(self) -> Limits:
        freedom = jnp.minimum(self.nu, 1e8) + 1
        point = jnp.sqrt(freedom * (1 - self.rho) / (1 + self.rho))
        both = 2 * laws.StudentT(freedom).cdf(-point)
        return both, both

    def special_cases(self) -> SpecialCases:
        return ((Gaussian(), lambda rho: {"rho": rho, "nu": 1e4}),)


@register
@final
class NTSShared(AbstractTemperedStable, AbstractFactorModel):
    """sqrt(rho) (beta (T - 1) + g sqrt(T) Y) + sqrt(1 - rho) sqrt(T) e, with one clock T.

    T is tempered stable with mean 1, and g gives the common part variance 1. Like the t copula,
    but skewed by `beta` and with all moments finite (Ehrler and Höchstötter, 3.2.1).

    Args:
        rho: The weight of the common part, as a decimal from 0 to 1.
        alpha: The clock's index, between 0 and 2.
        theta: The clock's tempering, above 0. Smaller values give heavier tails.
        beta: The skew, with beta^2 < 2 theta / (2 - alpha).
    """

    name: ClassVar[str] = "nts-shared"
    allows_fillers: ClassVar[bool] = False  # the clock's nodes follow a mean over all names
    _smooth_paths: ClassVar[bool] = True
    rho: Scalar = correlation(0.25)
    alpha: Scalar = parameter(1.2, STABILITY, typical=(0.5, 1.8))
    theta: Scalar = parameter(1.0, TEMPERING, typical=(0.1, 5.0))
    beta: Scalar = parameter(0.0, SKEW, typical=(-0.6, 0.6))

    def conditional(self, time: Scalar, marginal: Curves, settings: Settings) -> SharedClock:
        clock = laws.TemperedStableClock(self.alpha, self.theta).tabulate(settings)
        common, own = loadings(self.rho)
        normal = common * jnp.sqrt(1 - self.beta**2 * (2 - self.alpha) / (2 * self.theta))
        scale = jnp.sqrt(normal**2 + own**2)
        return SharedClock(
            lambda score: jnp.log(clock.quantile_at_score(score)),
            common * self.beta / scale,
            normal / scale,
            own / scale,
            marginal,
            settings,
        )

    def special_cases(self) -> SpecialCases:
        return ((Gaussian(), lambda rho: {"rho": rho, "alpha": 1.9, "theta": 1e3, "beta": 0.0}),)
