"""From options to each date's own names and curve."""

import dataclasses
import datetime
from collections.abc import Callable, Sequence
from typing import Annotated, Any

from cyclopts import Parameter

from ._options import Common, FitOptions, PoolOptions, QuoteOptions

CarryForward = Annotated[
    bool, Parameter(help="Where --pool or --curve lacks a date, use the latest one before it.")
]
LeaveOut = Annotated[
    tuple[str, ...],
    Parameter(metavar="DATE,DATE", help="Dates whose quotes are not to be used."),
]


def listed_dates(texts: Sequence[str]) -> list[datetime.date]:
    from ..market.dates import as_date

    return [as_date(part.strip()) for text in texts for part in text.split(",") if part.strip()]


def dated_inputs(
    options: PoolOptions | QuoteOptions,
    common: Common,
    dates: Sequence[datetime.date],
    coupon: float | None = None,
    *,
    reuse_first: bool = False,
) -> dict[str, Any]:
    """The `pool` and `rates` of --pool and --curve: by date, if the file has a date column.

    `coupon` is the tranches'. With `reuse_first`, a file with only the first date serves all dates.
    """
    from .._core.errors import warn
    from ..io import UndatedError
    from ._inputs import given_rates
    from ._pools import read_names

    def read(flag: str, reader: Callable[[Common], Any]) -> Any:
        try:
            found = reader(dataclasses.replace(common, date="all"))
        except UndatedError:
            found = None
        if found is not None and not (reuse_first and list(found) == [dates[0]]):
            return found
        if len(dates) > 1:
            warn(f"{flag} is read as of {dates[0]}, and its values by tenor stand for every date.")
        return reader(dataclasses.replace(common, date=str(dates[0])))

    def names(on_date: Common) -> Any:
        return read_names(options, on_date, coupon)

    return {
        "rates": None if common.curve is None else read("--curve", given_rates),
        "pool": None if options.pool is None else read("--pool", names),
    }


def dated_fit_keywords(
    fitting: FitOptions,
    quotes: QuoteOptions,
    common: Common,
    dates: Sequence[datetime.date],
    *,
    reuse_first: bool = False,
) -> dict[str, Any]:
    """The keywords of `dc.history`, except `engine`."""
    from ._inputs import fit_keywords

    bare = dataclasses.replace(quotes, pool=None), dataclasses.replace(common, curve=None)
    return fit_keywords(fitting, *bare) | dated_inputs(
        quotes, common, dates, quotes.coupon, reuse_first=reuse_first
    )
