"""The quick factor rule for smooth models on mixed pools, and its test of its own accuracy.

A trapezoid rule converges geometrically on a smooth integrand. A sinh map gathers its nodes where
the conditional probabilities move, so it needs a tenth of the general rule's nodes.
"""

import math

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, PyTree

from .._contract import Request, Scalar
from ._panels import Cross, Rule, growth

_LIMIT = 5.6
_ACTIVE_LEVELS = np.array([[0.5], [0.04]])
# Measured against the general rule, these keep a 3%-wide tranche's error below about 5e-6.
_NAME_TOLERANCE = 1e-5
_POOL_TOLERANCE = 6e-3


def trapezoid_nodes(cross: Cross, thresholds: PyTree, nodes: int, request: Request) -> Rule:
    """Scores and standard normal weights that add up to 1: `nodes` of them for 125 names."""
    active = cross(jnp.asarray(_ACTIVE_LEVELS), thresholds)
    # Names that are all but safe, or all but gone, do not steer the nodes.
    steer = request.default_probability[0] * (1 - request.default_probability[0])
    steer = steer[None, :] / (2 * steer.sum())
    centre = jnp.sum(steer * active)
    variance = jnp.sum(steer * (active - centre) ** 2)
    # Far out there is no mass to resolve, and the grid becomes even and symmetric.
    width = 0.9 * jnp.sqrt(variance + (centre / 5) ** 24 + 1e-6)

    count = request.settings.count(nodes * growth(request))
    return gathered(centre, width, _LIMIT, count)


def gathered(centre: Scalar, width: Scalar, limit: Array | float, count: int) -> Rule:
    """Scores within ±`limit`, closest within `width` of `centre`, and standard normal weights."""
    first, last = jnp.arcsinh((limit * np.array([-1.0, 1.0]) - centre) / width)
    growth = jnp.exp(first + (last - first) * np.linspace(0, 1, count))
    scores = centre + width * (growth - 1 / growth) / 2
    mass = (growth + 1 / growth) * jnp.exp(-(scores**2) / 2)
    return scores, mass / mass.sum()


def is_resolved(
    weights: Float[Array, " node"], probability: Float[Array, "node curve"], request: Request
) -> Bool[Array, ""]:
    """Whether the nodes keep each name's probability, and step finely through the pool's loss."""
    weights, probability, target = lax.stop_gradient(
        (weights, probability, request.default_probability[0])
    )
    name_error = jnp.abs(weights @ probability - target)
    # Every fourth name gives the count's mean and spread well enough.
    sample = probability[:, :: 4 if target.size >= 64 else 1]
    mean = request.size * sample.mean(axis=1)
    deviation = jnp.sqrt(request.size * jnp.mean(sample * (1 - sample), axis=1) + 0.1)
    stride = jnp.diff(mean) * 2 / (deviation[1:] + deviation[:-1])
    # What a trapezoid rule misses of a kink that the count's own spread has smoothed.
    aliasing = jnp.abs(jnp.diff(mean)) * jnp.exp(-2 * math.pi**2 / (stride**2 + 1e-9))
    pool_error = aliasing * (weights[1:] + weights[:-1]) / 2 * (125 / max(request.size, 125))
    return (name_error.max() < _NAME_TOLERANCE) & (pool_error.max() < _POOL_TOLERANCE)
