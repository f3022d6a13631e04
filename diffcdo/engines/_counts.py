"""Pools whose names lose equal amounts, where the number of defaults decides everything."""

import math
from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..market import Pool
from ..models import Layers, Request
from ._base import in_layers, pool_of

# `count_reach` rounds up to a multiple of this, so nearby recoveries and strikes compile once.
_REACH_STEP = 16


def has_equal_losses(pool: Pool) -> bool:
    return pool.recovery.ndim == 0 and pool.notional.ndim == 0


def counted_names(pool: Pool) -> Any:
    """The number of names, without fillers: names of zero notional that pad the pool's size."""
    return jnp.count_nonzero(pool.notional) if pool.notional.ndim else pool.size


def count_amounts(request: Request) -> Float[Array, "2 count"]:
    """The pool's loss and recovered amount after 0, 1, ... defaults."""
    pool = pool_of(request)
    defaulted = np.arange(pool.size + 1) / counted_names(pool)
    return jnp.stack([(1 - pool.recovery) * defaulted, pool.recovery * defaulted])


def count_payoffs(layers: Layers, request: Request) -> Float[Array, "amount layer count"]:
    return in_layers(count_amounts(request)[: layers.lower.shape[0]], layers)


def count_reach(size: int, recovery: float, points: Float[np.ndarray, "amount point"]) -> int:
    """A number of defaults beyond which every payoff with kinks at `points` is linear."""
    most = np.array([[1 - recovery], [recovery]])[: len(points)]
    shares = np.where(points < most * (1 - 1e-12), points / np.maximum(most, 1e-300), 0.0)
    return _REACH_STEP * max(math.ceil(shares.max() * size / _REACH_STEP), 1)


def group_law(probabilities: Sequence[Array]) -> list[Array]:
    """The probabilities of 0, 1, ... defaults among a few independent names."""
    law = [1 - probabilities[0], probabilities[0]]
    for p in probabilities[1:]:
        survives, defaults = [mass * (1 - p) for mass in law], [mass * p for mass in law]
        law = [survives[0], *map(jnp.add, survives[1:], defaults), defaults[-1]]
    return law


def log_choose(size: int) -> Float[np.ndarray, " count"]:
    """The logarithm of each binomial coefficient of `size` names."""
    log_factorial = np.array([math.lgamma(k + 1) for k in range(size + 1)])
    return log_factorial[-1] - log_factorial - log_factorial[::-1]
