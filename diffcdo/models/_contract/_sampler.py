"""The contract between models and simulation: uniforms in, scenarios out."""

import dataclasses
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from ._scenarios import Scenarios

DEFAULT_PATHS = 16_384
_EVEN_SHARE = 0.25  # the share of draws that pick a scenario uniformly, whatever its weight


@dataclasses.dataclass(frozen=True)
class Sampler:
    """`draw` turns `dimension` uniforms a path into one scenario a path.

    The scenarios' weights are likelihood ratios, with mean 1. `width` is roughly how many numbers
    one path holds at a time, and `paths` is how many paths to use unless told otherwise.
    """

    draw: Callable[[Float[Array, "path dimension"]], Scenarios]
    dimension: int
    width: int
    paths: int = DEFAULT_PATHS


def node_sampler(scenarios: Scenarios) -> Sampler:
    """Importance sampling of given scenarios. Likelihood ratios carry the weights' derivatives."""
    size = lax.stop_gradient(jnp.abs(scenarios.weights))
    proposal = (1 - _EVEN_SHARE) * size / size.sum(axis=1, keepdims=True)
    proposal = proposal + _EVEN_SHARE / size.shape[1]
    ends = jnp.cumsum(proposal, axis=1)[:, :-1]
    given = Scenarios(
        scenarios.weights / proposal, scenarios.probability, scenarios.loss_given_default
    )

    def draw(uniforms: Array) -> Scenarios:
        picks = jax.vmap(lambda date: jnp.searchsorted(date, uniforms[:, 0]))(ends)
        return jax.tree.map(lambda field: jax.vmap(lambda a, i: a[i])(field, picks), given)

    return Sampler(draw, 1, scenarios.probability[:, 0].size)
