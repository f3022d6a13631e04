"""The standard normal cdf, its logit and its quantile, each as one rational function.

XLA splits its own erfc and ndtri into many kernels and repeats them in every consumer. These end
in a single division, so each runs once, as one kernel. The coefficients are least-squares fits
to mpmath: the cdf is within a relative 1e-13 in the lower tail, the quantile within 1e-14.
All stay differentiable without their custom rules, which JAX can drop inside a loop.
"""

import functools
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
# -Phi^-1(p) in sqrt(-2 log p) - sqrt(2 log 2), for p from 1e-100 to 1/2.
_SCORE_ABOVE = (
    *(0.0, 1.475664626635604, 3.9360542477141554, 4.263516347747695, 2.4488142472451004),
    *(0.8180244723731679, 0.1630983782299403, 0.018870924898826524, 0.0011529516432796571),
    *(3.100028968141628e-05, 2.5185514207630913e-07),
)
_SCORE_BELOW = (
    *(1.0, 2.8313535909699947, 3.2597045005395535, 1.9865424834358858, 0.7007516437071073),
    *(0.1466486544125618, 0.017706705019975018, 0.0011184586138676931, 3.070484485310662e-05),
    2.518532843325516e-07,
)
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
def normal_logit(score: Values) -> Values:
    """The logit of the normal cdf, for scores within 37 of zero."""
    sign = jnp.where(score > 0, 1.0, -1.0)
    size = sign * score
    tail = jnp.exp(size * size * -0.5) * _polynomial(_TAIL_ABOVE, size)
    return sign * jnp.log(_polynomial(_TAIL_BELOW, size) / tail - 1)


@normal_logit.defjvp
def _normal_logit_jvp(primals: tuple[Values], tangents: tuple[Values]) -> tuple[Values, Values]:
    (score,), logit = primals, normal_logit(*primals)
    fall = score * score * -0.5
    derivative = jnp.exp(fall + logit) + 2 * jnp.exp(fall) + jnp.exp(fall - logit)
    return logit, derivative / _ROOT_TWO_PI * tangents[0]


def normal_score(probability: Values) -> Values:
    """The normal quantile, held within 8.2 of zero so that 0 and 1 stay finite."""
    return _score(2.0**-53, probability)


def far_normal_score(probability: Values) -> Values:
    """The normal quantile, down to a probability of 1e-100."""
    return _score(1e-100, probability)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
@functools.partial(jax.jit, static_argnums=0)
def _score(smallest: float, probability: Values) -> Values:
    tail = jnp.maximum(jnp.where(probability > 0.5, 1 - probability, probability), smallest)
    depth = jnp.sqrt(-2 * jnp.log(tail)) - math.sqrt(2 * math.log(2))
    sign = jnp.where(probability > 0.5, 1.0, -1.0)
    return sign * _polynomial(_SCORE_ABOVE, depth) / _polynomial(_SCORE_BELOW, depth)


@_score.defjvp
def _score_jvp(
    smallest: float, primals: tuple[Values], tangents: tuple[Values]
) -> tuple[Values, Values]:
    (probability,), score = primals, _score(smallest, *primals)
    inside = jnp.minimum(probability, 1 - probability) > smallest
    return score, jnp.where(inside, _ROOT_TWO_PI * jnp.exp(score * score / 2), 0.0) * tangents[0]
