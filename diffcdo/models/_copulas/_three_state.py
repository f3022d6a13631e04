"""The three-state stochastic correlation copula."""

import dataclasses
from typing import ClassVar, final

from ..._core.normal import normal_score
from ..._core.settings import Settings
from .._contract import UNIT, Curves, Scalar, SpecialCases, correlation, parameter, register
from .._quadrature import Mixture, SharedUniform
from ._factor import AbstractFactorModel, Limits, interior
from ._gaussian import Gaussian, gaussian_factor


@register
@final
class ThreeState(AbstractFactorModel):
    """A Gaussian copula with a systemic state and an independent one.

    With probability `q_common` all names share one uniform and default together. Otherwise each
    name is independent with probability `q_own`, and else Gaussian at `rho`. Cheap, and often the
    best three-parameter fit (Burtschell, Gregory and Laurent 2007; Basaga 3.8.1).

    Args:
        rho: The correlation in the Gaussian state, as a decimal from 0 to 1.
        q_own: The probability that a name is independent, outside the systemic state.
        q_common: The probability of the systemic state.
    """

    name: ClassVar[str] = "three-state"
    rho: Scalar = correlation(0.4)
    q_own: Scalar = parameter(0.4, UNIT, typical=(0.05, 0.9))
    q_common: Scalar = parameter(0.1, UNIT, typical=(0.01, 0.4))

    def conditional(self, time: Scalar, marginal: Curves, settings: Settings) -> Mixture:
        gaussian = gaussian_factor(self.rho, normal_score(marginal))
        q_own = interior(self.q_own)
        partly_independent = dataclasses.replace(
            gaussian,
            probability=lambda score, name: (
                q_own * name[1] + (1 - q_own) * gaussian.probability(score, name[0])
            ),
            thresholds=(gaussian.thresholds, marginal),
            # Crossings of the Gaussian part alone give finer panels than those of the mixture.
            crossing=lambda level, name: gaussian.crossing(level, name[0]),
        )
        return Mixture(
            (1 - self.q_common, self.q_common),
            (partly_independent, SharedUniform(marginal)),
        )

    def _tail_limits(self) -> Limits:
        both = self.q_common + (1 - self.q_common) * (1 - self.q_own) ** 2 * (self.rho == 1)
        return both, both

    def special_cases(self) -> SpecialCases:
        return ((Gaussian(), lambda rho: {"rho": rho, "q_own": 0.0, "q_common": 0.0}),)
