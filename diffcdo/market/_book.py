"""Tranche positions, as plain Python values in decimals."""

import dataclasses
import datetime
import math
from collections.abc import Sequence
from typing import Any, Literal, final

from .._core.errors import InputError
from .._core.plain import bounded
from .._core.tables import Column, Table, Tabular, tranche_labels
from ._quotes import MAX_YEARS, check_points
from .dates import Tenor, as_maturity


@final
@dataclasses.dataclass(frozen=True)
class Position:
    """Protection bought or sold on one tranche.

    `maturity` is a date, a tenor such as `"5Y"`, or years. `notional` is the tranche's, in
    money, and never negative: `side` says whether protection was bought or sold.
    """

    label: str
    attach: float
    detach: float
    maturity: datetime.date | str | float
    coupon: float
    notional: float
    side: Literal["buy", "sell"]

    def __post_init__(self) -> None:
        ranges = {"attach": 1.0, "detach": 1.0, "coupon": 5.0, "notional": math.inf}
        for name, high in ranges.items():
            object.__setattr__(self, name, bounded(getattr(self, name), name, 0.0, high))
        check_points(self.attach, self.detach)
        maturity = as_maturity(self.maturity)
        if isinstance(maturity, Tenor):
            maturity = str(maturity)
        elif isinstance(maturity, float):
            bounded(maturity, "The maturity in years", 1e-6, MAX_YEARS)
        object.__setattr__(self, "maturity", maturity)
        if self.side not in ("buy", "sell"):
            raise InputError(f"side is {self.side!r}; give 'buy' or 'sell', of protection.")

    @property
    def signed_notional(self) -> float:
        """Positive for protection bought, so that it multiplies any value per unit notional."""
        return self.notional if self.side == "buy" else -self.notional


@final
@dataclasses.dataclass(frozen=True)
class Book(Tabular):
    """Positions in tranches of one pool, in the order given."""

    positions: Sequence[Position]
    source: str = ""

    def __post_init__(self) -> None:
        positions = tuple(self.positions)
        if not positions or not all(isinstance(position, Position) for position in positions):
            raise InputError("A Book needs a list of one or more Position objects.")
        object.__setattr__(self, "positions", positions)

    def __len__(self) -> int:
        return len(self.positions)

    def _tables(self) -> Sequence[Table]:
        def values(name: str) -> list[Any]:
            return [getattr(position, name) for position in self.positions]

        columns = [
            Column("label", values("label")),
            Column("tranche", tranche_labels(values("attach"), values("detach"))),
            Column("maturity", [str(maturity) for maturity in values("maturity")]),
            Column("coupon", values("coupon"), "bp", ".2f"),
            Column("notional", values("notional"), format=",.0f"),
            Column("side", values("side"), heading="protection"),
        ]
        return [Table(f"{len(self)} positions", columns)]
