"""The standard normal cdf and quantile, each as one rational function.

XLA splits its own erfc and ndtri into many kernels and repeats them in every consumer. These end
in a single division, so each runs once, as one kernel. The coefficients are least-squares fits
to mpmath: the cdf is within a relative 1e-13 in the lower tail, the quantile within 1e-13.
Both stay differentiable without their custom rules, which JAX can drop inside a loop.
"""

import math
from collections.abc import Sequence

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

Values = Float[Array, "*shape"]

# Phi(-a) exp(a^2 / 2) for a from 0 to 37, constant term first.
_TAIL_ABOVE = (
    *(0.5, 0.7165458495806657, 0.5066696456919297, 0.22504095900546417, 0.06797126863944401),
    *(0.014251077812501513, 0.0020298042824407696, 0.00018094691795828336, 7.858658819179832e-06),
)
_TAIL_BELOW = (
    *(1.0, 2.2309762599644323, 2.2934008047193952, 1.4304244022047197, 0.5989095180887009),
    *(0.1754272503567578, 0.03617572191575669, 0.005107663528443097, 0.00045356666094360435),
    1.969873639580151e-05,
)
# -Phi^-1(p) in sqrt(-2 log p) - sqrt(2 log 2), for p from 2^-53 to 1/2.
_SCORE_ABOVE = (
    *(0.0, 1.475664626626687, 2.897702561175014, 2.2006616070062353, 0.8916808590021807),
    *(0.23005526590008615, 0.03723360167340225, 0.002919784903449521, 6.991752134933683e-05),
)
_SCORE_BELOW = (
    *(1.0, 2.1277034064034095, 1.74635914069008, 0.7492079810988492, 0.20043879767094028),
    *(0.03427594143908848, 0.002838346814810634, 6.99133443501839e-05),
)
_SMALLEST = 2.0**-53
_ROOT_TWO_PI = math.sqrt(2 * math.pi)


def _polynomial(coefficients: Sequence[float], x: Values) -> Values:
    total = coefficients[-1] * x
    for coefficient in coefficients[-2:0:-1]:
        total = (total + coefficient) * x
    return total + coefficients[0]


@jax.custom_jvp
@jax.jit
def normal_cdf(score: Values) -> Values:
    size = jnp.minimum(jnp.where(score > 0, score, -score), 40.0)
    tail = jnp.exp(size * size * -0.5) * _polynomial(_TAIL_ABOVE, size)
    below = _polynomial(_TAIL_BELOW, size)
    upper = jnp.where(score > 0, 1.0, 0.0)
    return (upper * below + (1 - 2 * upper) * tail) / below


@normal_cdf.defjvp
def _normal_cdf_jvp(primals: tuple[Values], tangents: tuple[Values]) -> tuple[Values, Values]:
    size = jnp.clip(primals[0], -40.0, 40.0)
    return normal_cdf(*primals), jnp.exp(size * size * -0.5) / _ROOT_TWO_PI * tangents[0]


@jax.custom_jvp
@jax.jit
def normal_score(probability: Values) -> Values:
    """The normal quantile, held within 8.2 of zero so that 0 and 1 stay finite."""
    tail = jnp.maximum(jnp.where(probability > 0.5, 1 - probability, probability), _SMALLEST)
    depth = jnp.sqrt(-2 * jnp.log(tail)) - math.sqrt(2 * math.log(2))
    sign = jnp.where(probability > 0.5, 1.0, -1.0)
    return sign * _polynomial(_SCORE_ABOVE, depth) / _polynomial(_SCORE_BELOW, depth)


@normal_score.defjvp
def _normal_score_jvp(primals: tuple[Values], tangents: tuple[Values]) -> tuple[Values, Values]:
    (probability,), score = primals, normal_score(*primals)
    inside = jnp.minimum(probability, 1 - probability) > _SMALLEST
    return score, jnp.where(inside, _ROOT_TWO_PI * jnp.exp(score * score / 2), 0.0) * tangents[0]
