"""The standard normal cdf and quantile, in the forms that XLA runs and compiles fastest."""

import math

import jax.numpy as jnp
from jax import lax
from jax.scipy.special import ndtri
from jaxtyping import Array, Float


def normal_cdf(score: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    return lax.erfc(score * -math.sqrt(0.5)) / 2


def normal_score(probability: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """The normal quantile, held within 8.2 of zero so that 0 and 1 stay finite."""
    return ndtri(jnp.clip(probability, 2.0**-53, 1 - 2.0**-53))
