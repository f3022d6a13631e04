"""Value at risk and expected shortfall, from the gains under past moves."""

import dataclasses
import datetime
import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, final

import numpy as np
from jaxtyping import Float

from ..._core.json import plain, records
from ..._core.tables import Column, ShownAsTable, Table

if TYPE_CHECKING:
    import pandas as pd

_WORST_SHOWN = 5


def tail_days(count: int, level: float) -> float:
    """How many of `count` days lie beyond `level`, free of the rounding in 1 - 0.99."""
    return round(count * (1 - level), 9)


@final
@dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ValueAtRisk(ShownAsTable):
    """One day's risk, in money for a book. Tranches count as a unit of each, bought.

    Attributes:
        date: The date of the market on which the book is valued.
        level: The confidence level, as a decimal.
        labels: The name of each position.
        value: Each position's clean value on `date`.
        dates: The date on which each past move ended.
        gains: The holder's gain on each position under each move, `[move, position]`.
        left_out: Why each other date of the window gave no move, such as "a roll".
        notes: What the figures assume, and what was filled in.
    """

    date: datetime.date
    level: float
    labels: tuple[str, ...]
    value: Float[np.ndarray, " position"]
    dates: tuple[datetime.date, ...]
    gains: Float[np.ndarray, "move position"]
    left_out: Mapping[datetime.date, str]
    notes: tuple[str, ...] = ()
    _in_money: bool = True

    @property
    def value_at_risk(self) -> float:
        """The kth worst loss, with k the days beyond `level` rounded up: the 3rd of 250 at 99%."""
        return float(self._quantile(self.gains.sum(axis=1)))

    @property
    def expected_shortfall(self) -> float:
        """The mean loss on the days beyond `level`, counting a part of the last."""
        return float(self.contributions.sum())

    @property
    def contributions(self) -> Float[np.ndarray, " position"]:
        """Each position's mean loss on those days. They add up to the expected shortfall."""
        days = tail_days(len(self.dates), self.level)
        weights = np.clip(days - np.arange(len(self.dates)), 0, 1) / days
        return -weights @ self.gains[self._worst_first]

    @property
    def interval(self) -> tuple[float, float]:
        """A 90% confidence interval of the value at risk, if the days are independent and alike.

        Its ends are order statistics. One that lies beyond all the days is infinite.
        """
        from scipy.stats import binom

        losses = [math.inf, *-self.gains.sum(axis=1)[self._worst_first], -math.inf]
        few, many = binom.ppf([0.05, 0.95], len(self.dates), 1 - self.level).astype(int)
        return float(losses[many + 1]), float(losses[few])

    def to_frame(self) -> "pd.DataFrame":
        """The gains, with a row for each move and a column for each position and the total."""
        return self.for_file().frame()

    def for_file(self) -> Table:
        """The table of all gains, for `write_table`."""
        return self._gains("Gains under each past move", np.arange(len(self.dates)))

    def to_dict(self) -> dict[str, Any]:
        """The object that `diffcdo value-at-risk --json` prints. None stands for infinity."""
        headline = ("date", "level", "value_at_risk", "expected_shortfall", "interval", "notes")
        alone = self._quantile(self.gains)
        return {key: plain(getattr(self, key)) for key in headline} | {
            "positions": records(
                label=self.labels,
                value=self.value,
                value_at_risk=alone,
                contribution=self.contributions,
            ),
            "days": records(date=self.dates, gain=self.gains.sum(axis=1), gains=self.gains),
            "left_out": records(date=list(self.left_out), reason=list(self.left_out.values())),
        }

    @property
    def _worst_first(self) -> np.ndarray:
        return np.argsort(self.gains.sum(axis=1), kind="stable")

    @property
    def _style(self) -> Any:
        return ("", ",.0f") if self._in_money else ("%", ".4f")

    def _quantile(self, gains: np.ndarray) -> np.ndarray:
        return -np.sort(gains, axis=0)[math.ceil(tail_days(len(gains), self.level)) - 1]

    def _gains(self, title: str, rows: np.ndarray, *, by_position: bool = True) -> Table:
        shown = list(zip(self.labels, self.gains[rows].T, strict=True)) * by_position
        shown.append(("total", self.gains[rows].sum(axis=1)))
        columns = [Column(label, gains, *self._style, heading=label) for label, gains in shown]
        return Table(title, [Column("date", [str(self.dates[row]) for row in rows]), *columns])

    def _tables(self) -> Sequence[Table]:
        figures = (
            ("value", self.value, self.value.sum()),
            ("value_at_risk", self._quantile(self.gains), self.value_at_risk),
            ("expected_shortfall", self.contributions, self.expected_shortfall),
        )
        columns = [Column("position", [*self.labels, "total"])]
        columns += [Column(key, np.append(each, all_), *self._style) for key, each, all_ in figures]
        ends = Column("", self.interval, *self._style).cells()
        low, high = (end + self._style[0] for end in ends)
        bounds = f"from {low} to {high}"
        if math.isinf(self.interval[1]):
            bounds = f"above {low}; these days are too few to bound it from above"
        notes = [
            "A position's value at risk is its own, and its shortfall is its share of the total.",
            f"With 90% confidence the total value at risk lies {bounds}.",
            *self.notes,
        ]
        title = (
            f"One day's loss at {100 * self.level:g}% on {self.date}, under {len(self.dates)} "
            f"moves from {self.dates[0]} to {self.dates[-1]}"
        )
        worst = self._worst_first[:_WORST_SHOWN]
        few = len(self.labels) <= 8
        return [
            Table(title, columns, notes),
            self._gains("The worst gains", worst, by_position=few),
        ]
