"""Special functions that JAX lacks, or has without the accuracy or derivatives needed here."""

import math
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike

from .._core.fusion import cos_and_sin

_SHIFT = 12
_STIRLING = (-691 / 360360, 1 / 1188, -1 / 1680, 1 / 1260, -1 / 360, 1 / 12)
_EXPREL = tuple(1 / math.factorial(n) for n in range(10, 0, -1))


def horner(coefficients: Sequence[float | Array], x: Array) -> Array:
    """A polynomial, highest power first."""
    value = coefficients[0] * x + coefficients[1]
    for coefficient in coefficients[2:]:
        value = value * x + coefficient
    return value


def log_gamma_ratio(shape: Array, z: Array) -> Array:
    """log of Γ(shape + z) / (Γ(shape) shape^z), real or complex, up to a multiple of 2πi.

    Stirling's series (Abramowitz and Stegun 1964, 6.1.40) after 12 steps of Γ(w + 1) = w Γ(w),
    arranged so that nothing cancels when `shape` is large.
    """
    shape, z = jnp.broadcast_arrays(shape, z)
    shifted = shape + _SHIFT

    def stirling(w: Array) -> Array:
        inverse = 1 / w
        return horner(_STIRLING, inverse**2) * inverse

    steps = np.arange(_SHIFT).reshape(-1, *[1] * z.ndim)
    recurrence = jnp.log1p(z[None] / (shape[None] + steps)).sum(axis=0)
    main = (shifted + z - 0.5) * jnp.log1p(z / shifted) - z + z * jnp.log1p(_SHIFT / shape)
    return main + stirling(shifted + z) - stirling(shifted) - recurrence


@jax.custom_jvp
def box_cox(power: Array, logarithm: Array) -> Array:
    """(x^power - 1) / power from log x, real or complex, smooth as `power` passes through 0."""
    return _box_cox(power, logarithm)


@box_cox.defjvp
def _box_cox_jvp(
    primals: tuple[Array, Array], tangents: tuple[Array, Array]
) -> tuple[Array, Array]:
    """Computes both partial derivatives once, and not again for each of a fit's parameters."""
    power, logarithm = primals
    both = jax.jvp(lambda p: _box_cox(p, logarithm), (power,), (jnp.ones_like(power),))
    value, by_power = lax.optimization_barrier(jnp.stack(both))
    return value, by_power * tangents[0] + (1 + power * value) * tangents[1]


def _box_cox(power: Array, logarithm: Array) -> Array:
    z = logarithm * power
    small = jnp.abs(z.real) + jnp.abs(z.imag) < 0.12
    series = logarithm * horner(_EXPREL, jnp.where(small, z, 0))
    grown = jnp.exp(z.real)
    if jnp.iscomplexobj(z):
        grown = lax.complex(*(grown * part for part in cos_and_sin(z.imag)))
    return jnp.where(small, series, (grown - 1) * (1 / jnp.where(power == 0, 1.0, power)))


def log_one_plus(real: ArrayLike, imag: Array) -> Array:
    """log(1 + real + i imag), for `real` >= 0."""
    return lax.complex(jnp.log1p(real * (2 + real) + imag**2) / 2, jnp.arctan(imag / (1 + real)))


def gamma_function(x: ArrayLike) -> Array:
    """Γ(x), for x > 0."""
    return jnp.exp(lax.lgamma(x))
