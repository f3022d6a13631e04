"""Gaussian and t copulas with several factors, or a whole correlation matrix."""

import abc
from typing import ClassVar, final

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from ... import laws
from ..._core.checks import concrete
from ..._core.errors import InputError
from ..._core.matrices import ROUNDING, check_correlation, is_correlation
from ..._core.normal import normal_cdf, normal_score
from ..._core.settings import Settings
from .._contract import Curves, Domain, Request, Sampler, Scalar, Scenarios, parameter
from .._quadrature import oversample_low
from ._factor import interior
from ._simulated import (
    LAST_SCORE,
    AbstractSimulatedModel,
    between_scores,
    with_derivative_if,
    without_derivative,
)

CORRELATIONS = Domain(-1 - ROUNDING, 1 + ROUNDING, "[]")
_SIGNED = Domain(-1.0, 1.0, "[]")
_DEGREES = Domain(0.0, reach=(0.5, 1e3))
# Below this idiosyncratic variance, the common factors all but decide whether a name defaults.
_LEAST_OWN = 1e-4
_COUNTED = (
    "The common factors decide some names alone, as under a singular correlation matrix, so the "
    "simulation counts defaults and has no derivative."
)


class AbstractManyFactorCopula(AbstractSimulatedModel):
    """Normal latent variables, over sqrt(W / nu) with one chi-squared W if `nu` is given.

    Attributes:
        counts_defaults: Whether the factors decide some name alone, so that there is no derivative.
            It is worked out when the model is built.
    """

    nu: eqx.AbstractVar[Scalar | None]
    counts_defaults: eqx.AbstractVar[bool]

    @abc.abstractmethod
    def factors(self) -> tuple[Float[Array, "name factor"], Float[Array, " name"]]:
        """Each name's loadings on independent normal factors, and its idiosyncratic variance."""

    @property
    def differs_by_name(self) -> bool:
        return True

    def on_clock(
        self, probability: Float[Array, "date curve"], scores: np.ndarray, settings: Settings
    ) -> tuple[Float[Array, "date curve"], Array | None, Curves | None]:
        """Thresholds of drift T + sqrt(T) Z, -log T at its normal `scores`, and any drift."""
        if self.nu is None:
            return normal_score(probability), None, None
        thresholds = laws.StudentT(self.nu).tabulate(settings).quantile(probability)
        clock = laws.Gamma(self.nu / 2, self.nu / 2).log().tabulate(settings)
        return thresholds, clock.quantile_at_score(scores), None

    def sampler(self, request: Request) -> Sampler:
        loadings, own = self.factors()
        probability, (size, count) = interior(request.default_probability), loadings.shape
        if size != request.size:
            raise InputError(
                f"The {self.name} model describes {size} names, and the pool has {request.size} "
                "that have not defaulted. Give one row for each, in the pool's order."
            )
        scores = np.linspace(-LAST_SCORE, LAST_SCORE, request.settings.count(4096))
        thresholds, log_clock, drift = self.on_clock(probability, scores, request.settings)
        if self.counts_defaults:
            thresholds, loadings = without_derivative((thresholds, loadings), _COUNTED)
        smooth = own.min() >= _LEAST_OWN
        thresholds, loadings = (with_derivative_if(smooth, x) for x in (thresholds, loadings))
        # A recovery rule passes several curves for each name.
        repeats = probability.shape[1] // size
        loadings, scale = jnp.tile(loadings, (repeats, 1)), jnp.tile(lax.rsqrt(own), repeats)
        market = loadings.sum(axis=0)
        market = market * lax.rsqrt(market @ market + 1e-60)

        def draw(uniforms: Array) -> Scenarios:
            # The first uniform moves the pool as a whole, and the second is the clock's.
            level, weights = oversample_low(uniforms[:, 0])
            factors = normal_score(uniforms[:, -count:])
            factors += jnp.outer(normal_score(level) - factors @ market, market)
            limits = thresholds[:, None, :]
            if log_clock is not None:
                level, ratios = oversample_low(uniforms[:, 1])
                stretch = jnp.exp(between_scores(log_clock, normal_score(level)) / 2)
                limits, weights = limits * stretch[None, :, None], weights * ratios
                if drift is not None:
                    limits -= jnp.outer(1 / stretch, drift)[None]
            conditional = normal_cdf((limits - (factors @ loadings.T)[None]) * scale[None, None, :])
            return Scenarios(jnp.broadcast_to(weights, conditional.shape[:2]), conditional)

        return Sampler(draw, count + 1 + (log_clock is not None), probability.size)


