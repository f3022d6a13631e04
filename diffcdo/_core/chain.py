"""Implicit derivatives for a bootstrap: a chain of roots, each of which rests on those before.

They are attached once, outside the `scan` that finds the roots. That keeps the graph small, and
JAX loses a custom derivative inside a `scan` when it differentiates a gradient.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, PyTree


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def implicit_chain(
    residual: Callable[[Array, Any], Array], roots: Float[Array, "link curve"], args: PyTree
) -> Float[Array, "link curve"]:
    """Give the roots of `residual(roots, args)`, found without gradients, their derivatives.

    Entry `[k, c]` of the residual may depend on `roots[: k + 1, c]` only.
    """
    return roots


@implicit_chain.defjvp
def _implicit_chain_jvp(residual: Callable, primals: Any, tangents: Any) -> tuple[Array, Array]:
    roots, args = primals
    roots = implicit_chain(residual, roots, args)
    units = jnp.broadcast_to(jnp.eye(len(roots))[:, :, None], (len(roots), *roots.shape))

    def slope(direction: Array) -> Array:
        return jax.jvp(lambda x: residual(x, args), (roots,), (direction,))[1]

    def substitute(inverse: Array, row: tuple[Array, Array]) -> tuple[Array, None]:
        slopes, unit = row
        known = jnp.sum(slopes[:, None] * inverse, axis=0)
        solved = (unit - known) / jnp.sum(slopes * unit, axis=0, keepdims=True)
        return inverse + unit[:, None] * solved[None], None

    jacobian = jax.vmap(slope, out_axes=1)(units)
    inverse, _ = lax.scan(substitute, jnp.zeros_like(jacobian), (jacobian, units))
    _, shift = jax.jvp(lambda a: residual(roots, a), (args,), (tangents[1],))
    return roots, -jnp.sum(inverse * shift[None], axis=1)
