"""The Marshall-Olkin copula."""

from typing import ClassVar, final

import jax.numpy as jnp

from ..._core.settings import Settings
from .._contract import UNIT, Curves, Scalar, parameter, register
from .._quadrature import SharedUniform
from ._factor import AbstractFactorModel, Limits, interior


@register
@final
class MarshallOlkin(AbstractFactorModel):
    """A share `alpha` of each name's hazard comes from one common shock, and the rest is its own.

    With a shared uniform U, a name defaults for certain if U > S^alpha, and otherwise with
    probability 1 - S^(1 - alpha). Equal names all go at once, which loads the senior tranches
    (Basaga 3.7.4).

    Args:
        alpha: The common share, as a decimal from 0 to 1.
    """

    name: ClassVar[str] = "marshall-olkin"
    alpha: Scalar = parameter(0.3, UNIT, typical=(0.05, 0.7))

    def conditional(self, time: Scalar, marginal: Curves, settings: Settings) -> SharedUniform:
        # Keep alpha above 0: the derivative at 0 needs the names ranked by default probability.
        log_survival, alpha = jnp.log1p(-marginal), interior(self.alpha)
        return SharedUniform(
            -jnp.expm1(alpha * log_survival), -jnp.expm1((1 - alpha) * log_survival)
        )

    def _tail_limits(self) -> Limits:
        return self.alpha, self.alpha == 1
