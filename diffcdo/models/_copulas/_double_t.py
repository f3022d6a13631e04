"""The double t copula."""

from typing import ClassVar, final

from jaxtyping import Array, Float

from ...laws import AbstractLaw, Scaled, StudentT
from .._contract import Domain, SpecialCases, correlation, parameter, register
from ._additive import AbstractAdditiveModel
from ._factor import loadings
from ._gaussian import Gaussian

_FINITE_VARIANCE = Domain(2.0, ends="(]", reach=(1e-3, 1e4))


@register
@final
class DoubleT(AbstractAdditiveModel):
    """sqrt(rho) Y + sqrt(1 - rho) e, with unit-variance Student's t laws (Hull and White 2004).

    The simplest heavy-tailed repair of the Gaussian. The degrees of freedom are any real numbers
    above 2, and infinity gives the normal.
    """

    name: ClassVar[str] = "double-t"
    _smooth_paths: ClassVar[bool] = True
    rho: Float[Array, ""] = correlation()
    nu_common: Float[Array, ""] = parameter(4.0, _FINITE_VARIANCE, typical=(2.1, 20.0))
    nu_own: Float[Array, ""] = parameter(4.0, _FINITE_VARIANCE, typical=(2.1, 20.0))

    def parts(self, time: Float[Array, ""]) -> tuple[AbstractLaw, AbstractLaw]:
        common, own = loadings(self.rho)
        return (
            Scaled(StudentT.standard(self.nu_common), common),
            Scaled(StudentT.standard(self.nu_own), own),
        )

    def special_cases(self) -> SpecialCases:
        return ((Gaussian(), lambda rho: {"rho": rho, "nu_common": 1e4, "nu_own": 1e4}),)
