"""Recovery that falls smoothly as the economy worsens."""

from typing import ClassVar, final

import jax.numpy as jnp
from jaxtyping import Array

from .._contract import Curves, Domain, Request, Scalar, Scenarios, parameter
from ._base import NEVER, AbstractRecoveryModel, mean_recovery
from ._rules import register_rule


@register_rule
@final
class AmraouiHitier(AbstractRecoveryModel):
    """Recovery that falls toward `recovery_min` in bad states, for any factor model.

    A name's conditional expected loss is (1 - recovery_min) times the model's conditional
    default probability at F (1 - R) / (1 - recovery_min) (Amraoui and Hitier 2008). A name whose
    R is below `recovery_min` keeps its fixed recovery.

    Args:
        model: The model of defaults.
        recovery_min: The recovery in the worst states, as a decimal.
    """

    recovery_model: ClassVar[str] = "amraoui-hitier"
    recovery_min: Scalar = parameter(0.0, Domain(0.0, 1.0, "[)"), typical=(0.0, 0.3))

    def bands(self, recovery: Curves) -> tuple[Array, Array]:
        worst = 1 - jnp.where(recovery < self.recovery_min, recovery, self.recovery_min)
        ones = jnp.ones_like(worst)
        return jnp.stack([ones, (1 - recovery) / worst]), jnp.stack([0 * ones, worst])

    def split(self, inner: Scenarios, request: Request) -> Scenarios:
        probability, marked_down = jnp.split(inner.probability, 2, axis=2)
        possible = probability > NEVER
        ratio = marked_down / jnp.where(possible, probability, 1.0)
        # Far in a tabulated tail, rounding can put the two probabilities in the wrong order.
        ratio = jnp.where(possible & (ratio < 1 + 1e-9), jnp.where(ratio < 0, 0.0, ratio), 1.0)
        worst = self.bands(mean_recovery(request))[1][1]
        return Scenarios(inner.weights, probability, worst[None, None, :] * ratio, inner.resolved)

    def _fixed_recovery(self) -> dict[str, float]:
        return {"recovery_min": 0.35}
