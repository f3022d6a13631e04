"""Arithmetic on tables of quotes and on piecewise-flat curves."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from .._core.arrays import namespace, numbers

Numbers: TypeAlias = ArrayLike | Sequence["Numbers"]


def times_rows(table: Any, factor: Any) -> Any:
    """Each row times its factor. A NaN gap stays NaN, but keeps the factor's gradient finite."""
    table = numbers(table)
    xp = namespace(table, factor)
    gap = xp.isnan(table)
    return xp.where(gap, np.nan, xp.where(gap, 0.0, table) * factor.reshape(-1, 1))


def as_index(positions: Any) -> Array:
    """Concrete positions as a JAX array that is safe to cache, even while tracing."""
    with jax.ensure_compile_time_eval():
        return jax.device_put(np.asarray(positions, dtype=np.int32))


def exposure(times: Float[Array, "*t"], knots: Float[Array, " knot"]) -> Float[Array, "*t knot"]:
    """How much of (0, t) lies in the interval that ends at each knot. The last has no end.

    Its product with a piecewise-flat rate is that rate's integral.
    """
    starts = jnp.concatenate([jnp.zeros(1), knots[:-1]])
    ends = jnp.concatenate([knots[:-1], jnp.full(1, jnp.inf)])
    leading = tuple(range(times.ndim))
    starts, ends = jnp.expand_dims(starts, leading), jnp.expand_dims(ends, leading)
    return jnp.clip(times[..., None], starts, ends) - starts
