"""Special functions that JAX lacks, or has without the accuracy or derivatives needed here."""

import math
from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

_SHIFT = 12
_STIRLING = (-691 / 360360, 1 / 1188, -1 / 1680, 1 / 1260, -1 / 360, 1 / 12)


def log_gamma_ratio(shape: Array, z: Array) -> Array:
    """log of Γ(shape + z) / (Γ(shape) shape^z), for complex z, up to a multiple of 2πi.

    Stirling's series after a shift, arranged so that nothing cancels when `shape` is large.
    """
    shifted = shape + _SHIFT

    def stirling(w: Array) -> Array:
        return horner(_STIRLING, 1 / w**2) / w

    factors = 1 + jnp.outer(z, 1 / (shape + np.arange(_SHIFT)))
    recurrence = jnp.log(jnp.prod(factors, axis=-1)).reshape(z.shape)
    main = (shifted + z - 0.5) * jnp.log1p(z / shifted) - z + z * jnp.log1p(_SHIFT / shape)
    return main + stirling(shifted + z) - stirling(shifted) - recurrence


def horner(coefficients: Sequence[float | Array], x: Array) -> Array:
    """A polynomial, highest power first."""
    value = coefficients[0] * x + coefficients[1]
    for coefficient in coefficients[2:]:
        value = value * x + coefficient
    return value


def exprel(x: Array) -> Array:
    """(exp(x) - 1) / x, real or complex, with every derivative accurate through 0."""
    small = jnp.abs(x.real) + jnp.abs(x.imag) < 0.05
    series = horner(tuple(1 / math.factorial(n) for n in range(9, 0, -1)), jnp.where(small, x, 0))
    safe = jnp.where(small, 1.0, x)
    return jnp.where(small, series, jnp.expm1(safe) / safe)
