"""The smoothly truncated stable copula."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import Any, ClassVar, Self, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float

from ... import laws
from ..._core.checks import concrete
from ..._core.errors import InputError
from ..._core.normal import normal_cdf
from ..._core.settings import Settings
from ...laws import Convolution
from .._contract import (
    AbstractModel,
    Curves,
    Domain,
    Scalar,
    SpecialCases,
    correlation,
    parameter,
    register,
)
from .._quadrature import OneFactor
from ._additive import AbstractAdditiveModel, additive_factor
from ._factor import loadings
from ._gaussian import Gaussian

_SEARCHED_ALPHA = Domain(1.02, 1.999)
# A fit keeps the two truncation points within a factor of about exp(2 * this) of each other.
_MAX_ASYMMETRY = 4.0


class AbstractTruncatedStable(AbstractModel):
    """The parameters of a standardised STS law, with fit ranges within which the law exists."""

    alpha: eqx.AbstractVar[Scalar]
    beta: eqx.AbstractVar[Scalar]
    sigma: eqx.AbstractVar[Scalar]

    @property
    def law(self) -> laws.STS:
        """The standardised law."""
        return laws.STS(self.alpha, self.beta, self.sigma)

    def check(self) -> None:
        super().check()
        known = concrete((self.alpha, self.beta, self.sigma))
        if known is not None:
            _require_law(*known.tolist())

    def _is_defined(self) -> Array:
        low, high = laws.STS.sigma_range(self.alpha, self.beta)
        return super()._is_defined() & (low <= self.sigma) & (self.sigma <= high)

    def at_positions(self, positions: Mapping[str, Float[ArrayLike, "..."]]) -> Self:
        known = self._others(positions)
        for name in self._in_declared_order(positions):
            known[name] = self._search_domain(name, known).at(positions[name])
        return self.replace(**{name: known[name] for name in positions})

    def positions(self, values: Mapping[str, Any]) -> dict[str, np.ndarray]:
        known, positions = jax.tree.map(np.asarray, self._others(values)), {}
        for name in self._in_declared_order(values):
            domain = self._search_domain(name, known, np)
            positions[name] = np.asarray(domain.position(np.asarray(values[name]), np))
            known[name] = domain.at(positions[name], np)
        return {name: positions[name] for name in values}

    def holding(self, values: Mapping[str, Any]) -> Self:
        try:
            return self.replace(**values)
        except InputError:
            known = dict(values)
            for name in ("alpha", "beta", "sigma"):
                if name not in values:
                    known[name] = self._search_domain(name, known).at(0.5)
            return self.replace(**known)

    def _in_declared_order(self, names: Mapping[str, Any]) -> list[str]:
        return [name for name in self.declarations() if name in names]

    def _search_domain(self, name: str, known: Mapping[str, Any], xp: Any = jnp) -> Domain:
        """The part of a parameter's domain that a fit covers."""
        if name == "alpha" and "beta" in known:
            least = 1 + xp.arctanh(xp.abs(known["beta"])) / _MAX_ASYMMETRY
            return dataclasses.replace(_SEARCHED_ALPHA, lower=xp.clip(least, 1.02, 1.99))
        if name == "alpha":
            return _SEARCHED_ALPHA
        if name == "beta":
            limit = xp.tanh(_MAX_ASYMMETRY * (known["alpha"] - 1))
            return Domain(-limit, limit)
        if name == "sigma":
            low, high = xp.asarray(laws.STS.sigma_range(known["alpha"], known["beta"]))
            return Domain(low + 0.01 * (high - low), high - 0.002 * (high - low))
        return self.domain_given(name, known)


@functools.lru_cache(maxsize=256)
def _require_law(alpha: float, beta: float, sigma: float) -> None:
    laws.STS(alpha, beta, sigma)


@register
@final
class STS(AbstractTruncatedStable, AbstractAdditiveModel):
    """sqrt(rho) Y + sqrt(1 - rho) e, with standardised smoothly truncated stable laws.

    A stable centre of index `alpha`, skew `beta` and scale `sigma`, with normal tails: heavy
    tails where they matter, and a finite variance. A smaller `sigma` moves the truncation
    outwards. The law of the sum comes from convolution (Schmitz; Papenbrock 3.3).

    Args:
        rho: The correlation of two names' latent variables, as a decimal from 0 to 1.
        alpha: The stable centre's index, between 1 and 2. Smaller values give heavier tails.
        beta: Its skew, between -1 and 1.
        sigma: Its scale. Smaller values move the truncation outwards.
    """

    name: ClassVar[str] = "sts"
    _smooth_paths: ClassVar[bool] = True
    rho: Scalar = correlation()
    alpha: Scalar = parameter(1.5, Domain(1.0, 2.0), typical=(1.2, 1.85))
    beta: Scalar = parameter(0.0, Domain(-1.0, 1.0), typical=(-0.3, 0.3))
    sigma: Scalar = parameter(0.4, Domain(0.0), typical=(0.15, 0.55))

    def parts(self, time: Scalar) -> tuple[laws.AbstractLaw, laws.AbstractLaw]:
        common, own = loadings(self.rho)
        return laws.Scaled(self.law, common), laws.Scaled(self.law, own)

    def conditional(self, time: Scalar, marginal: Curves, settings: Settings) -> OneFactor:
        law = self.law.tabulate(settings)
        common, own = (laws.Scaled(law, loading) for loading in loadings(self.rho))
        # The panels must shrink with a loading, so they keep that derivative. Their derivative in
        # the law's shape would change no integral, and is slow to compile.
        guides: Any = [laws.Scaled(lax.stop_gradient(law), part.scale) for part in (common, own)]
        thresholds = Convolution(common, own, settings, guides).quantile(marginal)
        # The law has a kink where each normal tail begins.
        centre = jnp.append(0.5, normal_cdf(law.scores)) if marginal.size <= 4 else 0.5
        return additive_factor(common, own, thresholds, centre=centre, breaks=law.scores)

    def special_cases(self) -> SpecialCases:
        return (
            (Gaussian(), lambda rho: {"rho": rho, "alpha": 1.998, "beta": 0.0, "sigma": 0.706}),
        )
