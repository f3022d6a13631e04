"""The index basis adjustment: all hazards scaled until the names add up to the index."""

import dataclasses
from typing import Any

import jax.numpy as jnp
import numpy as np

from .._core.arrays import namespace, numbers
from .._core.checks import as_float
from .._core.errors import InputError
from . import _pool_checks as check
from ._bootstrap import Pillars, require_solved, scale_to_index
from ._discount import DiscountCurve, require_curve
from ._pool_base import PAR, AbstractPool
from ._quote_types import checked_types, fair_pairs, quote_fields
from ._rounding import ByName, curve_by_curve


def index_pairs(
    pillars: Pillars, levels: Any, quote_type: Any, coupon: Any, recovery: Any, rates: DiscountCurve
) -> tuple[Any, Any]:
    """The running coupon and the upfront, None for par spreads, at each of the maturities."""
    levels, count = numbers(levels, "A spread"), pillars.order.size
    if levels.ndim > 1 or levels.size != count:
        raise InputError(f"Give one index spread for each of the {count} maturities.")
    types = checked_types(quote_type)
    for what, given in (("quote_type", types), ("coupon", coupon)):
        if np.shape(given) not in ((), (count,)):
            raise InputError(f"Give one {what}, or one for each of the {count} maturities.")
    # Each maturity is converted as a curve of its own, so each may have its own type and coupon.
    fields = quote_fields(levels.reshape(-1, 1), types, coupon, gaps=False)
    if "coupon" not in fields:
        return levels.reshape(-1), None
    require_curve(rates)
    spreads, upfronts = (
        None if fields[key] is None else fields[key] + np.zeros((1, count))
        for key in ("spreads", "upfronts")
    )
    tables = spreads, upfronts, fields["coupon"], None, check.checked_recovery(recovery)
    pairs = curve_by_curve(fair_pairs, pillars.schedule, tables, rates)
    running, upfronts = (numbers(table).diagonal() for table in pairs)
    return running, upfronts


def matched(
    pool: AbstractPool,
    pillars: Pillars,
    running: Any,
    upfronts: Any,
    rates: DiscountCurve,
    labels: Any,
) -> Any:
    """The pool of hazards on which each of the index's contracts is fair."""
    require_curve(rates)
    ends = numbers(pool.curves()[0]), numbers(pillars.knots)
    knots = np.union1d(*ends) if namespace(*ends) is np else jnp.sort(jnp.concatenate(ends))
    quotes = as_float(running), None if upfronts is None else as_float(upfronts)
    own_knots, hazards = pool.curves()
    shared = ByName(pool.curve_weights), own_knots, knots, quotes, rates
    hazards, status = curve_by_curve(scale_to_index, pillars, (hazards, pool.recovery), *shared)
    shown = (running, None) if upfronts is None else (None, upfronts)
    require_solved(status, pillars, labels, *shown, lambda _: "the index")
    unquoted = {"tenors": None, "quoted": None, **PAR}
    return dataclasses.replace(pool, knots=knots, hazards=hazards, index_tenors=False, **unquoted)
