"""Models with too many common factors for quadrature, whose scenarios are drawn at random."""

import abc
import functools
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, PyTree

from ..._core.errors import InputError
from .._contract import AbstractScenarioModel, Request, Sampler, Scenarios
from .._quadrature import LARGEST_SET, sobol_points

#: A law is sampled from its quantiles at evenly spaced normal scores, out to this one.
LAST_SCORE = 6.5
_CACHED_NUMBERS = 2**17
_TILTS = 4


def chunk_size(width: int, most: int) -> int:
    """A power of two, up to `most`, of paths that fit in the processor's cache together."""
    return min(1 << max(_CACHED_NUMBERS // width, 8).bit_length() - 1, most)


def between_scores(quantiles: Float[Array, " quantile"], score: Array) -> Array:
    """The quantile at any `score`, from those at even steps from -LAST_SCORE to LAST_SCORE."""
    cells = quantiles.size - 1
    position = jnp.clip((score / LAST_SCORE + 1) * (cells / 2), 0, cells)
    cell = jnp.minimum(position.astype(jnp.int32), cells - 1)
    return quantiles[cell] + (position - cell) * (quantiles[cell + 1] - quantiles[cell])


class AbstractSimulatedModel(AbstractScenarioModel):
    """A model that only the Monte Carlo engine prices. Subclasses define `sampler`."""

    #: Pricing is slow, so a fit has this many starts unless it is given more.
    default_starts: ClassVar[int] = 1
    simulated: ClassVar[bool] = True

    @abc.abstractmethod
    def sampler(self, request: Request) -> Sampler:
        """Draws of the common factors. Each path is the same state of the world at all dates."""

    def scenarios(self, request: Request) -> Scenarios:
        """A fixed sample of paths, tilted slightly so that each name keeps its curve exactly."""
        sampler = self.sampler(request)
        chunk = chunk_size(sampler.width, LARGEST_SET)
        sets = request.settings.count(sampler.paths / LARGEST_SET)

        def drawn(first: Array) -> Scenarios:
            key = jax.random.fold_in(jax.random.key(0), first // LARGEST_SET)
            start = first % LARGEST_SET
            return sampler.draw(sobol_points(key, LARGEST_SET, sampler.dimension, start, chunk))

        chunks = lax.map(jax.checkpoint(drawn), jnp.arange(0, sets * LARGEST_SET, chunk))
        weights, probability = (
            jnp.moveaxis(part, 0, 1).reshape(part.shape[1], -1, *part.shape[3:])
            for part in (chunks.weights, chunks.probability)
        )
        weights = weights / weights.sum(axis=1, keepdims=True)
        return Scenarios(weights, _tilted(weights, probability, request.default_probability))


def _tilted(
    weights: Float[Array, "date path"],
    probability: Float[Array, "date path curve"],
    target: Float[Array, "date curve"],
) -> Float[Array, "date path curve"]:
    """Exponential tilting, so that each curve's mean over the paths is `target`.

    Each p becomes p e^a / (1 - p + p e^a), with one a for each date and curve, from Newton steps on
    the log of the mean.
    """

    def mean(values: Array) -> Array:
        return jnp.einsum("dp,dpc->dc", weights, values)

    def tilt(_: int, p: Array) -> Array:
        miss = jnp.log((target + 1e-30) / (mean(p) + 1e-30))
        slope = (mean(p * (1 - p)) + 1e-30) / (mean(p) + 1e-30)
        raised = p * jnp.exp(jnp.clip(miss / slope, -2, 2))[:, None, :]
        return raised / (1 - p + raised)

    return lax.fori_loop(0, _TILTS, tilt, probability)


def without_derivative(values: PyTree, reason: str) -> PyTree:
    """`values` unchanged. Differentiating through them raises, and gives `reason`."""
    return jax.tree.map(functools.partial(_refusing, reason), values)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _refusing(reason: str, value: Array) -> Array:
    return value


@_refusing.defjvp
def _refuse(reason: str, primals: Any, tangents: Any) -> Any:
    raise InputError(f"{reason} Bump the input and price again with the same key.")


def with_first_derivative_only(values: PyTree, reason: str) -> PyTree:
    """`values` unchanged. Differentiating through them twice raises, and gives `reason`."""
    return jax.tree.map(functools.partial(_once, reason), values)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _once(reason: str, value: Array) -> Array:
    return value


@_once.defjvp
def _refuse_again(reason: str, primals: Any, tangents: Any) -> tuple[Array, Array]:
    return _refusing(reason, *primals), tangents[0]


@jax.custom_jvp
def with_derivative_if(smooth: Bool[Array, ""], value: Array) -> Array:
    """`value` unchanged, with a NaN derivative unless `smooth`. A traced flag cannot raise."""
    return value


@with_derivative_if.defjvp
def _derivative_if(primals: Any, tangents: Any) -> tuple[Array, Array]:
    return primals[1], tangents[1] * jnp.where(primals[0], 1.0, jnp.nan)
