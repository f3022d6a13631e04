"""Set-up arithmetic that stays in NumPy unless it is traced, since eager JAX compiles each step."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._core.checks import as_float, concrete


def as_leaf(value: Any, what: str = "A value") -> Any:
    """`as_float`, without a copy where there is nothing to do."""
    ready = isinstance(value, jax.Array) and value.dtype == np.float64 and not value.weak_type
    return value if ready else as_float(value, what)


def maybe_leaf(value: Any) -> Any:
    return None if value is None else as_leaf(value)


def numbers(value: Any, what: str = "A value") -> Any:
    """`value` in float64: a NumPy array if it is concrete, else a traced JAX array."""
    array = as_leaf(value, what)
    known = concrete(array)
    return array if known is None else known


def namespace(*arrays: Any) -> Any:
    """`jax.numpy` if any of the arrays is traced, else `numpy`."""
    return jnp if any(concrete(array) is None for array in arrays) else np


def times_rows(table: Any, factor: Any) -> Any:
    """Each row times its factor. A gap stays NaN, but adds none to the factor's derivative."""
    table = numbers(table)
    xp = namespace(table, factor)
    gap = xp.isnan(table)
    return xp.where(gap, np.nan, xp.where(gap, 0.0, table) * factor.reshape(-1, 1))


def as_index(positions: Any) -> Array:
    """Concrete positions as a JAX array that is safe to cache, even while tracing."""
    with jax.ensure_compile_time_eval():
        return jax.device_put(np.asarray(positions, dtype=np.int32))


def exposure(times: Float[Array, "*t"], knots: Float[Array, " knot"]) -> Float[Array, "*t knot"]:
    """The time spent by `times` in the interval that ends at each knot. The last never ends.

    Its product with a piecewise-flat rate is that rate's integral.
    """
    starts = jnp.concatenate([jnp.zeros(1), knots[:-1]])
    ends = jnp.concatenate([knots[:-1], jnp.full(1, jnp.inf)])
    leading = tuple(range(times.ndim))
    starts, ends = jnp.expand_dims(starts, leading), jnp.expand_dims(ends, leading)
    return jnp.clip(times[..., None], starts, ends) - starts
