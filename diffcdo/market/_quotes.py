"""Index tranche quotes, as plain Python values in decimals."""

import dataclasses
import datetime
import math
import numbers
from collections.abc import Iterable, Sequence
from typing import Any, final

from .._core.errors import InputError
from .._core.tables import Column, Table, Tabular, tranche_labels
from ._dates import as_date, as_maturity, parse_tenor, standard_maturity

MAX_YEARS = 100
MAX_NAMES = 20_000
_DECIMALS = "Numbers are decimals: 0.01 is 1% or 100bp."
# Each number of a quote with its range. The limits refuse percent or bp given as a decimal.
_RANGES = {
    "attach": (0.0, 1.0),
    "detach": (0.0, 1.0),
    "upfront": (-1.5, 1.5),
    "running": (0.0, 5.0),
    "index_spread": (1e-7, 1.0),
    "rate": (-0.2, 0.5),
    "recovery": (0.0, 0.999),
    "upfront_bid": (-1.5, 1.5),
    "upfront_ask": (-1.5, 1.5),
    "running_bid": (0.0, 5.0),
    "running_ask": (0.0, 5.0),
    "weight": (0.0, math.inf),
}
_REQUIRED = ("attach", "detach", "upfront", "running", "recovery", "weight")


def bounded(value: Any, what: str, low: float, high: float) -> float:
    """`value` as a finite float from `low` to `high`."""
    try:
        if isinstance(value, str | bool):
            raise TypeError
        number = float(value)
    except (TypeError, ValueError):
        raise InputError(f"{what} must be a number, not {value!r}. {_DECIMALS}") from None
    if not (math.isfinite(number) and low <= number <= high):
        raise InputError(f"{what} is {number:g}, outside {low:g} to {high:g}. {_DECIMALS}")
    return number


def check_points(attach: float, detach: float) -> None:
    if attach >= detach:
        raise InputError(
            f"The tranche attaches at {attach:.2%} and detaches at {detach:.2%}; "
            "attach must be below detach."
        )


@final
@dataclasses.dataclass(frozen=True)
class Quote:
    """One tranche on one date: a fair pair of upfront and running coupon, in decimals.

    A spread quote has upfront 0. `index_spread` is the index's par spread to the same maturity,
    and is fitted when None. `rate` is flat and continuously compounded. `size` is the number of
    names, `weight` the quote's share in a fit, and `index` the index's name.
    """

    date: datetime.date
    maturity: datetime.date
    attach: float
    detach: float
    upfront: float
    running: float
    index_spread: float | None = None
    rate: float | None = None
    recovery: float = 0.4
    size: int = 125
    upfront_bid: float | None = None
    upfront_ask: float | None = None
    running_bid: float | None = None
    running_ask: float | None = None
    weight: float = 1.0
    index: str | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "date", as_date(self.date))
        object.__setattr__(self, "maturity", resolve_maturity(self.date, self.maturity))
        for name, (low, high) in _RANGES.items():
            value = getattr(self, name)
            if value is not None or name in _REQUIRED:
                object.__setattr__(self, name, bounded(value, name, low, high))
        check_points(self.attach, self.detach)
        if self.maturity <= self.date:
            raise InputError(
                f"The maturity {self.maturity} is not after the quote date {self.date}; "
                "correct one of them."
            )
        if self.maturity.year - self.date.year > MAX_YEARS:
            raise InputError(f"The maturity {self.maturity} is over {MAX_YEARS} years away.")
        if not isinstance(self.size, numbers.Integral) or not 1 <= self.size <= MAX_NAMES:
            raise InputError(
                f"The number of names is {self.size!r}; give a whole number from 1 to {MAX_NAMES}."
            )
        for leg in ("upfront", "running"):
            bid, ask = getattr(self, f"{leg}_bid"), getattr(self, f"{leg}_ask")
            if (bid is None) != (ask is None):
                raise InputError(f"The {leg} has a bid or an ask alone; give both or neither.")
            if bid is not None and bid > ask:
                raise InputError(f"The {leg} bid {bid:g} is above its ask {ask:g}; swap them.")

    @property
    def label(self) -> str:
        """The tranche as people write it: `3-7%`."""
        return tranche_labels(self.attach, self.detach)[0]


