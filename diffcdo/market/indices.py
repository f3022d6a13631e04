"""Credit index families and their names. Later folders may import this module directly."""

import dataclasses
import datetime
import functools
import itertools
import numbers
import re
from collections.abc import Hashable, Sequence
from typing import Any, final

from .._core.errors import InputError
from .dates import DateLike, Tenor, add_months, as_date, as_maturity, standard_maturity

_TENOR = re.compile(r"(?<!\d)(\d\d?) ?(?:years?|yrs?|y)(?![a-z])")
_VERSION = re.compile(r"(?<![a-z])(?:version|ver|v)[ .]?(\d{1,3})(?!\d)")
_SERIES = re.compile(r"(?<![a-z])(?:series|ser|s)[ .]?(\d{1,3})(?!\d)")
# Where tickers such as CDX-NAIGS43V1 leave out the space before the series.
_RUN_TOGETHER = re.compile(r"(?<=[a-z])(?=s\d+v\d)|(?<=ig|hy|xo|er|pe|in|ur)(?=s\d)")
# Words of vendors' tickers that do not tell one index from another.
_FILLER = re.compile(r"markit|ihs|dj|cdsi?|index|idx|tranches?|tranched|corp|gen|generic|prc|sprd")
_SPELLINGS = {
    "itrx|itx": "itraxx",
    "eur(?:ope)?|eu$": "europe",
    "xover|xo$": "crossover",
    "(?<=^cdx)(?:na|northamerican?)": "",
    "investmentgrade": "ig",
    "highyield": "hy",
}
# Coupons, tranche points and Crossover's size changed over the years. Series that started before
# this date are not assumed to have today's.
_TODAYS_TERMS_FROM = datetime.date(2015, 9, 1)


@final
@dataclasses.dataclass(frozen=True, kw_only=True)
class IndexFamily:
    """The conventions that the series of a credit index share. `register_index` adds one.

    Args:
        name: The family's name without a series, such as `"CDX.NA.HY"`.
        size: The number of names in a new series.
        recovery: The recovery that quotes assume, as a decimal.
        coupon: The running coupon of the index and its tranches, as a decimal a year.
        series: The number of any one series.
        start: The day on which that series started. A new one starts every six months.
        points: The standard tranches' attachment and detachment points, as rising decimals.
        first_series: The earliest series that keeps to this timetable.
        quoted_in_price: Whether the market quotes 100 less the upfront.
        aliases: Other names of the family. Case, spaces and punctuation never matter.
    """

    name: str
    size: int
    recovery: float
    coupon: float
    series: int
    start: DateLike
    points: Sequence[float] = ()
    first_series: int = 1
    quoted_in_price: bool = False
    aliases: Sequence[str] = ()

    def __post_init__(self) -> None:
        aliases = [self.aliases] if isinstance(self.aliases, str) else self.aliases
        object.__setattr__(self, "aliases", tuple(aliases))
        object.__setattr__(self, "points", tuple(self.points))
        object.__setattr__(self, "start", as_date(self.start))
        for name in (self.name, *self.aliases):
            if not isinstance(name, str) or not _key(name) or re.search(r"\d", name):
                raise InputError(
                    f"{name!r} cannot name an index family. Give words without digits, as a "
                    "number in a name is its series."
                )
        for field in ("size", "series", "first_series"):
            if not isinstance(count := getattr(self, field), numbers.Integral) or count < 1:
                raise InputError(f"{field} is {count!r}; give a whole number from 1 up.")
        for field in ("recovery", "coupon"):
            if (
                not isinstance(share := getattr(self, field), numbers.Real)
                or not 0 <= float(share) < 1
            ):
                raise InputError(f"{field} is {share!r}; give a decimal below 1: 0.01 is 1%.")
        pairs = itertools.pairwise(self.points)
        if len(self.points) == 1 or not all(0 <= low < high <= 1 for low, high in pairs):
            raise InputError(f"points is {self.points}; give rising decimals, as in 0, 0.03, 1.")

    def roll_date(self, series: int) -> datetime.date:
        """The day on which `series` starts, before any move off a weekend or holiday."""
        return add_months(as_date(self.start), 6 * (series - self.series))

    def on_the_run(self, date: DateLike) -> int:
        """The number of the newest series on `date`."""
        date, start = as_date(date), as_date(self.start)
        series = self.series + (12 * (date.year - start.year) + date.month - start.month) // 6
        return series - (self.roll_date(series) > date)


