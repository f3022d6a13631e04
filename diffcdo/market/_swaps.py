"""The deposits and swaps that a discount curve is built from, resolved to times and accruals."""

import datetime as dt
import itertools
import math
import re
from typing import Any, NamedTuple

from .._core.errors import InputError, unknown_name
from ._calendars import Calendar
from .dates import DAYS_A_YEAR, Maturity, Tenor, add_months, years_between

# Each value's spellings, in lower case and without spaces or punctuation.
_DAY_COUNTS = {
    "act/360": "act360 a360 mm moneymarket",
    "act/365f": "act365f act365 act365fixed a365 a365f",
    "30/360": "30360 30360bondbasis 30360isda 360360 bondbasis 30u360 30360us thirty360",
    "30e/360": "30e360 30e360eurobondbasis eurobondbasis thirtye360",
}
_FREQUENCIES = {
    1: "1 a annual annually yearly 1y 12m p1y p12m",
    2: "2 s sa semi semiannual semiannually halfyearly 6m p6m",
    4: "4 q quarterly 3m p3m",
    12: "12 m monthly 1m p1m",
}
_LONGEST_LAG = 5


class SwapTerms(NamedTuple):
    """The instrument behind a par rate. A deposit pays once, so its `fixed_frequency` is 0."""

    instrument: str
    fixed_frequency: int
    day_count: str
    spot_lag: int


USUAL_TERMS = {
    "ois": SwapTerms("ois", 1, "act/360", 0),
    "deposit": SwapTerms("deposit", 0, "act/360", 2),
    "swap": SwapTerms("swap", 2, "30/360", 2),
}


class FixedLeg(NamedTuple):
    """Times in years from the valuation date, and the year fraction paid at each payment."""

    start: float
    payments: list[float]
    accruals: list[float]


def _normalised(value: Any) -> str:
    text = re.sub(r"\.0$", "", str(value).lower()).replace("actual", "act")
    return re.sub(r"(?<=.)-|[\s/_()]", "", text)


def as_day_count(value: Any) -> str:
    for name, spellings in _DAY_COUNTS.items():
        if _normalised(value) in spellings.split():
            return name
    raise unknown_name("day count", value, _DAY_COUNTS)


def as_frequency(value: Any) -> int:
    for count, spellings in _FREQUENCIES.items():
        if _normalised(value) in spellings.split():
            return count
    raise InputError(
        f"The fixed frequency is '{value}'. Give 1, 2, 4 or 12 payments a year, or a period "
        "such as '6M'."
    )


def as_spot_lag(value: Any) -> int:
    days = re.fullmatch(r"(?:t\+)?(\d)(?:b?d|(?:business)?days?)?", _normalised(value))
    if days is None or int(days[1]) > _LONGEST_LAG:
        raise InputError(
            f"The spot lag is '{value}'. Give a whole number of business days, 0 to {_LONGEST_LAG}."
        )
    return int(days[1])


TERM_PARSERS = {"fixed_frequency": as_frequency, "day_count": as_day_count, "spot_lag": as_spot_lag}


def as_terms(
    maturity: Maturity, instrument: Any, fixed_frequency: Any, day_count: Any, spot_lag: Any
) -> SwapTerms:
    """An instrument's terms, with the usual ones in place of None."""
    usual = USUAL_TERMS.get(str(instrument).strip().lower())
    if usual is None:
        raise unknown_name("instrument", instrument, USUAL_TERMS)
    if usual.instrument == "deposit":
        fixed_frequency = None
        if maturity == Tenor(days=1):
            usual = usual._replace(spot_lag=0)  # overnight money runs from today
    given = zip(TERM_PARSERS.items(), (fixed_frequency, day_count, spot_lag), strict=True)
    return usual._replace(
        **{name: parse(term) for (name, parse), term in given if term is not None}
    )


def year_fraction(start: dt.date, end: dt.date, day_count: str) -> float:
    if day_count.startswith("act"):
        return (end - start).days / (360 if day_count == "act/360" else 365)
    first = min(start.day, 30)
    last = min(end.day, 30) if day_count == "30e/360" or first == 30 else end.day
    return (360 * (end.year - start.year) + 30 * (end.month - start.month) + last - first) / 360


def fixed_leg(
    maturity: Maturity, terms: SwapTerms, date: dt.date | None, calendar: Calendar
) -> FixedLeg:
    """The payments from spot, counted back from maturity so that any short period is first."""
    if date is None or isinstance(maturity, float | int):
        assert not isinstance(maturity, dt.date)
        start = terms.spot_lag / DAYS_A_YEAR
        if date is not None:
            start = years_between(date, calendar.advance(date, terms.spot_lag))
        return _undated_leg(
            start, maturity.years if isinstance(maturity, Tenor) else maturity, terms
        )
    spot = calendar.advance(date, terms.spot_lag)
    end = maturity.after(spot) if isinstance(maturity, Tenor) else maturity
    if end <= spot:
        raise InputError(
            f"The curve point {maturity} is not after its start, {spot}. Shorten its spot lag."
        )
    ends = [end]
    while terms.fixed_frequency:
        earlier = add_months(end, -len(ends) * 12 // terms.fixed_frequency)
        if earlier <= spot:
            break
        ends.append(earlier)
    paid = [day for day in map(calendar.modified_following, reversed(ends)) if day > spot]
    paid = paid or [calendar.following(end)]  # so short that moving back would reach the start
    return FixedLeg(
        years_between(date, spot),
        [years_between(date, day) for day in paid],
        [year_fraction(*period, terms.day_count) for period in itertools.pairwise([spot, *paid])],
    )


def _undated_leg(start: float, years: float, terms: SwapTerms) -> FixedLeg:
    count = max(math.ceil(years * terms.fixed_frequency - 1e-9), 1)
    ends = [years - back / terms.fixed_frequency for back in range(count - 1, 0, -1)] + [years]
    scale = DAYS_A_YEAR / 360 if terms.day_count == "act/360" else 1.0
    accruals = [(end - begin) * scale for begin, end in itertools.pairwise([0.0, *ends])]
    return FixedLeg(start, [start + end for end in ends], accruals)
