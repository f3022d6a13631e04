"""The result of a history."""

import dataclasses
import datetime
import math
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, final

import numpy as np
from jaxtyping import Float

from ..._core.json import plain
from ..._core.tables import Column, Table, Tabular
from ...market import Market
from ...models import FIXED, quoting_rule, recovery_words
from .._fit import Fit
from ._outcomes import failed

if TYPE_CHECKING:
    import pandas as pd


@final
@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Day:
    """One date of a history. Arrays follow `market.quotes`, and NaN stands for no value.

    Attributes:
        market: The date's quotes.
        fit: The date's fit, or None if there is an `error`.
        error: Why there is no fit, or None.
        next_day_errors: The upfront errors of the previous date's model on this date's index
            curve, as decimals of the tranche's notional.
        base_correlation: The Gaussian base correlation at each detachment point, under the
            history's `implied_recovery_model`.
        compound_correlations: Every single correlation that reprices each quote, likewise.
        stale: Whether quotes did not move since the previous date.
        warnings: What needs a look, besides the fit's own warnings.
    """

    market: Market
    fit: Fit | None
    error: str | None
    next_day_errors: Float[np.ndarray, " quote"]
    base_correlation: Float[np.ndarray, " quote"]
    compound_correlations: tuple[tuple[float, ...], ...]
    stale: bool
    warnings: tuple[str, ...]

    @property
    def date(self) -> datetime.date:
        """The date of the quotes."""
        return self.market.dates[0]

    @property
    def next_day_mae(self) -> float:
        """The mean size of `next_day_errors`."""
        return float(np.abs(self.next_day_errors).mean())


@final
@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class History(Tabular):
    """One model fitted to each date of a market. Iterating or indexing gives the days.

    Attributes:
        name: The model's name.
        days: Each date's results, in order.
    """

    name: str
    days: tuple[Day, ...]

    def __iter__(self) -> Iterator[Day]:
        return iter(self.days)

    def __len__(self) -> int:
        return len(self.days)

    def __getitem__(self, position: int) -> Day:
        return self.days[position]

    @property
    def fits(self) -> tuple[Fit, ...]:
        """The fit of each date that has one."""
        return tuple(day.fit for day in self.days if day.fit is not None)

    @property
    def implied_recovery_model(self) -> str:
        """The recovery rule of the days' implied correlations, such as "fixed"."""
        return quoting_rule(self.name)

    def base_correlations(self) -> "pd.DataFrame":
        """The surface of base correlations.

        Returns:
            Decimals, with a row for each date and maturity and a column for each tranche.
        """
        frame = self._surface("base_correlation").frame().set_index("maturity", append=True)
        frame.attrs["recovery_model"] = self.implied_recovery_model
        return frame

    def to_list(self) -> list[dict[str, Any]]:
        """The list that `diffcdo history --json` prints.

        Returns:
            An object for each date, in decimals. None stands for no value.
        """
        rows = []
        for day in self.days:
            row = failed(self.name, day.error or "") if day.fit is None else day.fit.to_dict()
            for i, tranche in enumerate(row["tranches"]):
                tranche["next_day_error"] = plain(day.next_day_errors[i])
                tranche["base_correlation"] = plain(day.base_correlation[i])
                tranche["compound_correlations"] = list(day.compound_correlations[i])
            row |= {"date": str(day.date), "next_day_mae": plain(day.next_day_mae)}
            row["implied_recovery_model"] = self.implied_recovery_model
            messages = [*row.get("warnings", ()), *day.warnings]
            rows.append(row | {"stale": day.stale, "error": day.error, "warnings": messages})
        return rows

    def __repr__(self) -> str:
        return str(self)

    def _tables(self) -> Sequence[Table]:
        def of_fits(value: Callable[[Fit], Any]) -> list[Any]:
            return [None if day.fit is None else value(day.fit) for day in self.days]

        next_day = [day.next_day_mae for day in self.days]
        columns = [
            Column("date", [str(day.date) for day in self.days]),
            Column("mae", of_fits(lambda fit: fit.mae), "%", ".3f", "mean error"),
            Column("next_day_mae", next_day, "%", ".3f", "next-day error"),
        ]
        for name in self.fits[0].free if self.fits else ():
            if not any(fit.model.parameters[name].ndim for fit in self.fits):
                values = of_fits(lambda fit, name=name: float(fit.model.parameters[name]))
                columns.append(Column(name, values, heading=name))
        columns.append(Column("note", list(map(_note, self.days))))
        notes = ["The next-day error is that of the previous date's model, on this date's index."]
        notes += [day.warnings[0] for day in self.days if day.stale]
        surfaces = map(self._surface, ("base_correlation", "compound_correlations"))
        return [Table(f"{self.name} fitted on {len(self)} dates", columns, notes), *surfaces]

    def _surface(self, field: str) -> Table:
        rows: dict[tuple, dict[str, Any]] = {}
        points = {}
        for day in self.days:
            for quote, value in zip(day.market.quotes, getattr(day, field), strict=True):
                rows.setdefault((quote.date, quote.maturity), {})[quote.label] = value
                points[quote.label] = (quote.detach, quote.attach)
        dates, maturities = ([str(key[i]) for key in rows] for i in range(2))
        columns = [Column("date", dates), Column("maturity", maturities)]
        for label in sorted(points, key=points.__getitem__):
            values = [row.get(label, math.nan) for row in rows.values()]
            columns.append(Column(label, values, "%", ".1f"))
        kind = field.partition("_")[0].capitalize()
        under = f"{self.implied_recovery_model} recovery"
        if self.fits and self.implied_recovery_model != FIXED:
            under = recovery_words(self.fits[0].model)
        return Table(f"{kind} correlations implied by the quotes, under {under}", columns)


def _note(day: Day) -> str:
    marks = {"stale quotes": day.stale, f"FAILED: {day.error}": day.fit is None}
    if (fit := day.fit) is not None:
        marks["NOT CONVERGED"] = not fit.converged
        marks |= {"at a bound": bool(fit.at_bound), "not identified": bool(fit.unidentified)}
    return ", ".join(mark for mark, applies in marks.items() if applies)
