"""The four ways to quote a CDS, and each as a fair pair of running coupon and upfront.

A par spread is the coupon at which the contract needs no upfront. Points upfront and a price,
which is one less the upfront, go with the contract's fixed coupon. So does a conventional spread:
it stands for the upfront on the one flat hazard at which it would be the par spread. That is the
ISDA standard model's conversion (White 2013): for a spread s, solve protection(h) = s annuity(h)
for the flat hazard h, and then upfront = protection(h) - coupon * annuity(h).
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._core.arrays import namespace, numbers
from .._core.checks import require
from .._core.compiling import program
from .._core.errors import InputError, unknown_name
from .._core.roots import increasing_root
from . import _pool_checks as check
from ._bootstrap import Pillars
from ._discount import DiscountCurve
from ._index_level import QUOTE_TYPES
from ._legs import LegGrid, LegTerms
from ._levels import HIGHEST_LEVEL, LOWEST_LEVEL, NEGATIVE, SOLVED, settle
from ._pool_base import AbstractPool
from ._rounding import curve_by_curve
from ._schedule import Schedule

# Upfronts that no hazard gives, so that the bootstrap reports a conversion that failed.
_TOO_LOW, _TOO_HIGH = -1e3, 2.0
Table = Float[Array, "curve tenor"]


def checked_types(quote_type: Any) -> np.ndarray:
    types = np.asarray(quote_type, dtype=object)
    for name in types.ravel():
        if name not in QUOTE_TYPES:
            raise unknown_name("quote type", name, QUOTE_TYPES)
    return types.astype(str)


def quote_fields(quotes: Any, types: np.ndarray, coupon: Any, *, gaps: bool) -> dict[str, Any]:
    """A pool's fields from quotes `[curve, tenor]`, and a type and a coupon for all or for each."""
    present = [name for name in QUOTE_TYPES if name in types]
    types = np.broadcast_to(types, len(quotes))
    is_par, is_price = types == "par", (types == "price")[:, None]
    is_spread = np.isin(types, QUOTE_TYPES[:2])[:, None]
    xp = namespace(quotes)
    check.checked_spreads(xp.where(is_spread, quotes, 0.0), gaps=gaps)
    if present == ["par"]:
        return {"spreads": quotes}
    if coupon is None:
        raise InputError(
            f"A quote of the type '{present[-1]}' means nothing without its contract's coupon. "
            "Give coupon, as a decimal: 0.05 is 500bp."
        )
    coupon = numbers(coupon, "A coupon") + np.zeros(len(quotes))
    message = "A coupon is {}. Give a decimal from 0 to below 1: 0.05 is 500bp."
    require(coupon, lambda c: is_par | ((c >= 0) & (c < 1)), message)
    message = "A price is {}. Give a decimal above 0 and below 4: 1.084 is a price of 108.40."
    require(quotes, lambda p: ~is_price | ((p > 0) & (p < 4)) | (gaps & np.isnan(p)), message)
    upfronts = xp.where(is_spread, np.nan, xp.where(is_price, 1 - quotes, quotes))
    message = "An upfront is {}. Give a decimal above -3 and below 1: 0.124 is 12.40 points."
    require(upfronts, lambda u: is_spread | ((u > -3) & (u < 1)) | (gaps & np.isnan(u)), message)
    return {
        "spreads": xp.where(is_spread, quotes, np.nan) if is_spread.any() else None,
        "upfronts": None if is_spread.all() else upfronts,
        "coupon": namespace(coupon).where(is_par, np.nan, coupon),
        "quote_type": ", ".join(present),
    }


def spread_type(quote_type: str) -> str:
    """The spread that moves when a pool of this type is bumped or scaled."""
    kinds = ("par" if name == "par" else "conventional" for name in quote_type.split(", "))
    return ", ".join(dict.fromkeys(kinds))


def _flat_legs(
    hazards: Table, grid: LegGrid, terms: LegTerms, recovery: Table
) -> tuple[Table, Table]:
    protection, annuity = jax.vmap(grid.legs)(terms, hazards.T[:, None, :])
    return (1 - recovery) * protection.T, annuity.T


def _mispricing(hazards: Table, args: Any) -> Table:
    running, upfronts, *contracts = args
    protection, annuity = _flat_legs(hazards, *contracts)
    return protection - running * annuity - upfronts


