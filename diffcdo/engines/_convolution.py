"""The law of a sum of independent whole numbers, and its derivative in every term's chances.

Name `i` adds `shifts[t, i]` lattice points with the chance `taps[t, i]`. Its first tap is
survival, which adds nothing. Scenarios lie along the last axis, which the processor vectorises.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from .._core.primitives import linear_in_last

Taps = Float[Array, "tap name scenario"]
Shifts = Int[Array, "tap name"]
Law = Float[Array, "point scenario"]


@functools.partial(jax.custom_jvp, nondiff_argnums=(2,))
def convolve(taps: Taps, shifts: Shifts, points: int) -> Law:
    """The probability of each of the sums below `points`."""
    return _forward(taps, shifts, points)


@convolve.defjvp
def _convolve_jvp(points: int, primals: Any, tangents: Any) -> tuple[Law, Law]:
    return convolve(*primals, points), _slope(*primals, tangents[0], points=points)


def power(
    taps: Float[Array, "tap scenario"], shifts: Int[Array, "tap #scenario"], size: int, points: int
) -> Array:
    """The Fourier transform `[frequency, scenario]` of the sum over `size` equal names.

    The sum wraps around, so `points` must be above the largest.
    """
    roots = jnp.asarray(np.exp(-2j * np.pi / points * np.arange(points)))
    waves = roots[np.arange(points // 2 + 1)[None, :, None] * shifts[1:, None, :] % points]
    # Without the barrier XLA looks each root up again for every scenario.
    waves = lax.optimization_barrier(waves)
    one = taps[:1] + sum(tap[None, :] * wave for tap, wave in zip(taps[1:], waves, strict=True))
    return one**size


def _forward(taps: Taps, shifts: Shifts, points: int) -> Law:
    def add(source: Array, target: Array, name: _Name) -> tuple[Array, None]:
        return _added(source, target, name, points), None

    return _in_turn(add, _nothing_yet(taps, points), _halves(taps, points - shifts))[0][points:]


def _tangent(taps: Taps, shifts: Shifts, change: Taps, *, points: int) -> Law:
    return jax.jvp(lambda taps: _forward(taps, shifts, points), (taps,), (change,))[1]


def _adjoint(taps: Taps, shifts: Shifts, payoff: Law, *, points: int) -> Taps:
    """The derivative of the payoff's mean in every tap, at the cost of a few convolutions.

    It is the inner product of the law before the name, and the payoff's mean over the names
    after it, shifted by the tap. That needs no division, so it holds for any chances.
    """

    def add(source: Array, target: Array, name: _Name) -> tuple[Array, Array]:
        return _added(source, target, name, points), source[points:]

    def carry_back(source: Array, target: Array, name: _Name) -> tuple[Array, Any]:
        rows = _rows(source, 0, name.starts, points)
        slopes = lax.reduce(
            [name.before * row for row in rows],
            [0.0] * len(rows),
            lambda a, b: list(map(jnp.add, a, b)),
            (0,),
        )
        return lax.dynamic_update_slice_in_dim(target, _mixed(name.chances, rows), 0, 0), slopes

    start = _nothing_yet(taps, points)
    laws = _in_turn(add, start, _halves(taps, points - shifts))[1]
    names = [h._replace(before=law) for h, law in zip(_halves(taps, shifts), laws, strict=True)]
    start = lax.dynamic_update_slice_in_dim(jnp.zeros_like(start), payoff, 0, 0)
    slopes = _in_turn(carry_back, start, names, backward=True)[1]
    return jnp.concatenate(list(map(jnp.stack, slopes)), axis=1)[:, : taps.shape[1]]


_slope = linear_in_last(
    "convolution_slope",
    _tangent,
    _adjoint,
    lambda taps, shifts, change, points: (points, taps.shape[2]),
)


class _Name(NamedTuple):
    """One array for each tap: XLA does not vectorise a step that slices them out of one."""

    chances: list[Array]
    starts: list[Array]
    before: Any = None


def _halves(taps: Taps, starts: Shifts) -> list[_Name]:
    """The names in two runs of one length, with one that always survives if need be."""
    if taps.shape[1] % 2:
        survivor = jnp.zeros_like(taps[:, :1]).at[0].set(1)
        taps, starts = jnp.hstack([taps, survivor]), jnp.hstack([starts, starts[:, :1]])
    halves = zip(jnp.split(taps, 2, axis=1), jnp.split(starts, 2, axis=1), strict=True)
    return [_Name(list(chances), list(moves[1:])) for chances, moves in halves]


def _nothing_yet(taps: Taps, points: int) -> Array:
    """A law with all its mass at 0, after as many zero rows for the shifted reads."""
    return jnp.zeros((2 * points, taps.shape[2])).at[points].set(1)


def _added(source: Array, target: Array, name: _Name, points: int) -> Array:
    law = _mixed(name.chances, _rows(source, points, name.starts, points))
    return lax.dynamic_update_slice_in_dim(target, law, points, 0)


def _rows(buffer: Array, origin: int, starts: list[Array], points: int) -> list[Array]:
    """The law at `origin` of a buffer whose other half is zero, as each tap reads it."""
    moved = (
        lax.dynamic_slice_in_dim(buffer, start, points, allow_negative_indices=False)
        for start in starts
    )
    return [buffer[origin : origin + points], *moved]


def _mixed(chances: list[Array], rows: list[Array]) -> Array:
    terms = (chance[None, :] * row for chance, row in zip(chances, rows, strict=True))
    return functools.reduce(jnp.add, terms)


def _in_turn(
    step: Callable[[Array, Array, _Name], tuple[Array, Any]],
    start: Array,
    halves: list[_Name],
    *,
    backward: bool = False,
) -> tuple[Array, list[Any]]:
    """A scan over the names of both halves, with what the steps of each keep.

    Two buffers take turns: XLA then updates in place and vectorises, which it does not if a step
    reads and writes one buffer, or pads inside the loop.
    """

    def two(buffers: tuple[Array, Array], pair: list[_Name]) -> tuple[Any, Any]:
        (source, target), kept = buffers, [None, None]
        for turn in (1, 0) if backward else (0, 1):
            (source, kept[turn]), target = step(source, target, pair[turn]), source
        return (source, target), kept

    buffers, kept = lax.scan(two, (start, jnp.zeros_like(start)), halves, reverse=backward)
    return buffers[0], kept
