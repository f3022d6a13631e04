"""From options to each date's own names and curve."""

import dataclasses
import datetime
import functools
from collections.abc import Callable, Sequence
from typing import Annotated, Any

from cyclopts import Parameter

from ._options import Common, FitOptions, QuoteOptions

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


def by_date(reader: Callable[[Common], Any], common: Common) -> Any:
    """What `reader` finds on each date, or None if its file has no dates."""
    from ..io import UndatedError

    try:
        return reader(common.on("all"))
    except UndatedError:
        return None


def dated_inputs(
    quotes: QuoteOptions,
    common: Common,
    dates: Sequence[datetime.date],
    *,
    reuse_first: bool = False,
) -> dict[str, Any]:
    """The `pool` and `rates` of --pool and --curve: by date, if the file has a date column.

    With `reuse_first`, a file with only the first date serves all dates.
    """
    from .._core.errors import warn
    from ._inputs import constituents, given_rates

    def read(flag: str, reader: Callable[[Common], Any]) -> Any:
        found = by_date(reader, common)
        if found is not None and not (reuse_first and list(found) == [dates[0]]):
            return found
        if len(dates) > 1:
            warn(f"{flag} is read as of {dates[0]}, and its values by tenor stand for every date.")
        return reader(common.on(dates[0]))

    names = functools.partial(constituents, quotes)
    return {
        "rates": None if common.curve is None else read("--curve", given_rates),
        "pool": None if quotes.pool is None else read("--pool", names),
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
    keywords = fit_keywords(fitting, *bare)
    return keywords | dated_inputs(quotes, common, dates, reuse_first=reuse_first)
