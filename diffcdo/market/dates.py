"""Dates, tenors, conventions and IMM dates. Later folders may import this module directly."""

import datetime as dt
import math
import re
from calendar import monthrange
from collections.abc import Iterable
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .._core.errors import InputError, unknown_name
from ._calendars import DAY, WEEKENDS, Calendar, CalendarLike, as_calendar

# One of CONVENTIONS, then the centres whose holidays it observes: "isda+new-york+london". So
# the calendar is passed along with the convention. To test the rule, use `leg_rule(convention)`.
Convention: TypeAlias = str
CONVENTIONS = ("isda", "midpoint", "period-end")
DateLike: TypeAlias = dt.date | str

DAYS_A_YEAR = 365
LONGEST_MATURITY = 50.0
_SEMIANNUAL_ROLL_FROM = dt.date(2015, 12, 20)
TENOR = re.compile(
    r"(?<![\d.])(\d{1,9}(?:[.,]\d+)?)[ _-]?"
    r"(years?|yrs?|y|months?|mths?|mos?|m|weeks?|wks?|w|days?|dy|d)(?![a-z])"
)


class Tenor(NamedTuple):
    """A length of time in calendar months or in days."""

    months: int = 0
    days: int = 0

    @property
    def years(self) -> float:
        return self.months / 12 + self.days / DAYS_A_YEAR

    def after(self, date: dt.date) -> dt.date:
        return add_months(date, self.months) + self.days * DAY

    def __str__(self) -> str:
        if self.days:
            return f"{self.days}D" if self.days % 7 else f"{self.days // 7}W"
        return f"{self.months}M" if self.months % 12 or not self.months else f"{self.months // 12}Y"


Maturity: TypeAlias = float | Tenor | dt.date
# As users give them: years, a tenor such as "5y" or a date, alone or in a list or an array.
Maturities: TypeAlias = Maturity | str | Iterable[Maturity | str]


def as_convention(convention: str) -> Convention:
    """The one spelling of a convention and of any calendar that it carries."""
    given, joined, centres = str(convention).partition("+")
    rule = given.strip().lower().replace("_", "-")
    if rule not in CONVENTIONS:
        raise unknown_name("convention", given, CONVENTIONS)
    calendar = as_calendar(centres if joined else None)
    if calendar.centres and rule != "isda":
        raise InputError(
            f"The {rule} convention has no payment dates for the calendar {calendar} to move. "
            "Use the isda convention, or leave the calendar out."
        )
    return "+".join([rule, *calendar.centres])


def with_calendar(convention: str | None, calendar: "CalendarLike | None") -> Convention | None:
    """The convention that carries `calendar`. Holidays without a convention mean `isda`."""
    if calendar is None:
        return convention
    chosen = as_calendar(calendar)
    if convention is None:
        return f"isda+{chosen}" if chosen.centres else None
    if calendar_of(convention) not in (WEEKENDS, chosen):
        raise InputError(
            f"The convention {convention} has another calendar than {chosen}. Give only one."
        )
    return as_convention(f"{leg_rule(convention)}+{chosen}")


def leg_rule(convention: str) -> str:
    """The convention without its calendar: `isda`, `midpoint` or `period-end`."""
    return as_convention(convention).partition("+")[0]


def calendar_of(convention: str) -> Calendar:
    return Calendar(tuple(as_convention(convention).split("+")[1:]))


def as_date(value: Any) -> dt.date:
    """A date from a date, a timestamp or an ISO string such as `2025-03-28`."""
    try:
        text = str(value).strip() if isinstance(value, str | dt.date | np.datetime64) else ""
        date = dt.datetime.fromisoformat(text).date()
    except ValueError:
        raise InputError(f"{value!r} is not a date. Write it as YYYY-MM-DD.") from None
    if not 1900 <= date.year <= 2200:
        raise InputError(f"The date {date} is outside the years 1900 to 2200. Check the year.")
    return date


def parse_tenor(text: str) -> Tenor | None:
    """The tenor that `5y`, `6 Mo`, `2.5Y` or `1W` spells, or None if it spells none."""
    match = TENOR.fullmatch(" ".join(text.lower().split()))
    if match is None:
        return None
    unit = match[2][0]
    count = float(match[1].replace(",", ".")) * {"d": 1, "w": 7, "m": 1, "y": 12}[unit]
    if count != round(count) or count > 1_200_000:
        return None
    return Tenor(days=round(count)) if unit in "dw" else Tenor(months=round(count))


def as_maturity(value: Any) -> Maturity:
    """Years, a tenor or a date, whichever `value` is."""
    if isinstance(value, Tenor):
        return value
    if isinstance(value, dt.date | np.datetime64):
        return as_date(value)
    if isinstance(value, str):
        if (tenor := parse_tenor(value)) is not None:
            return tenor
        if re.match(r"\s*\d{4}-?\d\d", value):
            return as_date(value)
    elif not isinstance(value, bool):
        try:
            if math.isfinite(years := float(value)):
                return years
        except (TypeError, ValueError):
            pass
    raise InputError(
        f"{value!r} is not a maturity. Give a fixed number of years (5.0), a tenor in whole "
        "months or days ('5y', '6m') or a date ('2030-12-20')."
    )


