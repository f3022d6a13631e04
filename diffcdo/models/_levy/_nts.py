"""The normal tempered stable copula with independent clocks."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, final

from ... import laws
from .._contract import Domain, SpecialCases, correlation, parameter, register
from .._copulas import Gaussian
from ._base import AbstractJumpModel, Scalar, shares

_ALPHA, _THETA = Domain(0.0, 2.0), Domain(0.0, reach=(1e-3, 1e3))
_BETA = Domain(text="beta^2 < 2 theta / (2 - alpha)")


@register
@final
class NTS(AbstractJumpModel):
    """A split of the standard normal tempered stable process, at horizon 1.

    Brownian motion with drift `beta`, run on a tempered stable clock; the common part and each
    name have their own. Small `alpha` and `theta` give heavy tails, and `alpha` = 1 is the NIG
    family. It is the same copula at every date (Ehrler 3.2.2).
    """

    name: ClassVar[str] = "nts"
    rho: Scalar = correlation()
    alpha: Scalar = parameter(1.4, _ALPHA, typical=(0.5, 1.8))
    theta: Scalar = parameter(0.2, _THETA, typical=(0.03, 1.5))
    beta: Scalar = parameter(0.0, _BETA, typical=(-0.5, 0.5))

    def _laws(self, time: Scalar) -> Sequence[laws.AbstractLaw]:
        law = laws.NTS.standard(self.alpha, self.theta, self.beta)
        return [law.at_time(share)._driftless for share in shares(self.rho)]

    def domain_given(self, name: str, known: Mapping[str, Any]) -> Domain:
        if name == "beta" and {"alpha", "theta"} <= known.keys():
            limit = (2 * known["theta"] / (2 - known["alpha"])) ** 0.5
            return dataclasses.replace(_BETA, lower=-limit, upper=limit)
        if name == "theta" and {"alpha", "beta"} <= known.keys():
            return dataclasses.replace(_THETA, lower=known["beta"] ** 2 * (1 - known["alpha"] / 2))
        if name == "alpha" and {"theta", "beta"} <= known.keys():
            least = 2 - 2 * known["theta"] / (known["beta"] ** 2 + 1e-100)
            return dataclasses.replace(_ALPHA, lower=least * (least > 0))
        return super().domain_given(name, known)

    def special_cases(self) -> SpecialCases:
        return ((Gaussian(), lambda rho: {"rho": rho, "theta": 500.0, "beta": 0.0}),)
