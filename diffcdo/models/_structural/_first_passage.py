"""The first-passage models of Hull, Predescu and White, and of Papenbrock and others."""

import dataclasses
from collections.abc import Collection
from typing import Any, ClassVar, Self, final

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from ..._core.checks import require_type
from ..._core.settings import Settings
from ...laws import AbstractLaw
from .._contract import Domain, Scalar, correlation, parameter, register
from .._copulas import AbstractTruncatedStable, loadings
from ._base import AbstractStructuralModel, Steps


def _falling_correlation() -> Any:
    return parameter(None, Domain(0.0, 1.0, "[)"), typical=(0.1, 0.8))


class AbstractFirstPassage(AbstractStructuralModel):
    """Steps sqrt(dt) (sqrt(rho) Y + sqrt(1 - rho) e), with Y and e from one law."""

    optional: ClassVar[tuple[str, ...]] = ("rho_bad",)
    rho: eqx.AbstractVar[Scalar]
    rho_bad: eqx.AbstractVar[Scalar | None]
    law: eqx.AbstractVar[AbstractLaw | None]

    def steps(
        self, periods: Float[Array, " date"], scores: Float[Array, " score"], settings: Settings
    ) -> tuple[Steps, Steps]:
        law = self.law
        unit = scores if law is None else law.tabulate(settings).quantile_at_score(scores)
        common, own = loadings(self.rho)
        if self.rho_bad is not None:
            bad, rest = loadings(self.rho_bad)
            common = jnp.where(unit < 0, own * bad / rest, common)
        return jnp.outer(jnp.sqrt(periods), common * unit), jnp.outer(jnp.sqrt(periods), own * unit)

    def freeing(self, names: Collection[str]) -> Self:
        if "rho_bad" in names and self.rho_bad is None:
            return dataclasses.replace(self, rho_bad=self.rho * (1 - 1e-9))
        return self


@register
@final
class FirstPassage(AbstractFirstPassage):
    """A walk with steps sqrt(dt) (sqrt(rho) Y + sqrt(1 - rho) e), which defaults at a barrier.

    Y and e are normal, or follow any standardised `law`. The walk is observed on payment dates,
    and its barriers are solved date by date to match each credit curve. `rho_bad`, if given, is
    the correlation of the steps in which Y falls. Dynamic, so it also prices options (Hull,
    Predescu and White 2005; Papenbrock 2).

    Args:
        rho: The correlation of two names' steps, as a decimal from 0 to 1.
        rho_bad: The same for steps in which the common part falls; by default `rho`.
        law: The law of Y and e, with mean 0 and variance 1; by default the normal.
    """

    name: ClassVar[str] = "first-passage"
    rho: Scalar = correlation()
    rho_bad: Scalar | None = _falling_correlation()
    law: AbstractLaw | None = None

    def __check_init__(self) -> None:
        if self.law is not None:
            require_type(self.law, AbstractLaw, "law", "diffcdo.laws.StudentT.standard(4)")

    def _is_defined(self) -> Array:
        return super()._is_defined() & (self.law is None or self.law._is_defined())

    @property
    def has_heavy_tails(self) -> bool:
        return self.law is not None or self.rho_bad is not None


@register
@final
class FirstPassageSTS(AbstractTruncatedStable, AbstractFirstPassage):
    """`FirstPassage` with standardised smoothly truncated stable steps.

    A stable centre of index `alpha`, skew `beta` and scale `sigma` gives jumps, common and own,
    which move value from the mezzanine to the senior tranches. The defaults are the paper's fit
    to iTraxx in April 2005 (Papenbrock 3.3.1).

    Args:
        rho: The correlation of two names' steps, as a decimal from 0 to 1.
        rho_bad: The same for steps in which the common part falls; by default `rho`.
        alpha: The stable centre's index, between 1 and 2. Smaller values give heavier tails.
        beta: Its skew, between -1 and 1.
        sigma: Its scale. Smaller values move the truncation outwards.
    """

    name: ClassVar[str] = "first-passage-sts"
    rho: Scalar = correlation(0.2565)
    alpha: Scalar = parameter(1.8834, Domain(1.0, 2.0), typical=(1.4, 1.9))
    beta: Scalar = parameter(0.0, Domain(-1.0, 1.0), typical=(-0.3, 0.3))
    sigma: Scalar = parameter(0.5873, Domain(0.0), typical=(0.25, 0.6))
    rho_bad: Scalar | None = _falling_correlation()
