"""A pool brought in line with its index: the levels that it trades at, and its past defaults."""

import dataclasses
import datetime
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from jaxtyping import Float

from .._core.errors import Grave, InputError, warn
from ._bootstrap import Pillars
from ._discount import DiscountCurve
from ._index_level import ROUNDING, IndexLevel, missing_loss
from ._legs import curve_legs
from ._pool import Pool
from .dates import as_date
from .indices import find_index, has_todays_size


def at_levels(pool: Pool, levels: Sequence[IndexLevel], rates: DiscountCurve, **terms: Any) -> Pool:
    """`Pool.match_index` for levels that carry their own type and coupon."""
    if any(level.quote_type != "par" for level in levels):
        terms["quote_type"] = [level.quote_type for level in levels]
        terms["coupon"] = np.array([level.coupon or 0.0 for level in levels])
    values, maturities = np.array([x.value for x in levels]), [x.maturity for x in levels]
    return pool.match_index(values, maturities, rates, **terms)


def par_spreads(
    pool: Pool, maturities: Any, rates: DiscountCurve, **terms: Any
) -> Float[np.ndarray, " maturity"]:
    """The index's par spreads on a pool of hazards: sum w (1 - R) protection / sum w annuity."""
    schedule = Pillars.build(maturities, **terms).schedule
    protection, annuity = map(np.asarray, curve_legs(schedule, *pool.curves(), rates))
    shares = np.asarray(pool.curve_weights)
    return protection @ (shares * (1 - np.asarray(pool.recovery))) / (annuity @ shares)


def basis_between(
    names: Pool, matched: Pool, maturities: Sequence[datetime.date], **terms: Any
) -> dict[datetime.date, float]:
    """The factor that `match_index` put on the hazards of `names`, up to each rising maturity."""
    times = np.asarray(Pillars.build(maturities, **terms).knots)
    scaled, own = (
        np.diff(np.log1p(-np.asarray(pool.default_probability(times))).sum(axis=1), prepend=0.0)
        for pool in (matched, names)
    )
    return dict(zip(maturities, (scaled / own).tolist(), strict=True))


def with_basis(
    pool: Pool, basis: Mapping[datetime.date, float], rates: DiscountCurve, **terms: Any
) -> Pool:
    """The pool's hazards times each factor up to its maturity. The last factor holds beyond."""
    basis = {end: factor for end, factor in basis.items() if end > as_date(terms["date"])}
    if not basis:
        raise InputError(
            "The fit has no scaling of names to the index that could be carried over. Calibrate "
            "with the index's level and its names (--pool), to a maturity that has not passed."
        )
    ends = np.asarray(Pillars.build(list(basis), **terms).knots)
    pool = pool.bootstrap(rates, **terms)
    own, hazards = map(np.asarray, pool.curves())
    knots = np.union1d(own, ends)
    factors = np.array(list(basis.values()))[np.searchsorted(ends[:-1], knots)]
    hazards = hazards[:, np.searchsorted(own[:-1], knots)] * factors[None, :]
    scaled = dataclasses.replace(pool.unlabelled(), knots=knots, hazards=hazards)
    # Matching to its own spreads gives `scaled` again, with the tenors that the Greeks need.
    spreads = par_spreads(scaled, list(basis), rates, **terms)
    return pool.match_index(spreads, list(basis), rates, **terms)


def seasoned(pool: Pool, index: str | None, factor: float | None, loss: float | None) -> Pool:
    """The pool of live names, once `loss` has been realised and `factor` of the index is left.

    With no `factor`, or no `loss`, the pool's own is kept.
    """
    if factor is None:
        return pool
    own_loss = float(pool.realised_loss)
    own_factor = 1 - own_loss - float(pool.realised_recovery)
    agrees = abs(own_factor - factor) < ROUNDING
    if loss is None and factor < 1 and not (agrees and own_factor < 1):
        raise InputError(missing_loss(index, factor))
    if agrees and (loss is None or abs(loss - own_loss) < 1e-12):
        return pool
    loss = loss or 0.0
    if own_factor < 1 and not (agrees and abs(loss - own_loss) < ROUNDING):
        warn(
            f"The pool's defaults leave {100 * own_factor:.4g}% with {100 * own_loss:.4g}% lost, "
            f"and the index's leave {100 * factor:.4g}% with {100 * loss:.4g}% lost. The index's "
            "are used."
        )
    gone = pool.defaulted or tuple(range(round(pool.size / factor) - pool.size))
    past = {"realised_loss": loss, "realised_recovery": max(1 - factor - loss, 0.0)}
    return dataclasses.replace(pool, defaulted=gone, **past)


def check_recovery(pool: Pool, stated: float, whose: str) -> None:
    """A pool file without recoveries is read at 40%, which may not be what the index assumes."""
    if stated != 0.4 and (np.asarray(pool.recovery) == 0.4).all():
        warn(
            f"{whose} a recovery of {100 * stated:g}%, but the pool's 40% is used. To use that "
            "one, give it as --recovery (recovery= when reading the pool)."
        )


def check_size(
    pool: Pool, index: str | None, size: int, factor: float | None, date: datetime.date | None
) -> None:
    """Warn of a pool that does not have the `size` live names of a known index."""
    contract, original = find_index(index), pool.size + len(pool.defaulted)
    if contract is None or size in (pool.size, original if factor is None else None):
        return
    if has_todays_size(contract, date):
        warn(
            Grave(
                f"The pool has {pool.size} live names, and '{index}' has {size}. Check that none "
                "is missing, and that those that have defaulted are marked."
            )
        )
