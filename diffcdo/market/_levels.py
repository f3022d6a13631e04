"""Piecewise-flat levels that make a row of contracts fair, each solved after the one before."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from .._core.chain import implicit_chain
from .._core.roots import increasing_root
from ._legs import LegTerms

SOLVED, NEGATIVE, UNREACHABLE = 0, 1, 2
# A root is sought from just below 0, so that one that needs a negative hazard shows itself.
LOWEST_LEVEL, HIGHEST_LEVEL, _ROUNDING = -1e-3, 1e4, 1e-9
# Once a name has all but surely defaulted, later hazards do not move its price. A pull this
# faint toward the first guess settles them, and leaves every other root where it is.
_PULL = 1e-13


def settle(root: Array) -> tuple[Array, Array]:
    """A root with any rounding below 0 removed, but not its derivative, and its status."""
    status = jnp.where(root < 0.99 * HIGHEST_LEVEL, SOLVED, UNREACHABLE)
    status = jnp.where(root < -_ROUNDING, NEGATIVE, status)
    return root - lax.stop_gradient(jnp.minimum(root, 0.0)), status


# From levels [knot, curve], one contract's terms, its coupons and data: the buyer's value.
_Value = Callable[[Array, LegTerms, Array, Any], Array]
# Running coupons, and the upfronts that make them fair: None if they are par spreads.
Quotes = tuple[Array, Array | None]


class Chain(NamedTuple):
    """Contracts in order of maturity, each of which one root makes fair."""

    source: Float[Array, "knot root curve"]  # 1 where a knot's level is that root
    data: Any
    links: tuple[LegTerms, Array, Array | None, Array, Array]

    @classmethod
    def build(
        cls, data: Any, terms: LegTerms, order: Array, quotes: Quotes, guesses: Array
    ) -> Self:
        """`quotes` and `guesses` are [knot, curve], and a gap has a NaN coupon."""
        spreads, upfronts = quotes
        positions, quoted = np.arange(order.size), ~jnp.isnan(spreads)
        spreads, guesses = jnp.where(quoted, spreads, 0.0), jnp.where(quoted, guesses, 0.0)
        # Each knot takes the level of the next quoted contract, or else of the last.
        ahead = (positions[None, :] >= positions[:, None])[..., None]
        distance = np.abs(positions[None, :] - positions[:, None])[..., None] + order.size * ~ahead
        distance = jnp.where(quoted[None], distance, 2 * order.size)
        source = quoted[None] & (distance == distance.min(axis=1, keepdims=True))
        contracts = jax.tree.map(lambda rows: rows[order], terms)
        links = (contracts, spreads, upfronts, lax.stop_gradient(guesses), quoted.astype(float))
        return cls(source.astype(float), data, links)

    def levels(self, roots: Float[Array, "root curve"]) -> Float[Array, "knot curve"]:
        return jnp.sum(self.source * roots[None], axis=1)


def _residual(value: _Value, root: Array, levels: Array, data: Any, link: Any) -> Array:
    contract, spread, upfront, guess, live = link
    worth = value(levels, contract, spread, data)
    return live * (worth if upfront is None else worth - upfront) + _PULL * (root - guess)


def chain_residuals(value: _Value, roots: Array, chain: Chain) -> Array:
    each = jax.vmap(functools.partial(_residual, value), (0, None, None, 0))
    return each(roots, chain.levels(roots), chain.data, chain.links)


def solve_in_turn(
    value: _Value, chain: Chain
) -> tuple[Float[Array, "knot curve"], Int[Array, "knot curve"]]:
    """The piecewise-flat levels at which each contract is fair, and how each solve ended.

    A curve with any failure is NaN throughout.
    """

    def trial(root: Array, args: Any) -> Array:
        levels, reach, data, link = args
        return _residual(value, root, levels + reach * root[None], data, link)

    def solve(levels: Array, step: Any) -> tuple[Array, Array]:
        reach, link = step
        bounds = jnp.asarray(LOWEST_LEVEL), jnp.asarray(HIGHEST_LEVEL)
        inputs = (levels, reach, data, link)
        root = increasing_root(trial, *bounds, inputs, guess=link[-2], tolerance=1e-8)
        return levels + reach * root[None], root

    source, data, links = lax.stop_gradient(chain)
    _, roots = lax.scan(solve, jnp.zeros_like(links[-1]), (source.swapaxes(0, 1), links))
    roots, status = settle(implicit_chain(functools.partial(chain_residuals, value), roots, chain))
    sound = jnp.all(status == SOLVED, axis=0) & jnp.any(links[-1] > 0, axis=0)
    return chain.levels(roots) * jnp.where(sound, 1.0, jnp.nan)[None, :], status
