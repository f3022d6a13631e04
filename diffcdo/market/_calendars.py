"""Business days: weekends only by default, or the bank holidays of financial centres too."""

import dataclasses
import datetime as dt
import functools
import re
from collections.abc import Sequence
from typing import TypeAlias

from .._core.errors import InputError, unknown_name

CalendarLike: TypeAlias = "str | Sequence[str] | Calendar"

DAY = dt.timedelta(days=1)
# Each centre's other spellings, without spaces or dashes. The four-letter ones are FpML's.
_CENTRES = {
    "new-york": "newyork ny nyc nyb usny us",
    "london": "london ldn lon lnb gblo uk",
    "target": "target target2 t2 tgt euta",
    "tokyo": "tokyo tyo tky jpto japan",
    "weekends": "weekends weekend weekendsonly none satsun",
}
_SPELLINGS = {word: centre for centre, words in _CENTRES.items() for word in words.split()}


@dataclasses.dataclass(frozen=True)
class Calendar:
    """The weekdays on which banks are open in all of `centres`."""

    centres: tuple[str, ...] = ()

    def __str__(self) -> str:
        return "+".join(self.centres) or "weekends"

    def is_open(self, date: dt.date) -> bool:
        return date.weekday() < 5 and not any(
            date in _holidays(centre, date.year) for centre in self.centres
        )

    def following(self, date: dt.date) -> dt.date:
        """`date` if it is a business day, or else the next one."""
        while not self.is_open(date):
            date += DAY
        return date

    def modified_following(self, date: dt.date) -> dt.date:
        """As `following`, but back to the last business day rather than into the next month."""
        if (moved := self.following(date)).month == date.month:
            return moved
        while not self.is_open(date):
            date -= DAY
        return date

    def advance(self, date: dt.date, days: int) -> dt.date:
        """The date `days` business days later."""
        for _ in range(days):
            date = self.following(date + DAY)
        return date


WEEKENDS = Calendar()


def as_calendar(calendar: "CalendarLike | None") -> Calendar:
    """The calendar that `"london"`, `"New York + London"` or a list of centres names."""
    if calendar is None or isinstance(calendar, Calendar):
        return calendar or WEEKENDS
    names = [calendar] if isinstance(calendar, str) else calendar
    if not isinstance(names, Sequence) or not all(isinstance(name, str) for name in names):
        raise InputError(
            f"{calendar!r} is not a calendar. Give a name, such as 'target' or 'new-york+london'."
        )
    chosen = set()
    for name in re.split(r"[+,&]| and ", "+".join(names)):
        centre = _SPELLINGS.get(re.sub(r"[\W_]", "", name.lower()))
        if centre is None:
            raise unknown_name("calendar", name.strip(), _CENTRES)
        chosen.add(centre)
    return Calendar(tuple(centre for centre in _CENTRES if centre in chosen - {"weekends"}))


@functools.cache
def _holidays(centre: str, year: int) -> frozenset[dt.date]:
    import holidays  # slow to import, and the default calendar does not need it

    if centre == "london":
        return frozenset(holidays.country_holidays("GB", subdiv="ENG", years=year))
    if centre == "tokyo":
        return frozenset(holidays.country_holidays("JP", years=year, categories=("public", "bank")))
    # New York's banks close with the Federal Reserve, which unlike the government stays open on
    # the Friday before a Saturday holiday.
    market = {"new-york": "XFED", "target": "XECB"}[centre]
    return frozenset(holidays.financial_holidays(market, years=year))
