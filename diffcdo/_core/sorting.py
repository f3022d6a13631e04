"""Sorting floats as integers, for which XLA's CPU backend has a sort four times as fast."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from .primitives import quicker_on_rows


def _sort_key(bits: Int[Array, "*shape"]) -> Int[Array, "*shape"]:
    """Float bits as integers that sort alike, by reversing the negatives. Its own inverse."""
    return lax.select(bits < 0, bits ^ (2**63 - 1), bits)


def _by_bits(rows: Float[Array, "*row value"]) -> Float[Array, "*row value"]:
    keys = _sort_key(lax.bitcast_convert_type(rows, jnp.int64))
    return lax.bitcast_convert_type(_sort_key(lax.sort(keys, is_stable=False)), jnp.float64)


#: `jnp.sort` of float64 values, except that a NaN may go to either end.
ascending = quicker_on_rows("ascending", jnp.sort, _by_bits)
