"""The normal tempered stable copula with independent clocks."""

from collections.abc import Sequence
from typing import ClassVar, final

from ... import laws
from .._contract import Scalar, SpecialCases, correlation, parameter, register
from .._copulas import SKEW, STABILITY, TEMPERING, AbstractTemperedStable, Gaussian
from ._base import AbstractJumpModel, shares


@register
@final
class NTS(AbstractTemperedStable, AbstractJumpModel):
    """A split of the standard normal tempered stable process, at horizon 1.

    Brownian motion with drift `beta`, run on a tempered stable clock; the common part and each
    name have their own. Small `alpha` and `theta` give heavy tails, and `alpha` = 1 is the NIG
    family. It is the same copula at every date (Ehrler 3.2.2).

    Args:
        rho: The share of the process that is common to all names, from 0 to 1.
        alpha: The clock's index, between 0 and 2.
        theta: The clock's tempering, above 0. Smaller values give heavier tails.
        beta: The skew, with beta^2 < 2 theta / (2 - alpha).
    """

    name: ClassVar[str] = "nts"
    rho: Scalar = correlation()
    alpha: Scalar = parameter(1.4, STABILITY, typical=(0.5, 1.8))
    theta: Scalar = parameter(0.2, TEMPERING, typical=(0.03, 1.5))
    beta: Scalar = parameter(0.0, SKEW, typical=(-0.5, 0.5))

    def _laws(self, time: Scalar) -> Sequence[laws.AbstractLaw]:
        law = laws.NTS.standard(self.alpha, self.theta, self.beta)
        return [law.at_time(share)._driftless for share in shares(self.rho)]

    def special_cases(self) -> SpecialCases:
        return ((Gaussian(), lambda rho: {"rho": rho, "theta": 500.0, "beta": 0.0}),)
