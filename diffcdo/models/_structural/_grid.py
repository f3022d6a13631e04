"""The law of a walk as masses on a grid that widens with time.

A step spreads each mass by cubic spline interpolation, and a barrier cuts through the masses by
sixth-order quadrature. Both are smooth in the barrier and in the law of the step.
"""

import functools
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from ...laws import horner
from .._copulas import LAST_SCORE

# How far a grid reaches below and above: this many of the walk's scales, and the steps' quantiles
# at these normal scores.
_SCALES_REACHED, _SCORES_REACHED = (6.2, 4.6), (-5.0, 3.8)
_EVEN_WITHIN = 3.0  # scales from the centre; farther out the spacing grows geometrically


def score_rule(count: int) -> tuple[np.ndarray, np.ndarray]:
    """The trapezoid rule for a normal score: `count` even scores, and their probabilities."""
    scores = np.linspace(-LAST_SCORE, LAST_SCORE, count)
    density = np.exp(-(scores**2) / 2)
    return scores, density / density.sum()


class WalkGrid(NamedTuple):
    """At each date, point i lies at `centre + width * sinh(start + i * spacing)`."""

    centre: Float[Array, " *date"]
    width: Float[Array, " *date"]
    start: Float[Array, " *date"]
    spacing: Float[Array, " *date"]

    @classmethod
    def covering(cls, steps: Float[Array, "part date quantile"], points: int) -> Self:
        """A grid for the walk whose step is the sum of independent parts.

        Heavy tails make the variance a poor guide, so the walk's scale solves scale² = the
        variance of the walk with its steps clipped softly at three times that scale.
        """
        scores, weights = score_rule(steps.shape[2])
        medians = steps[..., scores.size // 2]
        centred = steps - medians[..., None]
        coarse, probability = centred[None, ..., ::4], weights[::4] / weights[::4].sum()
        taken = np.tri(steps.shape[1])

        def summed(values: Float[Array, "date part step"]) -> Float[Array, " date"]:
            return jnp.sum(values.sum(axis=1) * taken, axis=1)

        def refine(_: int, state: tuple[Array, Array]) -> tuple[Array, Array]:
            clipped = coarse * lax.rsqrt(1 + coarse**2 / (9 * state[0][:, None, None, None]))
            return summed(clipped**2 @ probability), summed(clipped @ probability)

        wide = jnp.full(steps.shape[1], jnp.sum(coarse**2 @ probability))
        variance, drift = lax.fori_loop(0, 6, refine, (wide, wide))
        tails = centred[..., np.searchsorted(scores, _SCORES_REACHED)]
        longest = jnp.cumsum(jnp.sum(tails**4, axis=0), axis=0) ** 0.5 / variance[:, None]
        reach = (np.array([_SCALES_REACHED]) ** 4 + longest**2) ** 0.25
        below, above = jnp.arcsinh(reach / _EVEN_WITHIN).T
        spacing = (below + above) / (points - 4)
        centre = jnp.cumsum(medians.sum(axis=0)) + drift
        return cls(centre, _EVEN_WITHIN * jnp.sqrt(variance), -below - spacing, spacing)

    def position(self, x: Float[Array, "*date point"]) -> Float[Array, "*date point"]:
        """Where `x` lies on the grid, as a fractional index."""
        centre, width, start, spacing = (field[..., None] for field in self)
        sign = jnp.where(x < centre, -1.0, 1.0)
        size = sign * (x - centre) / width
        # arcsinh, with one logarithm where XLA's takes two.
        return (sign * jnp.log(size + jnp.sqrt(1 + size**2)) - start) / spacing

    def level(self, position: Float[Array, "*date point"]) -> Float[Array, "*date point"]:
        """The inverse of `position`."""
        centre, width, start, spacing = (field[..., None] for field in self)
        return centre + width * jnp.sinh(start + spacing * position)

    def levels(self, points: int) -> Float[Array, "date point"]:
        return self.level(jnp.arange(float(points))[None, :])

    def moves(
        self, origins: Float[Array, "date point"], step: Float[Array, "date quantile"]
    ) -> Float[Array, "date point point"]:
        """The mass that a step carries from each of `origins` to each point of the grid."""
        points, weights = origins.shape[1], score_rule(step.shape[1])[1]

        def on_date(date: tuple[WalkGrid, Array, Array]) -> Array:
            grid, start, move = date
            ends = grid.position((start[:, None] + move[None, :]).ravel())
            cell, offset = _located(ends.reshape(points, -1), points)
            powers = jnp.stack([offset**k * weights[None, :] for k in range(4)], axis=-1)
            cell = cell + points * jnp.arange(points)[:, None]
            sums = jax.ops.segment_sum(powers.reshape(-1, 4), cell.ravel(), points**2)
            return sums.reshape(points, -1) @ _spline(points).reshape(-1, points)

        return lax.map(on_date, (self, origins, step))


def _located(position: Array, points: int) -> tuple[Int[Array, "..."], Array]:
    position = jnp.clip(position, 1, points - 2)
    cell = jnp.minimum(lax.stop_gradient(position).astype(jnp.int32), points - 3)
    return cell, position - cell


@functools.lru_cache(maxsize=8)
def _spline(points: int) -> Float[np.ndarray, "cell power point"]:
    """Each cell's cubic, as a linear map of the values at the points."""
    from scipy.interpolate import CubicSpline

    cubics = CubicSpline(np.arange(points), np.eye(points), bc_type="natural").c
    return np.pad(cubics[::-1].transpose(1, 0, 2), ((0, 1), (0, 0), (0, 0)))


def interpolate(
    values: Float[Array, "point curve"], position: Float[Array, "path name"]
) -> Float[Array, "path name"]:
    """Each name's curve of `values`, at its fractional index."""
    points, curves = values.shape
    cubics = jnp.einsum("kop,pc->ock", _spline(points), values).reshape(4, -1)
    cell, offset = _located(position, points)
    a, b, c, d = (row[cell + points * jnp.arange(curves)[None, :]] for row in cubics)
    return a + offset * (b + offset * (c + offset * d))


@functools.cache
def _kernel_tails() -> list[np.ndarray]:
    """The six-point Lagrange kernel's mass beyond d, as polynomials for d up to 1, 2 and 3."""
    tails, beyond = [], 0.0
    for cell in (2, 1, 0):
        kernel = np.polynomial.Polynomial.fromroots([m for m in range(cell - 2, cell + 4) if m])
        integral = (kernel / kernel(0)).integ()
        tails.append(beyond + integral(cell + 1) - integral)
        beyond = tails[-1](cell)
    return [tail.coef for tail in reversed(tails)]


def share_below(position: Float[Array, "*row"], points: int) -> Float[Array, "*row point"]:
    """The share of each point's mass that a barrier at this fractional index cuts off."""
    gap = position[..., None] - np.arange(float(points)).reshape(*[1] * position.ndim, -1)
    distance, tail = jnp.abs(gap), 0.0
    for cell, coefficients in reversed(list(enumerate(_kernel_tails()))):
        tail = jnp.where(distance < cell + 1, horner(list(coefficients[::-1]), distance), tail)
    return jnp.where(gap < 0, tail, 1 - tail)
