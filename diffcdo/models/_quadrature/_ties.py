"""Sorting whose derivative treats equal names equally."""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int, PyTree


def sorted_with_shared_ties(
    key: Float[Array, " name"], values: PyTree
) -> tuple[Int[Array, " name"], PyTree]:
    """The order of `key`, and `values` in that order, with derivatives averaged over ties.

    A sort has a kink where keys tie. Averaging gives tied names equal derivatives, which add up
    to the derivative of moving them together.
    """
    if key.size == 1:
        return jnp.zeros(1, dtype=int), values
    key = lax.stop_gradient(key)
    order = jnp.argsort(key)
    ascending = key[order]
    # Equal inputs can differ in the last digits, as vector and scalar code round differently.
    distinct = jnp.diff(ascending, prepend=ascending[:1]) > 1e-13 * jnp.abs(ascending)
    group = jnp.cumsum(distinct)

    def total(entries: Array) -> Array:
        return jax.ops.segment_sum(entries, group, key.size, indices_are_sorted=True)[group]

    def shared(value: Array) -> Array:
        frozen = lax.stop_gradient(value[order])
        return frozen + total(value[order] - frozen) / total(jnp.ones_like(key))

    return order, jax.tree.map(shared, values)