@final
@dataclasses.dataclass(frozen=True)
class IndexContract:
    """What an index's name says. `find_index` makes one.

    Args:
        family: The conventions: size, recovery, coupon, tranche points and roll dates.
        series: The series, or None for whichever is on the run.
        version: 1 for a new series and one more after each default, or None if it is not named.
        tenor: A tenor such as `"5Y"`, or None if it is not named.
    """

    family: IndexFamily
    series: int | None = None
    version: int | None = None
    tenor: str | None = None

    @property
    def attach(self) -> tuple[float, ...]:
        """The attachment points of the standard tranches."""
        return tuple(self.family.points[:-1])

    @property
    def detach(self) -> tuple[float, ...]:
        """The detachment points of the standard tranches."""
        return tuple(self.family.points[1:])

    def maturity(self, tenor: str | None = None, *, date: DateLike | None = None) -> datetime.date:
        """When a tenor of this series matures, which does not depend on the trade date.

        Args:
            tenor: Such as `"5y"`; by default the one in the name.
            date: The trade date, which chooses the series if the name has none.

        Returns:
            The maturity date.
        """
        family, tenor = self.family, tenor or self.tenor
        if tenor is None:
            raise InputError(f"{self} names no tenor. Give one, such as 5y.")
        if self.series is None and date is None:
            raise InputError(f"{self} names no series. Give one, or the trade date.")
        series = self.series or family.on_the_run(as_date(date))
        if series < family.first_series:
            raise InputError(
                f"The maturities of {family.name} are known from series {family.first_series} "
                "on. Give the maturity as a date."
            )
        start = family.roll_date(series)
        return standard_maturity(start.replace(day=max(start.day, 20)), tenor)

    def __str__(self) -> str:
        series, version = self.series and f"S{self.series}", self.version and f"V{self.version}"
        return " ".join(
            str(part) for part in (self.family.name, series, version, self.tenor) if part
        )


_FAMILIES: dict[str, IndexFamily] = {}


def register_index(family: IndexFamily) -> IndexFamily:
    """Make an index family known by its name, to the readers too.

    Args:
        family: The new family. No other may have its name or one of its aliases.

    Returns:
        `family`.
    """
    if not isinstance(family, IndexFamily):
        raise InputError(f"register_index takes an IndexFamily, not {family!r:.60}.")
    keys = {_key(name): name for name in (family.name, *family.aliases)}
    for key, name in keys.items():
        if _FAMILIES.get(key, family) != family:
            raise InputError(f"'{name}' already names {_FAMILIES[key].name}. Choose another name.")
    _FAMILIES.update(dict.fromkeys(keys, family))
    return family


def find_index(name: str | None) -> IndexContract | None:
    """The contract that an index's name stands for.

    Args:
        name: Any usual spelling, such as `"CDX.NA.HY.43"` or `"ITRX EUR CDSI S42 5Y"`.

    Returns:
        Its family, with the series, version and tenor that it names; None for an unknown index.
    """
    if not isinstance(name, str):
        return None
    key, *terms = name_parts(name)
    return IndexContract(_FAMILIES[key], *terms) if key in _FAMILIES else None  # type: ignore


def family_names() -> list[str]:
    return list(dict.fromkeys(family.name for family in _FAMILIES.values()))


@functools.lru_cache(maxsize=1024)
def name_parts(name: str) -> tuple[str, int | None, int | None, str | None]:
    """The family's key, the series, the version and the tenor in any index's name."""
    text, found = _RUN_TOGETHER.sub(" ", name.lower()), []
    for pattern in (_SERIES, _VERSION, _TENOR):
        match = pattern.search(text)
        found.append(int(match[1]) if match else None)
        text = pattern.sub(" ", text, count=1)
    series, version, years = found
    bare = [int(digits) for digits in re.findall(r"\d{1,9}", text)]
    if series is None and bare and 0 < bare[0] < 200:
        series = bare.pop(0)
    if version is None and bare and re.search(r"\d\.\d", name) and bare[0] < 100:
        version = bare.pop(0)  # as in CDX.NA.HY.41.4
    key = _key(text) + "".join(map(str, bare))
    return key, series or None, version or None, f"{years}Y" if years else None


def _key(name: str) -> str:
    words = re.findall(r"[^\W\d_]+", name.lower().replace("s&p", ""))
    key = "".join(word for word in words if not _FILLER.fullmatch(word))
    for pattern, usual in _SPELLINGS.items():
        key = re.sub(pattern, usual, key)
    return key


def series_key(name: str | None) -> Hashable:
    """A key that is equal for all spellings, tenors and versions of one series."""
    if name is None:
        return None
    key, series, *_ = name_parts(name)
    return _FAMILIES.get(key, key), series


def is_named(name: str, wanted: str) -> bool:
    """Whether `name` is the index `wanted`, in all that `wanted` says about it."""
    (key, *terms), (wanted_key, *asked) = name_parts(name), name_parts(wanted)
    same = _FAMILIES.get(key, key) == _FAMILIES.get(wanted_key, wanted_key)
    return same and all(
        None in pair or len(set(pair)) == 1 for pair in zip(terms, asked, strict=True)
    )


