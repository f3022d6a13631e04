"""Keeping XLA from fusing work that runs faster as a loop of its own."""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Shaped


def stored(values: Shaped[Array, "row *rest"]) -> Shaped[Array, "row *rest"]:
    """`values`, computed once into memory and not again for each of its readers.

    XLA's CPU backend can fuse across a bare barrier. It does not copy a concatenation, which the
    barrier keeps from being simplified away.
    """
    return lax.optimization_barrier(jnp.concatenate([values, jnp.zeros_like(values[:1])]))[:-1]


@jax.custom_jvp
def cos_and_sin(angle: Float[Array, "*shape"]) -> Float[Array, "2 *shape"]:
    """Both, computed once. XLA takes them for cheap, and repeats them for every derivative."""
    return lax.optimization_barrier(jnp.stack([jnp.cos(angle), jnp.sin(angle)]))


@cos_and_sin.defjvp
def _cos_and_sin_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    both = cos_and_sin(*primals)
    return both, jnp.stack([-both[1] * tangents[0], both[0] * tangents[0]])
