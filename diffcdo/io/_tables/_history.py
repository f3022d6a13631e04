"""A table with a date column, as one table for each date."""

import copy
import datetime
from collections.abc import Iterator

from ..._core.errors import InputError
from ..._core.plain import grouped
from .._cells import Options
from ._sheet import Sheet


class UndatedError(InputError):
    """Every date was asked for, of a file that has no dates."""


def each_date(sheet: Sheet, *, has_dates: bool = True) -> Iterator[tuple[datetime.date, Sheet]]:
    """The table of each date, earliest first. Inferred units are shared between dates."""
    dates = sheet.dates() if has_dates else []
    if not dates:
        raise UndatedError(
            f"{sheet.source} has no column of quote dates, so it cannot be read for all dates. "
            'Leave out date="all", or name that column with columns={"date": HEADING}.'
        )
    # Where a date is typed once, as in merged cells, a date's first row has it.
    days = grouped(zip(dates, sheet.rows, strict=True), lambda pair: pair[0])
    warnings = sheet.warnings
    for date in sorted(days):
        day = copy.copy(sheet)
        day.rows, day.is_history = [row for _, row in days[date]], True
        day.options = Options(**vars(sheet.options) | {"date": date})
        day.notes, day.warnings, day.units = [*sheet.notes], warnings, {}
        yield date, day
        warnings = []  # warnings about the whole file go with the first date only
