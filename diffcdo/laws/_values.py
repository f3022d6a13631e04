"""The array types of the laws' arguments and results, and the checks on them."""

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Complex, Float

from .._core.checks import as_float, require
from .._core.errors import InputError

Values = Float[Array, "..."]
Scalar = Float[Array, ""]
Transform = Complex[Array, "..."]
Verdict = Bool[Array, ""]

LARGEST_SCORE = 20.0
_SMALLEST_PROBABILITY = 1e-80


def as_parameter(value: ArrayLike, name: str) -> Scalar:
    array = as_float(value, name)
    if array.ndim:
        raise InputError(f"{name} must be one number, not an array. Batch laws with jax.vmap.")
    return array


def as_finite(value: ArrayLike, name: str) -> Scalar:
    array = as_parameter(value, name)
    require(array, lambda x: abs(x) < jnp.inf, f"{name} is {{}}; it must be finite.")
    return array


def as_positive(value: ArrayLike, name: str) -> Scalar:
    array = as_finite(value, name)
    require(array, lambda x: x > 0, f"{name} is {{}}; it must be above 0.")
    return array


def as_probability(p: ArrayLike) -> Values:
    """`p`, moved just inside (0, 1) so that its quantile is finite."""
    p = as_float(p, "p")
    require(p, lambda x: (x >= 0) & (x <= 1), "A probability is {}; it must lie from 0 to 1.")
    return jnp.clip(p, _SMALLEST_PROBABILITY, 1 - 2.0**-53)


def as_point(x: ArrayLike) -> Values:
    """`x`, with infinities made finite so that no derivative meets inf times 0."""
    return jnp.clip(as_float(x, "x"), -1e100, 1e100)
