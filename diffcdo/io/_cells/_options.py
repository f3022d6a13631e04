"""What a file leaves out, given by the caller."""

import dataclasses
import datetime
from collections.abc import Mapping, Sequence
from typing import Any

from ..._core.errors import InputError, unknown_name
from ..._core.plain import bounded
from ...market import MAX_NAMES
from ...market.dates import as_date
from ._units import QUANTITIES, UNIT_WORDS
from ._values import parse_tranche

_QUOTE_TYPES = ("par", "conventional", "upfront", "price")
_CHOICES = {
    "curve_kind": ("zero", "par", "swap", "discount"),
    "quote_type": _QUOTE_TYPES,
    "index_quote_type": _QUOTE_TYPES,
    "long": ("protection", "risk"),
    "date_order": ("dmy", "mdy"),
    "decimal": (".", ","),
}
_ALIASES = {"ois": "par", "comma": ",", "point": ".", "dot": "."}
_ALIASES |= {"quoted": "conventional", "flat": "conventional", "points": "upfront"}
_RANGES = {
    "coupon": (0, 1),
    "index_spread": (1e-7, 1),
    "rate": (-0.2, 0.5),
    "recovery": (0, 0.999),
    "realised_loss": (0, 1),
    "factor": (1e-6, 1),
}


@dataclasses.dataclass(frozen=True, kw_only=True)
class Options:
    """The keyword options of every reader; `read_market` describes them."""

    date: Any = None
    maturity: datetime.date | str | float | None = None
    index: str | None = None
    coupon: float | None = None
    upfront: str | Sequence[str | tuple[float, float]] | None = None
    index_spread: float | None = None
    rate: float | None = None
    recovery: float | None = None
    size: int | None = None
    realised_loss: float | None = None
    factor: float | None = None
    version: int | None = None
    defaults: int | None = None
    index_price: float | None = None
    index_upfront: float | None = None
    index_coupon: float | None = None
    index_quote_type: str | None = None
    index_curve: Any = None
    tenor: str | None = None
    quote_type: str | None = None
    tier: str | None = None
    currency: str | None = None
    clause: str | None = None
    curve_kind: str | None = None
    fixed_frequency: str | int | None = None
    day_count: str | None = None
    spot_lag: int | None = None
    calendar: Any = None
    long: str | None = None
    units: Mapping[str, str] = dataclasses.field(default_factory=dict)
    columns: Mapping[str, str] = dataclasses.field(default_factory=dict)
    sheet: str | None = None
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    date_order: str | None = None

    def __post_init__(self) -> None:
        def settle(name: str, value: Any) -> None:
            object.__setattr__(self, name, value)

        if self.date is not None:
            settle("date", as_date(self.date))
        for name, (low, high) in _RANGES.items():
            if getattr(self, name) is not None:
                settle(name, bounded(getattr(self, name), name, low, high))
        if self.size is not None:
            bounded(self.size, "The number of names", 1, MAX_NAMES)
        if self.version is not None:
            version = bounded(self.version, "The version", 1, MAX_NAMES)
            if version % 1:
                raise InputError(f"The version is {self.version}. Give a whole number from 1.")
            settle("version", int(version))
        for name, choices in _CHOICES.items():
            if getattr(self, name) is not None:
                word = str(getattr(self, name)).lower()
                for ending in (
                    "_pct",
                    "_rate",
                    "-rate",
                    "_factor",
                    "-factor",
                    "_spread",
                    "-spread",
                ):
                    word = word.removesuffix(ending)
                word = _ALIASES.get(word, word)
                if word not in choices:
                    raise unknown_name(name.replace("_", " "), word, choices)
                settle(name, word)
        for name in ("units", "columns"):
            if not isinstance(getattr(self, name), Mapping):
                raise InputError(f"{name} must be a dictionary, such as {{'spread': ...}}.")
        units = {str(key).lower().replace("-", "_"): unit for key, unit in self.units.items()}
        for key, unit in units.items():
            if key not in QUANTITIES:
                raise unknown_name("quantity", key, QUANTITIES)
            if str(unit).lower() not in UNIT_WORDS:
                raise unknown_name("unit", unit, ("%", "bp", "decimal"))
        settle("units", {key: UNIT_WORDS[unit.lower()] for key, unit in units.items()})
        if self.separator in ("tab", "\\t"):
            settle("separator", "\t")
        if self.separator is not None and (len(self.separator) != 1 or self.separator in '"\r\n'):
            raise InputError(f"The separator is {self.separator!r}; give one character, or 'tab'.")

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> "Options":
        known = [field.name for field in dataclasses.fields(cls)]
        for name in given:
            if name not in known:
                raise unknown_name("file option", name, known)
        return cls(**{name: value for name, value in given.items() if value is not None})

    def upfront_tranches(self) -> set[tuple[float, float]] | None:
        """The tranches that `upfront` lists, in decimals; None where it is unset or "all"."""
        if self.upfront is None or self.upfront == "all":
            return None
        if self.upfront == "none":
            return set()
        tranches = set()
        for item in self.upfront.split(",") if isinstance(self.upfront, str) else self.upfront:
            if isinstance(item, str):
                points = parse_tranche(item)
                if points is None:
                    raise InputError(
                        f"--upfront has '{item}'; give tranches such as 0-3,3-6, or all, or none."
                    )
                item = (points[0] / 100, points[1] / 100)
            tranches.add((round(item[0], 9), round(item[1], 9)))
        return tranches
