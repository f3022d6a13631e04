"""The law of a sum of independent whole numbers, and its derivative in every term's chances.

Name `i` adds `shifts[i, t]` lattice points with the chance `taps[i, t]`. Its first tap is
survival, which adds nothing. Scenarios lie along the last axis, which the processor vectorises.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from .._core.internals import linear_in_last

Taps = Float[Array, "name tap scenario"]
Shifts = Int[Array, "name tap"]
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
    def add(source: Array, target: Array, name: tuple[Array, Array]) -> tuple[Array, None]:
        law = _mixed(name[0], _rows(source, points, -name[1], points))
        return lax.dynamic_update_slice_in_dim(target, law, points, 0), None

    empty = jnp.zeros((2 * points, taps.shape[2]))
    return _in_turn(add, empty.at[points].set(1), (taps, shifts))[0][points:]


def _tangent(taps: Taps, shifts: Shifts, change: Taps, *, points: int) -> Law:
    return jax.jvp(lambda taps: _forward(taps, shifts, points), (taps,), (change,))[1]


def _adjoint(taps: Taps, shifts: Shifts, payoff: Law, *, points: int) -> Taps:
    """The derivative of the payoff's mean in every tap, at the cost of a few convolutions.

    It is the inner product of the law before the name, and the payoff's mean over the names
    after it, shifted by the tap. That needs no division, so it holds for any chances.
    """
    empty = jnp.zeros((2 * points, taps.shape[2]))

    def add(source: Array, target: Array, name: tuple[Array, Array]) -> tuple[Array, Array]:
        law = _mixed(name[0], _rows(source, points, -name[1], points))
        return lax.dynamic_update_slice_in_dim(target, law, points, 0), source[points:]

    def carry_back(source: Array, target: Array, name: tuple[Array, ...]) -> tuple[Array, Any]:
        chances, moves, before = name
        rows = _rows(source, 0, moves, points)
        slopes = lax.reduce(
            [before * row for row in rows],
            [0.0] * len(rows),
            lambda a, b: list(map(jnp.add, a, b)),
            (0,),
        )
        return lax.dynamic_update_slice_in_dim(target, _mixed(chances, rows), 0, 0), slopes

    laws = _in_turn(add, empty.at[points].set(1), (taps, shifts))[1]
    start = lax.dynamic_update_slice_in_dim(empty, payoff, 0, 0)
    slopes = _in_turn(carry_back, start, (taps, shifts), laws, backward=True)[1]
    by_turn = jnp.stack([jnp.stack(turn, axis=1) for turn in slopes], axis=1)
    return by_turn.reshape(-1, *taps.shape[1:])[: len(taps)]


_slope = linear_in_last(
    "convolution_slope",
    _tangent,
    _adjoint,
    lambda taps, shifts, change, points: (points, taps.shape[2]),
)


def _rows(buffer: Array, origin: int, moves: Int[Array, " tap"], points: int) -> list[Array]:
    """The law at `origin` of a buffer whose other half is zero, as each tap reads it."""
    moved = (
        lax.dynamic_slice_in_dim(buffer, origin + move, points, allow_negative_indices=False)
        for move in moves[1:]
    )
    return [buffer[origin : origin + points], *moved]


def _mixed(chances: Float[Array, "tap scenario"], rows: list[Array]) -> Array:
    terms = (chance[None, :] * row for chance, row in zip(chances, rows, strict=True))
    return functools.reduce(jnp.add, terms)


def _in_turn(
    step: Callable[..., tuple[Array, Any]],
    start: Array,
    names: tuple[Taps, Shifts],
    kept: Any = None,
    *,
    backward: bool = False,
) -> tuple[Array, Any]:
    """A scan over names. What a step keeps comes back, and goes in, as a pair of arrays.

    Two buffers take turns: XLA then updates in place and vectorises, which it does not if a step
    reads and writes one buffer, or pads inside the loop.
    """
    taps, shifts = names
    if len(taps) % 2:
        survivor = jnp.zeros_like(taps[:1]).at[0, 0].set(1)
        taps, shifts = jnp.concatenate([taps, survivor]), jnp.concatenate([shifts, shifts[:1]])
    pairs = tuple(each.reshape(-1, 2, *each.shape[1:]) for each in (taps, shifts))

    def two(buffers: tuple[Array, Array], inputs: Any) -> tuple[Any, Any]:
        (source, target), (pair, earlier), outputs = buffers, inputs, [None, None]
        for turn in (1, 0) if backward else (0, 1):
            name = (pair[0][turn], pair[1][turn], *([] if earlier is None else [earlier[turn]]))
            (source, outputs[turn]), target = step(source, target, name), source
        return (source, target), outputs

    buffers, outputs = lax.scan(
        two, (start, jnp.zeros_like(start)), (pairs, kept), reverse=backward
    )
    return buffers[0], outputs
