"""The copula of the multivariate normal tempered stable law."""

from typing import ClassVar, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ... import laws
from ..._core.errors import InputError
from ..._core.settings import Settings
from .._contract import Curves, Scalar, parameter
from ._many_factors import CORRELATIONS, AbstractMatrixCopula, MatrixCopula
from ._tempered import SKEW, STABILITY, TEMPERING, AbstractTemperedStable


@final
class MatrixNTS(AbstractTemperedStable, AbstractMatrixCopula):
    """The copula of `laws.MultivariateNTS.standard`: a correlation matrix under one random clock.

    Choose it for heavy, skewed joint tails when correlations differ by pair. With one correlation
    for all pairs, `NTSShared` is the same copula and needs no simulation (Ehrler 2.3).

    Args:
        correlation: The correlation matrix of the names' normal parts, in the pool's order.
        alpha: The clock's index, between 0 and 2.
        theta: The clock's tempering, above 0. Smaller values give heavier tails.
        beta: The skew, one number or one for each name. Below 0, a fast clock brings defaults.
    """

    name: ClassVar[str] = "nts-matrix"
    nu: ClassVar[None] = None
    correlation: Float[Array, "name name"] = parameter(None, CORRELATIONS, held=True, array=True)
    alpha: Scalar = parameter(1.2, STABILITY, typical=(0.5, 1.8))
    theta: Scalar = parameter(1.0, TEMPERING, typical=(0.1, 5.0))
    beta: Float[Array, " *name"] = parameter(0.0, SKEW, typical=(-0.6, 0.6), array=True)
    counts_defaults: bool = eqx.field(static=True, init=False, default=False)

    def __post_init__(self) -> None:
        normal = MatrixCopula(self.correlation)
        self.counts_defaults, size = normal.counts_defaults, len(normal.correlation)
        if (shape := np.shape(self.beta)) not in ((), (size,)):
            raise InputError(f"beta has shape {shape}. Give one number, or {size}: one a name.")

    def on_clock(
        self, probability: Float[Array, "date curve"], scores: np.ndarray, settings: Settings
    ) -> tuple[Float[Array, "date curve"], Float[Array, " score"], Curves]:
        clock = laws.TemperedStableClock(self.alpha, self.theta)
        drift = jnp.atleast_1d(self.beta / jnp.sqrt(1 - self.beta**2 * clock.moments().variance))

        def thresholds(drift: Array, marginal: Array) -> Array:
            law = laws.NTS(self.alpha, self.theta, drift, mean=drift)  # drift T + sqrt(T) Z
            return law.tabulate(settings).quantile(marginal)

        # One table serves all the curves of a name, or all names if they share their skew.
        by_skew = probability.reshape(len(probability), -1, drift.size)
        found = jax.vmap(thresholds, (0, 2), 2)(drift, by_skew).reshape(probability.shape)
        log_precision = -jnp.log(clock.tabulate(settings).quantile_at_score(-scores))
        return found, log_precision, jnp.tile(drift, by_skew.shape[1])
