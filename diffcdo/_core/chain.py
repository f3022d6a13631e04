"""Implicit derivatives for a bootstrap: a chain of roots, each of which rests on those before.

By the implicit function theorem, r(x, a) = 0 gives dx = -J^-1 (dr/da) da. The Jacobian J = dr/dx
is lower triangular, and is inverted by forward substitution.

The derivatives are attached once, outside the `scan` that finds the roots. That keeps the graph
small, and JAX loses a custom derivative inside a `scan` when it differentiates a gradient.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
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

    def column(direction: Array) -> Array:
        return jax.jvp(lambda x: residual(x, args), (roots,), (direction,))[1]

    inverse = _inverse(jax.vmap(column, out_axes=1)(units))
    _, shift = jax.jvp(lambda a: residual(roots, a), (args,), (tangents[1],))
    return roots, -jnp.sum(inverse * shift[None], axis=1)


def chain_jacobian(
    residual: Callable[[Array, Array], Array],
    roots: Float[Array, "link curve"],
    count: int,
    along: Float[np.ndarray, " move"] | None,
) -> tuple[Float[Array, "link curve move"], Float[Array, "link curve"] | None]:
    """The roots' Jacobian in the `count` moves of `residual(roots, moves)`, at zero moves.

    With a direction `along`, also their second derivative in it: -J^-1 times that of the residual
    along the first-order path. This is half the program that differentiating `implicit_chain` twice
    would make.
    """
    links = len(roots)
    both = jax.jacfwd(lambda x: residual(roots + x[:links, None], x[links:]))
    jacobian, shifts = jnp.split(both(jnp.zeros(links + count)), [links], axis=2)
    inverse = _inverse(jacobian.swapaxes(1, 2))
    first = -jnp.sum(inverse[..., None] * shifts[None], axis=1)
    if along is None:
        return first, None

    def tangent(e: Array) -> Array:
        return jax.jvp(lambda e: residual(roots + e * (first @ along), e * along), (e,), (1.0,))[1]

    return first, -jnp.sum(inverse * jax.jvp(tangent, (0.0,), (1.0,))[1][None], axis=1)


def _inverse(lower: Float[Array, "link link curve"]) -> Float[Array, "link link curve"]:
    def substitute(inverse: Array, row: tuple[Array, Array]) -> tuple[Array, None]:
        entries, unit = row
        known = jnp.sum(entries[:, None] * inverse, axis=0)
        solved = (unit - known) / jnp.sum(entries * unit, axis=0, keepdims=True)
        return inverse + unit[:, None] * solved[None], None

    units = jnp.broadcast_to(jnp.eye(len(lower))[:, :, None], lower.shape)
    return lax.scan(substitute, jnp.zeros_like(lower), (lower, units))[0]
