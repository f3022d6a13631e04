"""Limits of tail dependence, for the models that have a formula."""

import jax
import jax.numpy as jnp
from jaxtyping import ArrayLike

from ... import laws
from ..._core.errors import NoSolutionError
from ._archimedean import AbstractArchimedean, Clayton, Frank, Gumbel
from ._double_t import DoubleT
from ._factor import AbstractFactorModel, loadings
from ._gaussian import Gaussian
from ._marshall_olkin import MarshallOlkin
from ._random_loadings import RandomFactorLoadings
from ._shared_clock import StudentT
from ._stochastic_correlation import StochasticCorrelation
from ._three_state import ThreeState

Limits = tuple[ArrayLike, ArrayLike]


def tail_limits(model: AbstractFactorModel) -> Limits:
    """The limits on the side of default and on the side of survival."""
    match model:
        case Gaussian(rho=rho):
            both = rho == 1
        case StudentT(rho=rho, nu=nu):
            freedom = jnp.minimum(nu, 1e8) + 1
            both = 2 * laws.StudentT(freedom).cdf(-jnp.sqrt(freedom * (1 - rho) / (1 + rho)))
        case DoubleT():
            both = _double_t(model)
        case ThreeState(rho=rho, q_own=q_own, q_common=q_common):
            both = q_common + (1 - q_common) * (1 - q_own) ** 2 * (rho == 1)
        case StochasticCorrelation(rho_low=low, rho_high=high, q=q):
            both = ((1 - q) * (low == 1) + q * (high == 1)) ** 2
        case RandomFactorLoadings() | Frank():
            both = 0.0
        case MarshallOlkin(alpha=alpha):
            return alpha, alpha == 1
        case Clayton(theta=theta):
            return _oriented(model, (2 ** (-1 / jnp.maximum(theta, 1e-9)), 0.0))
        case Gumbel(theta=theta):
            return _oriented(model, (0.0, 2 - 2 ** (1 / theta)))
        case _:
            raise NoSolutionError(
                f"No formula is known here for the limit of the {model.name} model's tail "
                "dependence. Give a finite level, such as 0.001."
            )
    return both, both


def _oriented(model: AbstractArchimedean, limits: Limits) -> Limits:
    return (limits[1], limits[0]) if model.on_survival else limits


def _double_t(model: DoubleT) -> ArrayLike:
    """A sum is extreme through its heavier part; equal tails share the blame by their scales."""
    common, own = loadings(model.rho)
    shared = jax.nn.sigmoid(jnp.minimum(model.nu_own, 1e8) * jnp.log(common / own))
    equal = (model.nu_common == model.nu_own) & jnp.isfinite(model.nu_own)
    limit = jnp.where(equal, shared, model.nu_common < model.nu_own)
    return jnp.where((model.rho == 0) | (model.rho == 1), model.rho, limit)