def on_flat_hazards(
    schedule: Schedule, running: Table, upfronts: Table, recovery: Table, rates: DiscountCurve
) -> tuple[Table, Table, Table, Array]:
    """The protection leg, risky annuity, flat hazard and status at which each quote is fair.

    The hazard solves protection - running * annuity = upfront, and the status is 0 where there is
    a solution. A schedule of one trade serves every column.
    """
    grid, terms = LegGrid.build(schedule, jnp.ones(1), rates)
    terms = jax.tree.map(lambda t: jnp.broadcast_to(t, upfronts.shape[1:] + t.shape[1:]), terms)
    guess = (running + upfronts / terms.riskless[None, :]) / (1 - recovery)
    bounds = jnp.asarray(LOWEST_LEVEL), jnp.asarray(HIGHEST_LEVEL)
    args = (running, upfronts, grid, terms, recovery)
    roots = increasing_root(_mispricing, *bounds, args, guess=guess, tolerance=1e-10)
    hazards, status = settle(roots)
    return *_flat_legs(hazards, grid, terms, recovery), hazards, status


def _fill_gaps(table: Array, filler: float = 0.0) -> Array:
    """Gaps are filled before any arithmetic, or their NaN would reach the derivatives."""
    return jnp.where(jnp.isnan(table), filler, table)


@program("the conversion of quotes")
def conventional_spreads(
    schedule: Schedule, upfronts: Table, coupon: Array, recovery: Array, rates: DiscountCurve
) -> Table:
    """The conventional spreads of these upfronts; NaN in the gaps, and where there is none."""
    running = _fill_gaps(coupon, 0.01)[:, None]
    protection, annuity, _, status = on_flat_hazards(
        schedule, running, _fill_gaps(upfronts), recovery.reshape(-1, 1), rates
    )
    return jnp.where(jnp.isnan(upfronts) | (status != SOLVED), jnp.nan, protection / annuity)


def fair_quotes(pool: AbstractPool, pillars: Pillars, rates: DiscountCurve) -> tuple[Any, Any]:
    """A quoted pool's running coupons, and the upfronts that make them fair, if it has any."""
    if pool.coupon is None:
        return pool.spreads, None
    tables = pool.spreads, pool.upfronts, pool.coupon, pool.spread_multiple, pool.recovery
    return curve_by_curve(fair_pairs, pillars.schedule, tables, rates)


@program("the conversion of quotes")
def fair_pairs(
    schedule: Schedule,
    spreads: Table | None,
    upfronts: Table | None,
    coupon: Float[Array, " curve"],
    multiple: Float[Array, " curve"] | None,
    recovery: Array,
    rates: DiscountCurve,
) -> tuple[Table, Table]:
    """Each quote's running coupon, NaN in the gaps, and upfront. A NaN `coupon` marks par spreads.

    `multiple` scales the conventional spreads that `upfronts` stand for.
    """
    fixed, is_par = _fill_gaps(coupon)[:, None], jnp.isnan(coupon)[:, None]
    if upfronts is not None and multiple is not None:
        implied = conventional_spreads(schedule, upfronts, coupon, recovery, rates)
        scaled = jnp.where(jnp.isnan(implied), jnp.nan, _fill_gaps(implied) * multiple[:, None])
        spreads = scaled if spreads is None else jnp.where(jnp.isnan(spreads), scaled, spreads)
    if spreads is None:
        assert upfronts is not None
        return jnp.where(jnp.isnan(upfronts), jnp.nan, fixed), _fill_gaps(upfronts)
    gap, spreads = jnp.isnan(spreads), _fill_gaps(spreads)
    recovery = recovery.reshape(-1, 1)
    protection, annuity, _, status = on_flat_hazards(
        schedule, spreads, 0 * spreads, recovery, rates
    )
    failure = jnp.where(status == NEGATIVE, _TOO_LOW, _TOO_HIGH)
    converted = jnp.where(status == SOLVED, protection - fixed * annuity, failure)
    running, converted = jnp.where(is_par, spreads, fixed), jnp.where(is_par, 0.0, converted)
    if upfronts is None:
        return jnp.where(gap, jnp.nan, running), converted
    running = jnp.where(gap & jnp.isnan(upfronts), jnp.nan, running)
    return running, jnp.where(gap, _fill_gaps(upfronts), converted)