def as_maturities(values: Any) -> tuple[Maturity, ...]:
    """One maturity or a sequence of them, as a tuple."""
    single = isinstance(values, str | Tenor) or not np.iterable(values)
    maturities = tuple(map(as_maturity, [values] if single else values))
    if not maturities:
        raise InputError("The list of maturities is empty. Give at least one.")
    return maturities


def maturity_label(maturity: Maturity) -> str:
    return f"{maturity:g}Y" if isinstance(maturity, float) else str(maturity)


def years_between(start: dt.date, end: dt.date) -> float:
    """Act/365F, the time axis of every curve."""
    return (end - start).days / DAYS_A_YEAR


def add_months(date: dt.date, months: int) -> dt.date:
    year, month = divmod(12 * date.year + date.month - 1 + months, 12)
    return dt.date(year, month + 1, min(date.day, monthrange(year, month + 1)[1]))


def settlement_date(date: dt.date, calendar: Calendar = WEEKENDS) -> dt.date:
    """When the cash of a trade changes hands: three business days later."""
    return calendar.advance(date, 3)


def previous_imm_date(date: dt.date) -> dt.date:
    """The last CDS IMM date, 20 March, June, September or December, on or before `date`."""
    imm_date = add_months(date.replace(day=20), -(date.month % 3))
    return imm_date if imm_date <= date else add_months(imm_date, -3)


def imm_dates(start: dt.date, end: dt.date) -> list[dt.date]:
    """The IMM dates from the last on or before `start` to the last before `end`."""
    dates = [previous_imm_date(start)]
    while (later := add_months(dates[-1], 3)) < end:
        dates.append(later)
    return dates


def standard_maturity(date: DateLike, tenor: str | Tenor, *, index: bool = True) -> dt.date:
    """When the standard contract of this tenor, traded on `date`, matures.

    An index rolls on 20 March and 20 September. So do single names (`index=False`) since
    December 2015; they rolled every quarter before.
    """
    date, length = as_date(date), as_maturity(tenor)
    if not isinstance(length, Tenor) or length.days or length.months % 3 or length.months > 600:
        raise InputError(
            f"{tenor} is not a standard tenor. Give a multiple of three months up to 50 years, "
            "such as '5y', or the maturity date."
        )
    roll = previous_imm_date(date)
    if roll.month in (6, 12) and (index or date >= _SEMIANNUAL_ROLL_FROM):
        roll = add_months(roll, -3)
    maturity = add_months(roll, length.months + 3)
    if maturity <= date:
        raise InputError(
            f"On {date} the {length} contract has already matured, on {maturity}. "
            "Use a longer tenor."
        )
    return maturity


def _require_after(maturity: dt.date, date: dt.date, label: str) -> None:
    if maturity <= date:
        raise InputError(
            f"The maturity {label} is not after the valuation date {date}. Check both dates."
        )


def coupon_dates(
    date: DateLike, maturity: DateLike, calendar: Calendar = WEEKENDS
) -> list[dt.date]:
    """The bounds of the accrual periods left to a trade made on `date`.

    The first is the start of the period in which the buyer steps in, the next day. The last is
    the maturity, which is not moved to a business day and which itself accrues.
    """
    date, maturity = as_date(date), as_date(maturity)
    _require_after(maturity, date, str(maturity))
    moved = map(calendar.following, imm_dates(add_months(date, -3), maturity))
    bounds = [bound for bound in moved if bound < maturity]
    first = max(i for i, bound in enumerate(bounds) if bound <= date + DAY)
    return [*bounds[first:], maturity]


def choose_convention(
    maturities: tuple[Maturity, ...], date: dt.date | None, convention: str | None
) -> Convention:
    if convention is None:
        dated = date is not None and not all(isinstance(m, float) for m in maturities)
        return "isda" if dated else "midpoint"
    convention = as_convention(convention)
    if calendar_of(convention).centres and date is None:
        raise InputError("A calendar needs the valuation date. Give date, or no calendar.")
    if convention == "isda" and date is None:
        raise InputError(
            "The isda convention needs the valuation date. Give date, or use 'midpoint'."
        )
    return convention


def resolve(
    maturity: Maturity, date: dt.date | None, convention: Convention, *, index: bool = True
) -> float | dt.date:
    """The maturity as a date if it has one, as it always does under `isda`, or else in years."""
    label = maturity_label(maturity)
    if isinstance(maturity, Tenor):
        maturity = (
            maturity.years if date is None else standard_maturity(date, maturity, index=index)
        )
    if isinstance(maturity, dt.date):
        if date is None:
            raise InputError(f"The maturity {label} is a date. Give the valuation date too.")
        _require_after(maturity, date, label)
        if years_between(date, maturity) > LONGEST_MATURITY + 0.3:  # 50Y may run a quarter over
            raise InputError(f"The maturity {label} is over 50 years after {date}. Check both.")
        return maturity
    if not 1 / DAYS_A_YEAR <= maturity <= LONGEST_MATURITY:
        raise InputError(f"The maturity is {maturity:g} years. Give from one day to 50 years.")
    if date is not None and leg_rule(convention) == "isda":
        return date + round(maturity * DAYS_A_YEAR) * DAY
    return maturity
