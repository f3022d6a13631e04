"""The law of a sum of independent amounts on a lattice: by transform, or name by name.

Each name survives, or takes one of a few levels. A level between two lattice points is split
between them so that its mean is kept.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

_CACHED_STATES = 24_576  # lattice points times scenarios in one chunk
_MOST_UNITS = 2048  # in the largest single amount
_WHOLE = 1e-9


class Outcomes(NamedTuple):
    """What can happen to each name. `steps` are in lattice units, and may vary by scenario."""

    survival: Float[Array, "*scenario curve"]
    chance: Float[Array, "*scenario curve level"]
    steps: Float[Array, "*steps curve level"]


def common_unit(amounts: Any, xp: Any = jnp) -> Any:
    """The largest unit of which all amounts are whole multiples, or 0. `xp` is jnp or NumPy."""
    largest = xp.maximum(amounts.max(), 1e-300)
    multiples = np.arange(1.0, _MOST_UNITS + 1)[:, None] * (amounts.reshape(1, -1) / largest)
    whole = xp.abs(multiples - xp.round(multiples)).max(axis=1) < _WHOLE
    return xp.where(whole.any(), largest / (xp.argmax(whole) + 1), 0.0)


def lattice_law(
    weights: Float[Array, "date scenario"], outcomes: Outcomes, size: int, points: int
) -> Float[Array, "date point"]:
    """The probability of each of the first `points` lattice points, over all scenarios.

    With one curve for `size` names, the lattice must hold the largest sum.
    """
    one_curve, varying = outcomes.chance.shape[2] == 1, outcomes.steps.ndim > 2
    dates, nodes = weights.shape
    width = 1 if varying and not one_curve else 8 * max(_CACHED_STATES // (8 * points), 1)
    width = min(width, 8 * math.ceil(nodes / 8))
    if nodes % width and not nodes % 16 and width > 16:
        width = 16

    def in_chunks(values: Array) -> Array:
        padding = [(0, 0), (0, -nodes % width), *[(0, 0)] * (values.ndim - 2)]
        return jnp.pad(values, padding).reshape(-1, width, *values.shape[2:])

    def one_chunk(chunk: tuple[Array, ...]) -> Array:
        weight, survival, chance, *steps = chunk
        these = Outcomes(survival, chance, steps[0] if varying else outcomes.steps)
        if one_curve:
            return jnp.sum(weight[:, None] * _transform(these, points) ** size, axis=0)
        if varying:
            return weight[0] * _convolved(Outcomes(*(each[0] for each in these)), points)
        return _convolved(these, points) @ weight

    chunks = tuple(map(in_chunks, (weights, *outcomes[: 2 + varying])))
    total = lax.map(jax.checkpoint(one_chunk), chunks)
    total = total.reshape(dates, -1, total.shape[-1]).sum(axis=1)
    return jnp.fft.irfft(total, points) if one_curve else total


def _transform(outcomes: Outcomes, points: int) -> Array:
    """One name's discrete Fourier transform: `[scenario, frequency]`."""
    angle = (-2 * np.pi / points * np.arange(points // 2 + 1))[None, None, :]
    steps = outcomes.steps.reshape(-1, outcomes.steps.shape[-1], 1)
    below = jnp.floor(steps)
    shifts = jnp.exp(1j * angle * below) * (1 + (steps - below) * np.expm1(1j * angle))
    shifts, chance = lax.optimization_barrier(shifts), outcomes.chance[:, 0, :, None]
    return outcomes.survival + sum(chance[:, k] * shifts[:, k] for k in range(chance.shape[1]))


def _convolved(outcomes: Outcomes, points: int) -> Float[Array, "point *scenario"]:
    """Adds one name at a time: five times quicker than multiplying the names' transforms."""
    survival, chance, steps = outcomes
    batch = survival.shape[:-1]
    survival = jnp.moveaxis(survival, -1, 0)
    chance = jnp.moveaxis(chance, 0, -1) if batch else chance
    below = jnp.floor(steps)
    share = (steps - below).reshape(*steps.shape, *[1] * len(batch))
    taps = jnp.concatenate([chance * (1 - share), chance * share], axis=1)
    starts = points - jnp.clip(jnp.concatenate([below, below + 1], axis=1), 0, points).astype(int)

    def add(source: Array, target: Array, survival: Array, taps: Array, starts: Array) -> Array:
        law = survival[None] * source[points:]
        for tap, start in zip(taps, starts, strict=True):
            shifted = lax.dynamic_slice_in_dim(source, start, points, allow_negative_indices=False)
            law += tap[None] * shifted
        return lax.dynamic_update_slice_in_dim(target, law, points, 0)

    # Two buffers with leading zeros take turns, so that XLA updates in place and vectorises.
    def add_two(buffers: tuple[Array, Array], pair: tuple[Array, ...]) -> tuple[Any, None]:
        spare = add(*buffers, *(each[0] for each in pair))
        return (add(spare, buffers[0], *(each[1] for each in pair)), spare), None

    def in_pairs(values: Array, filler: int) -> Array:
        padding = [(0, len(values) % 2), *[(0, 0)] * (values.ndim - 1)]
        return jnp.pad(values, padding, constant_values=filler).reshape(-1, 2, *values.shape[1:])

    empty = jnp.zeros((2 * points, *batch))
    pairs = (in_pairs(survival, 1), in_pairs(taps, 0), in_pairs(starts, 0))
    step = jax.checkpoint(add_two, prevent_cse=False)
    return lax.scan(step, (empty.at[points].set(1), empty), pairs)[0][0][points:]