def is_index_name(text: str) -> bool:
    """`HY 43` and `iTraxx Main` name an index; `MAIN` alone may be a company's ticker."""
    contract = find_index(text)
    return bool(re.search(r"\b(cdx|itraxx|itrx)", text.lower()) or (contract and contract.series))


def family_name(name: str) -> str:
    """An index's name without its series, version and tenor, even for an unknown family."""
    if contract := find_index(name):
        return contract.family.name
    key, *terms = name_parts(name)
    brand = next((brand for brand in ("CDX", "iTraxx") if key.startswith(brand.lower())), None)
    if brand is None and not any(terms):
        return name.strip()
    text = name
    for pattern in (_RUN_TOGETHER, _SERIES, _VERSION, _TENOR):
        text = re.sub(pattern.pattern, " ", text, flags=re.IGNORECASE)
    if brand is None:
        text = re.sub(r"(?<!\d)\d{1,3}(?!\d)|[._]", " ", text)
        return " ".join(text.split()).strip("- ") or name
    words = [w for w in re.findall(r"[^\W\d_]+", text.lower()) if not _FILLER.fullmatch(w)]
    words = re.sub("^(cdx|itraxx|itrx|itx)", "", " ".join(words)).split()
    return " ".join([brand, *(word.upper() if len(word) < 5 else word.title() for word in words)])


def usual_currency(index: str | None) -> str | None:
    """The currency in which the index trades, if it is one of the four standard families."""
    contract = find_index(index)
    if contract is None or contract.family not in _STANDARD:
        return None
    return "USD" if contract.family.name.startswith("CDX") else "EUR"


def has_todays_terms(contract: IndexContract, date: datetime.date | None) -> bool:
    """Whether the family's coupon and tranche points can be assumed for this series."""
    start = contract.family.roll_date(contract.series) if contract.series else date
    return contract.family not in _STANDARD or start is None or start >= _TODAYS_TERMS_FROM


def has_todays_size(contract: IndexContract, date: datetime.date | None) -> bool:
    """Crossover had fewer names before series 22. The other families have kept their size."""
    series = contract.series or (date and contract.family.on_the_run(date))
    return contract.family.name != "iTraxx Crossover" or not series or series >= 22


def usual_coupon(index: str | None, date: datetime.date | None) -> float | None:
    """The coupon of the index and its tranches, if that is known."""
    contract = find_index(index)
    return contract.family.coupon if contract and has_todays_terms(contract, date) else None


def usual_points(index: str | None, date: datetime.date | None) -> Sequence[float]:
    """The points of the index's standard tranches, if those are known."""
    contract = find_index(index)
    return contract.family.points if contract and has_todays_terms(contract, date) else ()


def index_maturity(date: datetime.date, maturity: Any, index: str | None = None) -> datetime.date:
    """The maturity date. A tenor or years refer to the named series, or the one on the run."""
    maturity = as_maturity(maturity)
    if isinstance(maturity, datetime.date):
        return maturity
    if isinstance(maturity, float):
        if 12 * maturity % 1 or maturity < 0:
            raise InputError(
                "A quote's maturity in years must be a tenor such as 5. Give its date."
            )
        maturity = Tenor(months=round(12 * maturity))
    contract = find_index(index)
    if contract is None:
        return standard_maturity(date, maturity)
    return contract.maturity(str(maturity), date=date)


_STANDARD = (
    IndexFamily(
        name="CDX.NA.IG",
        size=125,
        recovery=0.4,
        coupon=0.01,
        series=43,
        start="2024-09-20",
        points=(0.0, 0.03, 0.07, 0.15, 1.0),
        first_series=4,
        aliases=("IG", "NA IG"),
    ),
    IndexFamily(
        name="CDX.NA.HY",
        size=100,
        recovery=0.3,
        coupon=0.05,
        series=43,
        start="2024-09-27",
        points=(0.0, 0.15, 0.25, 0.35, 1.0),
        first_series=4,
        quoted_in_price=True,
        aliases=("HY", "NA HY"),
    ),
    IndexFamily(
        name="iTraxx Europe",
        size=125,
        recovery=0.4,
        coupon=0.01,
        series=42,
        start="2024-09-20",
        points=(0.0, 0.03, 0.06, 0.12, 1.0),
        first_series=3,
        aliases=("iTraxx", "Main", "iTraxx Main", "iTraxx Europe Main", "iTraxx Main Europe"),
    ),
    IndexFamily(
        name="iTraxx Crossover",
        size=75,
        recovery=0.4,
        coupon=0.05,
        series=42,
        start="2024-09-20",
        points=(0.0, 0.1, 0.2, 0.35, 1.0),
        first_series=3,
        aliases=("Crossover", "iTraxx Europe Crossover", "iTraxx Crossover Europe"),
    ),
)
for _family in _STANDARD:
    register_index(_family)