def resolve_maturity(date: datetime.date, maturity: Any) -> datetime.date:
    """A date as it is; a tenor, or a number of years, as the standard index maturity."""
    maturity = as_maturity(maturity)
    if isinstance(maturity, datetime.date):
        return maturity
    if isinstance(maturity, float):
        maturity = parse_tenor(f"{maturity:g}y")
        if maturity is None:
            raise InputError(
                "A quote's maturity in years must be a tenor such as 5. Give its date."
            )
    return standard_maturity(date, maturity)


def _listing(dates: Iterable[datetime.date]) -> str:
    names = [str(date) for date in sorted(set(dates))]
    return ", ".join(names if len(names) <= 12 else [*names[:6], "...", *names[-5:]])


@final
@dataclasses.dataclass(frozen=True)
class Market(Tabular):
    """Tranche quotes of one or many dates, ordered by date, maturity and seniority.

    `source` says where they come from, `warnings` what looked wrong when they were read, and
    `notes` how they were read.
    """

    quotes: Sequence[Quote]
    source: str = ""
    warnings: Sequence[str] = ()
    notes: Sequence[str] = ()

    def __post_init__(self) -> None:
        quotes = tuple(self.quotes)
        if not quotes or not all(isinstance(quote, Quote) for quote in quotes):
            raise InputError("A Market needs a list of one or more Quote objects.")
        ordered = sorted(quotes, key=lambda q: (q.date, q.maturity, q.attach, q.detach))
        object.__setattr__(self, "quotes", tuple(ordered))
        object.__setattr__(self, "warnings", tuple(self.warnings))
        object.__setattr__(self, "notes", tuple(self.notes))

    def __len__(self) -> int:
        return len(self.quotes)

    @property
    def dates(self) -> tuple[datetime.date, ...]:
        return tuple(sorted({quote.date for quote in self.quotes}))

    @property
    def maturities(self) -> tuple[datetime.date, ...]:
        return tuple(sorted({quote.maturity for quote in self.quotes}))

    def select(
        self,
        *,
        date: datetime.date | str | None = None,
        maturity: datetime.date | str | float | None = None,
    ) -> "Market":
        """The quotes of one date, one maturity, or both.

        A maturity is a date, or a tenor such as `"5y"`: the standard maturity of an index that
        is on the run at each quote's date. Choose an older series by its maturity date.
        """
        quotes = self.quotes
        where = self.source or "the market"
        if date is not None:
            day = as_date(date)
            quotes = [quote for quote in quotes if quote.date == day]
            if not quotes:
                raise InputError(
                    f"No quote in {where} is dated {day}. Its dates: {_listing(self.dates)}."
                )
        if maturity is not None:
            wanted = {
                day: resolve_maturity(day, maturity) for day in {quote.date for quote in quotes}
            }
            found = [quote for quote in quotes if quote.maturity == wanted[quote.date]]
            if not found:
                raise InputError(
                    f"No quote in {where} matures on {_listing(wanted.values())}. "
                    f"Give one of its maturities: {_listing(q.maturity for q in quotes)}."
                )
            quotes = found
        return dataclasses.replace(self, quotes=quotes)

    def _tables(self) -> Sequence[Table]:
        def values(name: str) -> list[Any]:
            return [getattr(quote, name) for quote in self.quotes]

        def given(name: str, usual: Any = None) -> bool:
            return any(value != usual for value in values(name))

        columns = [
            Column("tranche", values("label")),
            Column("date", [str(date) for date in values("date")]),
            Column("maturity", [str(date) for date in values("maturity")]),
            Column("upfront", values("upfront"), "%", ".3f"),
            Column("running", values("running"), "bp", ".2f"),
            Column("index_spread", values("index_spread"), "bp", ".2f"),
            Column("rate", values("rate"), "%", ".3f"),
        ]
        for leg in ("upfront", "running"):
            if given(f"{leg}_bid"):
                unit = "%" if leg == "upfront" else "bp"
                sides = (f"{leg}_bid", f"{leg}_ask")
                columns += [Column(side, values(side), unit, ".2f") for side in sides]
        if given("recovery", 0.4):
            columns.append(Column("recovery", values("recovery"), "%"))
        if given("size", 125):
            columns.append(Column("size", values("size")))
        if given("weight", 1.0):
            columns.append(Column("weight", values("weight")))
        indices = list(dict.fromkeys(filter(None, values("index"))))
        if len(indices) > 1:
            columns.append(Column("index", values("index")))
        title = f"{len(self)} quotes" + (f" on {indices[0]}" if len(indices) == 1 else "")
        return [Table(title + (f" ({self.source})" if self.source else ""), columns)]
