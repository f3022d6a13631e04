"""Keeping XLA from fusing work that runs faster as a loop of its own."""

import math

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
@jax.jit
def cos_and_sin(angle: Float[Array, "*shape"]) -> Float[Array, "2 *shape"]:
    """The cosine and sine, computed once, from Taylor series in the half angle.

    XLA's own are not vectorised, yet it takes them for cheap and repeats them for every derivative.
    """
    turns = angle * (0.5 / math.pi)
    half = math.pi * (turns - lax.round(turns, lax.RoundingMethod.TO_NEAREST_EVEN))
    square, cos, sin = half * half, 0.0, 0.0
    for n in range(10, 0, -1):
        cos = (cos + (-1) ** n / math.factorial(2 * n)) * square
        sin = (sin + (-1) ** n / math.factorial(2 * n + 1)) * square
    cos, sin = 1 + cos, half + half * sin
    return lax.optimization_barrier(jnp.stack([1 - 2 * sin * sin, 2 * sin * cos]))


@cos_and_sin.defjvp
def _cos_and_sin_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    both = cos_and_sin(*primals)
    return both, jnp.stack([-both[1] * tangents[0], both[0] * tangents[0]])
