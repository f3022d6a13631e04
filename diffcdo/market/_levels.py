"""The sequential bootstrap of a piecewise-flat curve (O'Kane and Turnbull 2003).

In order of maturity, level x_k solves value_k(x_1, ..., x_k) = upfront_k, where the value is
protection - coupon * risky annuity. Derivatives come from the implicit function theorem.
"""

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
# The bracket starts just below 0, so that a quote that needs a negative hazard is detected.
LOWEST_LEVEL, HIGHEST_LEVEL, _ROUNDING = -1e-3, 1e4, 1e-9
# Once a name has almost surely defaulted, later hazards do not move its price. This tiny
# regularisation toward the first guess determines them, and does not move the other roots.
_REGULARISATION = 1e-13


def settle(root: Array) -> tuple[Array, Array]:
    """The root clipped at 0, with its derivative unchanged, and its status."""
    status = jnp.where(root < 0.99 * HIGHEST_LEVEL, SOLVED, UNREACHABLE)
    status = jnp.where(root < -_ROUNDING, NEGATIVE, status)
    return root - lax.stop_gradient(jnp.minimum(root, 0.0)), status


# (levels [knot, curve], one contract's terms, its coupons, data) -> the value to the buyer.
_Value = Callable[[Array, LegTerms, Array, Any], Array]
# Running coupons, and the upfronts that make them fair: None if they are par spreads.
Quotes = tuple[Array, Array | None]


class BootstrapChain(NamedTuple):
    """The contracts of a bootstrap, in order of maturity, with one unknown root for each.

    `links` has each contract's terms, coupon, upfront, first guess, and 1 if it is quoted.
    """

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
    price = value(levels, contract, spread, data)
    return live * (price if upfront is None else price - upfront) + _REGULARISATION * (root - guess)


def chain_residuals(value: _Value, roots: Array, chain: BootstrapChain) -> Array:
    each = jax.vmap(functools.partial(_residual, value), (0, None, None, 0))
    return each(roots, chain.levels(roots), chain.data, chain.links)


def solve_in_turn(
    value: _Value, chain: BootstrapChain
) -> tuple[Float[Array, "knot curve"], Int[Array, "knot curve"]]:
    """The piecewise-flat levels at which each contract is fair, and each solve's status.

    A curve with any failure is NaN throughout.
    """

    def trial(root: Array, args: Any) -> Array:
        levels, knot_mask, data, link = args
        return _residual(value, root, levels + knot_mask * root[None], data, link)

    def solve(levels: Array, step: Any) -> tuple[Array, Array]:
        knot_mask, link = step
        bounds = jnp.asarray(LOWEST_LEVEL), jnp.asarray(HIGHEST_LEVEL)
        inputs = (levels, knot_mask, data, link)
        root = increasing_root(trial, *bounds, inputs, guess=link[-2], tolerance=1e-8)
        return levels + knot_mask * root[None], root

    source, data, links = lax.stop_gradient(chain)
    _, roots = lax.scan(solve, jnp.zeros_like(links[-1]), (source.swapaxes(0, 1), links))
    roots, status = settle(implicit_chain(functools.partial(chain_residuals, value), roots, chain))
    solved = jnp.all(status == SOLVED, axis=0) & jnp.any(links[-1] > 0, axis=0)
    return chain.levels(roots) * jnp.where(solved, 1.0, jnp.nan)[None, :], status
