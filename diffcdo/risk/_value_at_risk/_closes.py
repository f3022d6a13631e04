"""The market at each past date's close, from a history of fits or from dated names and curves."""

import dataclasses
import datetime
from collections.abc import Hashable, Mapping
from typing import NamedTuple

from ..._core.errors import InputError
from ...calibration import Day, History
from ...market import Curves, DiscountCurve, Pool, Pools, on_dates, par_spreads
from ...market.dates import as_date
from ...market.indices import series_key
from ...models import AbstractModel


@dataclasses.dataclass(frozen=True)
class Close:
    """One date. `pool` is what tranches are priced on: `names`, or those scaled to the `index`.

    `index` holds par spreads by maturity, and `fitted` names the parameters that move.
    """

    date: datetime.date
    model: AbstractModel
    pool: Pool
    rates: DiscountCurve
    names: Pool | None
    index: Mapping[datetime.date, float] = dataclasses.field(default_factory=dict)
    fitted: tuple[str, ...] = ()
    series: Hashable = None


class Past(NamedTuple):
    """The usable closes, of which the last is today's, and why other dates are not usable."""

    closes: list[Close]
    unusable: dict[datetime.date, str]
    warnings: list[str]


def days_until(history: History, date: datetime.date | None, window: int) -> list[Day]:
    """The days whose moves end on the last `window` dates, the last of them with a sound fit."""
    dates = until([day.date for day in history], date, window)
    days = [day for day in history if day.date in dates]
    if (fit := days[-1].fit) is None or not fit.converged:
        raise InputError(
            f"{days[-1].date} has no converged fit, so the book has no value on that date. Give an "
            "earlier date, or fit another model."
        )
    return days


def from_history(days: list[Day]) -> Past:
    closes, unusable, warnings = [], {}, []
    for day in days:
        if (fit := day.fit) is None or not fit.converged:
            unusable[day.date] = "no converged fit"
            continue
        if day.stale:  # against a moving index, they would pass for a move in correlation
            unusable[day.date] = "stale quotes"
            if day is not days[-1]:
                continue
            warnings.append(f"The quotes of {day.date} look stale, and the book is valued on them.")
        quote, index = fit.market.quotes[0], dict(fit.index_spreads)
        if ends := sorted({level.maturity for level in quote.index_curve or ()} - index.keys()):
            terms = {"date": fit.date, "convention": fit.convention}
            index |= zip(ends, par_spreads(fit.pool, ends, fit.rates, **terms), strict=True)
        moving = tuple(name for name in fit.free if name not in (*fit.model.axes, "knots"))
        market = (fit.pool, fit.rates, fit.constituents, dict(sorted(index.items())))
        closes.append(Close(day.date, fit.model, *market, moving, series_key(quote.index)))
    fits = [day.fit for day in days if day.fit is not None and day.date not in unusable]
    if loose := [fit for fit in fits if fit.unidentified or fit.at_bound]:
        names = sorted({name for fit in loose for name in (*fit.unidentified, *fit.at_bound)})
        warnings.append(
            f"On {len(loose)} dates the quotes do not pin down {', '.join(names)}, so their moves "
            "may be the fit's and not the market's. Fix them, or use base correlation."
        )
    return Past(closes, unusable, warnings)


def from_markets(
    model: AbstractModel,
    pool: Pools,
    rates: Curves,
    date: datetime.date | None,
    window: int,
    carry_forward: bool,
) -> Past:
    if pool is None or rates is None or not (isinstance(pool, Mapping) and pool):
        raise InputError(
            "Without a history of fits, the past moves come from the names. Give rates, and as "
            'pool a mapping from date, such as diffcdo.read_pool("names.csv", date="all").'
        )
    dates = until(sorted(map(as_date, pool)), date, window)
    closes, warnings = [], []
    for day in on_dates(dates, pool=pool, rates=rates, carry_forward=carry_forward):
        assert day.pool is not None and day.rates is not None
        closes.append(Close(day.date, model, day.pool, day.rates, day.pool))
        warnings += day.notes
    return Past(closes, {}, warnings)


def until(
    dates: list[datetime.date], date: datetime.date | None, window: int
) -> list[datetime.date]:
    if not dates:
        raise InputError("The history has no dates. Fit one with diffcdo.history.")
    if date is not None and date not in dates:
        raise InputError(
            f"There is no market for {date}. Choose one of the dates from {dates[0]} to "
            f"{dates[-1]}, or leave the date out for the last."
        )
    return [each for each in dates if date is None or each <= date][-window - 1 :]
