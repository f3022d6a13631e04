"""Converting quotes of any type to the spreads that the Greeks bump."""

import dataclasses
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._core.checks import concrete
from .._core.compiling import program
from ._discount import DiscountCurve
from ._legs import curve_legs
from ._pool import Pool
from ._quote_types import conventional_spreads, spread_type
from ._rounding import curve_by_curve
from ._schedule import Schedule
from .dates import DateLike


def as_spreads(
    pool: Pool, rates: DiscountCurve, *, date: DateLike | None = None, convention: str | None = None
) -> Pool:
    """A quoted pool, bootstrapped or not, as the spreads that the Greeks bump.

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
        tables = solved.unlabelled(), solved.coupon, solved.quoted
        spreads = curve_by_curve(_own_spreads, pillars.schedule, tables, rates)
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


@program("the conversion of quotes")
def _own_spreads(
    schedule: Schedule, pool: Pool, coupon: Array, quoted: Array, rates: DiscountCurve
) -> Float[Array, "curve tenor"]:
    """The par spreads of a bootstrapped pool; conventional spreads where a curve has a coupon."""
    protection, annuity = (leg.T for leg in curve_legs(schedule, *pool.curves(), rates))
    protection *= (1 - pool.recovery).reshape(-1, 1)
    is_par = jnp.isnan(coupon)
    coupon = jnp.where(is_par, 0.0, coupon)
    upfronts = protection - coupon[:, None] * annuity
    conventional = conventional_spreads(schedule, upfronts, coupon, pool.recovery, rates)
    spreads = jnp.where(is_par[:, None], protection / annuity, conventional)
    return jnp.where(quoted > 0, spreads, jnp.nan)
