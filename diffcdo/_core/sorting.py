"""Sorting floats as integers, for which XLA's CPU backend has a sort four times as fast."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from .primitives import quicker_on_rows


def _in_order(bits: Int[Array, "*shape"]) -> Int[Array, "*shape"]:
    """The bits of negative floats run backwards. This reverses them, and is its own inverse."""
    return lax.select(bits < 0, bits ^ (2**63 - 1), bits)


def _by_bits(rows: Float[Array, "*row value"]) -> Float[Array, "*row value"]:
    keys = _in_order(lax.bitcast_convert_type(rows, jnp.int64))
    return lax.bitcast_convert_type(_in_order(lax.sort(keys, is_stable=False)), jnp.float64)


#: `jnp.sort` of float64 values, except that a NaN may go to either end.
ascending = quicker_on_rows("ascending", jnp.sort, _by_bits)
