"""Which dates a value at risk looks at."""

import datetime
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from ..._core.errors import InputError
from ...market import dates_to_leave_out
from ...market.dates import DateLike

WEEKEND, REQUEST = "a weekend", "a request"


class Lookback(NamedTuple):
    """The `dates` to use, of which the last is today, and why those `skipped` give no move.

    `known` are all the dates that are neither later than today nor left out on request.
    """

    dates: list[datetime.date]
    skipped: dict[datetime.date, str]
    known: list[datetime.date]


def lookback_of(
    dates: Sequence[datetime.date],
    date: datetime.date | None,
    moves: int,
    leave_out: DateLike | Iterable[DateLike],
) -> Lookback:
    """Weekends and the dates to `leave_out` do not count toward the number of `moves`."""
    left_out = dates_to_leave_out(leave_out, dates)
    if not dates:
        raise InputError("The history has no dates. Fit one with diffcdo.history.")
    if date is not None and date not in dates:
        raise InputError(
            f"There is no market for {date}. Choose one of the dates from {dates[0]} to "
            f"{dates[-1]}, or leave the date out for the last."
        )
    if date in left_out:
        raise InputError(f"The book is valued on {date}, which is left out. Choose another date.")
    past = [each for each in dates if date is None or each <= date]
    known = [each for each in past if each not in left_out]
    weekdays = [each for each in known if each.weekday() < 5]
    used = weekdays[-moves - 1 :]
    first = past[0] if used == weekdays else used[0]
    skipped = [each for each in past if each >= first and each not in used]
    reasons = {each: REQUEST if each in left_out else WEEKEND for each in skipped}
    return Lookback(sorted({*used, known[-1]}), reasons, known)
