"""From one type of quote to another: for an index level, and for the spreads that risk moves."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._core.checks import concrete
from ._arrays import numbers
from ._bootstrap import Pillars
from ._dates import DateLike
from ._discount import DiscountCurve
from ._legs import curve_legs
from ._pool import Pool
from ._quote_types import conventional_spreads, spread_type
from ._schedule import Schedule


def index_terms(
    levels: Any,
    maturities: Any,
    rates: DiscountCurve,
    *,
    quote_type: str | Sequence[str] = "par",
    coupon: Any = None,
    recovery: Any = 0.4,
    date: DateLike | None = None,
    convention: str | None = None,
) -> tuple[Float[Array, " maturity"], Float[Array, " maturity"]]:
    """The par spreads of an index, and its clean upfronts at `coupon`, from levels of any type.

    The levels of all maturities make one curve. Without a coupon, the upfronts are 0.
    """
    terms: dict[str, Any] = {"date": date, "convention": convention}
    levels = numbers(levels, "An index level").reshape(-1)
    index = Pool.flat(0.1, recovery, 1).match_index(
        levels, maturities, rates, quote_type=quote_type, coupon=coupon, **terms
    )
    protection, annuity = _legs(Pillars.build(maturities, **terms).schedule, index, rates)
    spreads = (protection / annuity)[0]
    return spreads, 0 * spreads if coupon is None else protection[0] - numbers(coupon) * annuity[0]


def as_spreads(
    pool: Pool, rates: DiscountCurve, *, date: DateLike | None = None, convention: str | None = None
) -> Pool:
    """A quoted pool, bootstrapped or not, as the spreads that its risk moves.

    Those are par spreads for names that were quoted so, and conventional spreads for the others.
    """
    terms: dict[str, Any] = {"date": date, "convention": convention}
    if pool.hazards is None and pool.upfronts is None:
        return pool
    if pool.coupon is None:
        spreads = pool.par_spreads(rates, **terms)
    else:
        pillars = pool.pillars(**terms)
        solved = pool.bootstrap_on(pillars, rates)
        labels = solved.coupon, solved.quoted
        spreads = _own_spreads(pillars.schedule, solved.unlabelled(), *labels, rates)
    return dataclasses.replace(
        pool,
        **dict.fromkeys(("knots", "hazards", "quoted", "upfronts", "spread_multiple")),
        spreads=spreads,
        quote_type=spread_type(pool.quote_type),
    )


def same_contracts(first: Pool, second: Pool) -> bool:
    """Whether two pools of spreads quote the same contracts, so that their spreads compare."""
    if first.spreads is None or second.spreads is None:
        return False
    coupons = [np.nan if p.coupon is None else concrete(p.coupon) for p in (first, second)]
    return bool(
        (first.tenors, first.index_tenors) == (second.tenors, second.index_tenors)
        and (np.isnan(first.spreads) == np.isnan(second.spreads)).all()
        and np.allclose(*coupons, rtol=0, atol=0, equal_nan=True)  # type: ignore[arg-type]
    )


@jax.jit
def _legs(schedule: Schedule, pool: Pool, rates: DiscountCurve) -> tuple[Array, Array]:
    protection, annuity = curve_legs(schedule, *pool.curves(), rates)
    return (1 - pool.recovery).reshape(-1, 1) * protection.T, annuity.T


@jax.jit
def _own_spreads(
    schedule: Schedule, pool: Pool, coupon: Array, quoted: Array, rates: DiscountCurve
) -> Float[Array, "curve tenor"]:
    protection, annuity = _legs(schedule, pool, rates)
    is_par = jnp.isnan(coupon)
    coupon = jnp.where(is_par, 0.0, coupon)
    upfronts = protection - coupon[:, None] * annuity
    conventional = conventional_spreads(schedule, upfronts, coupon, pool.recovery, rates)
    spreads = jnp.where(is_par[:, None], protection / annuity, conventional)
    return jnp.where(quoted > 0, spreads, jnp.nan)