@final
class MultiFactorCopula(AbstractManyFactorCopula):
    """The Gaussian copula with `loadings[name, factor]` on independent factors, such as sectors.

    Two names' correlation is the product of their rows. With `nu` it is the t copula.

    Args:
        loadings: A row for each name in the pool's order, whose squares add up to at most 1.
        nu: The degrees of freedom of the t copula, above 0, or None for the Gaussian.
    """

    name: ClassVar[str] = "multi-factor"
    loadings: Float[Array, "name factor"] = parameter(None, _SIGNED, held=True, array=True)
    nu: Scalar | None = parameter(None, _DEGREES, typical=(3.0, 30.0))
    counts_defaults: bool = eqx.field(static=True, init=False, default=False)

    def __post_init__(self) -> None:
        if np.ndim(self.loadings) != 2 or not np.size(self.loadings):
            raise InputError("Give loadings with one row for each name and a column a factor.")
        known = concrete(self.loadings)
        self.counts_defaults = known is not None and bool(1 - _common(known).max() < _LEAST_OWN)

    def check(self) -> None:
        super().check()
        known = concrete(self.loadings)
        if known is not None and (common := _common(known)).max() > 1 + ROUNDING:
            raise InputError(
                f"The squares of the loadings in row {common.argmax() + 1} add up to "
                f"{common.max():.4g}, above the name's whole variance of 1. Lower them."
            )

    def _is_defined(self) -> Array:
        return super()._is_defined() & (jnp.sum(self.loadings**2, axis=1).max() <= 1 + ROUNDING)

    def factors(self) -> tuple[Float[Array, "name factor"], Float[Array, " name"]]:
        return self.loadings, 1 + 2 * ROUNDING - jnp.sum(self.loadings**2, axis=1)


class AbstractMatrixCopula(AbstractManyFactorCopula):
    """A copula whose factors come from the names' `correlation` matrix."""

    correlation: eqx.AbstractVar[Float[Array, "name name"]]

    def check(self) -> None:
        super().check()
        if (known := concrete(self.correlation)) is not None:
            check_correlation(known)

    def _is_defined(self) -> Array:
        return super()._is_defined() & is_correlation(self.correlation)

    def factors(self) -> tuple[Float[Array, "name factor"], Float[Array, " name"]]:
        identity = jnp.eye(len(self.correlation))
        matrix = (self.correlation + self.correlation.T) / 2
        matrix = jnp.where(identity > 0, 1 + 10 * ROUNDING, matrix)
        own = 0.98 * _eigenvalue_floor(matrix)
        return jnp.linalg.cholesky(matrix - own * identity), jnp.full(len(matrix), own)


@final
class MatrixCopula(AbstractMatrixCopula):
    """The Gaussian copula with any `correlation` matrix of the names; with `nu`, the t copula.

    Each name keeps nearly the matrix's smallest eigenvalue as variance of its own, which is
    integrated exactly, and the rest is simulated. So prices are smooth unless it is singular.

    Args:
        correlation: The correlations of the latent variables, as decimals, in the pool's order.
        nu: The degrees of freedom of the t copula, above 0, or None for the Gaussian.
    """

    name: ClassVar[str] = "correlation-matrix"
    correlation: Float[Array, "name name"] = parameter(None, CORRELATIONS, held=True, array=True)
    nu: Scalar | None = parameter(None, _DEGREES, typical=(3.0, 30.0))
    counts_defaults: bool = eqx.field(static=True, init=False, default=False)

    def __post_init__(self) -> None:
        shape = np.shape(self.correlation)
        if len(shape) != 2 or shape[0] != shape[1] or not shape[0]:
            raise InputError(f"correlation has shape {shape}. Give a square matrix of the names.")
        known = concrete(self.correlation)
        if known is not None and np.isfinite(known).all():
            self.counts_defaults = bool(np.linalg.eigvalsh(known)[0] < 1.2 * _LEAST_OWN)


def _common(loadings: np.ndarray) -> np.ndarray:
    """Each name's variance from the common factors."""
    return np.sum(loadings**2, axis=1)


def _eigenvalue_floor(matrix: Float[Array, "name name"]) -> Scalar:
    """trace(matrix^-64)^(-1/64), by repeated squaring.

    This is just under the smallest eigenvalue, and stays smooth where two eigenvalues cross.
    """

    def square(step: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        power, log_size = state
        trace = jnp.trace(power)
        return (power / trace) @ (power / trace), log_size + jnp.log(trace) / 2.0**step

    return jnp.exp(-lax.fori_loop(0, 7, square, (jnp.linalg.inv(matrix), jnp.zeros(())))[1])
