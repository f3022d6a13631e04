"""Set-up arithmetic that stays in NumPy unless it is traced, since eager JAX compiles each step."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .checks import as_float, concrete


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
