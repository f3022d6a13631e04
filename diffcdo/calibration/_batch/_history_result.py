"""The result of a history."""

import dataclasses
import datetime
import math
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, Literal, final, get_args

import numpy as np
from jaxtyping import Float

from ..._core.errors import unknown_name
from ..._core.json import plain, records
from ..._core.tables import Column, ShownAsTable, Table, tranche_labels
from ...market import Market
from ...models import FIXED, quoting_rule, recovery_words, rule_name
from .._fit import Fit
from .._implied import ImpliedRow, flatness_table
from ._days import no_smile
from ._outcomes import failed

if TYPE_CHECKING:
    import pandas as pd

Under = Literal["gaussian", "model"]
_KINDS = ("base", "compound")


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
        model_base_correlation, model_compound_correlations: Both under the date's own fit:
            the values of its `rho` that reprice each quote, with its other parameters held.
        model_notes: Why any of those is missing.
    """

    market: Market
    fit: Fit | None
    error: str | None
    next_day_errors: Float[np.ndarray, " quote"]
    base_correlation: Float[np.ndarray, " quote"]
    compound_correlations: tuple[tuple[float, ...], ...]
    stale: bool
    warnings: tuple[str, ...]
    model_base_correlation: Float[np.ndarray, " quote"] = dataclasses.field(
        default_factory=lambda: np.empty(0)
    )
    model_compound_correlations: tuple[tuple[float, ...], ...] = ()
    model_notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if len(self.model_base_correlation) != len(self.market):
            base, compound, _ = no_smile(len(self.market))
            vars(self).update(model_base_correlation=base, model_compound_correlations=compound)

    @property
    def date(self) -> datetime.date:
        """The date of the quotes."""
        return self.market.dates[0]

    @property
    def next_day_mae(self) -> float:
        """The mean absolute value of `next_day_errors`."""
        return float(np.abs(self.next_day_errors).mean())


@final
@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class History(ShownAsTable):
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

    def base_correlations(self, under: Under = "gaussian") -> "pd.DataFrame":
        """The surface of base correlations.

        Args:
            under: "gaussian", or "model" for those under each date's own fit.

        Returns:
            Decimals, with a row for each date and maturity and a column for each tranche.
        """
        frame = self._surface("base", under).frame().set_index("maturity", append=True)
        is_own = under == "model" and self.fits
        rule = rule_name(self.fits[0].model) if is_own else self.implied_recovery_model
        frame.attrs["recovery_model"] = rule
        return frame

    def flatness(self, under: Under = "model") -> "pd.DataFrame":
        """How far from flat the implied correlations are: 0 if the model explains the quotes.

        Args:
            under: "model" for those under each date's own fit, or "gaussian".

        Returns:
            By date and maturity, the columns of `ImpliedCorrelations.flatness`.
        """
        table = flatness_table(history_rows(self, under), under)
        return table.frame().set_index("maturity", append=True)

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
                tranche["model_base_correlation"] = plain(day.model_base_correlation[i])
                tranche["model_compound_correlations"] = list(day.model_compound_correlations[i])
            flatness = flatness_table(_rows(day, "model"), self.name).columns
            row["model_flatness"] = records(**{c.key: c.values for c in flatness[1:]})
            row["model_notes"] = list(day.model_notes)
            row |= {"date": str(day.date), "next_day_mae": plain(day.next_day_mae)}
            row["implied_recovery_model"] = self.implied_recovery_model
            messages = [*row.get("warnings", ()), *day.warnings]
            rows.append(row | {"stale": day.stale, "error": day.error, "warnings": messages})
        return rows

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
        tables = [Table(f"{self.name} fitted on {len(self)} dates", columns, notes)]
        tables += [self._surface(kind, "gaussian") for kind in _KINDS]
        own = history_rows(self, "model")
        reasons = [f"{day.date}: {note}" for day in self.days for note in day.model_notes]
        if not any(row.compound or math.isfinite(row.base) for row in own):
            notes += dict.fromkeys(note for day in self.days for note in day.model_notes)
            return tables
        if [row.compound for row in own] != [r.compound for r in history_rows(self, "gaussian")]:
            tables += [self._surface(kind, "model") for kind in _KINDS]
        flatness = flatness_table(own, f"{self.name}, as fitted on each date")
        return [*tables, dataclasses.replace(flatness, notes=[*flatness.notes, *reasons])]

    def _surface(self, kind: str, under: Under) -> Table:
        rows: dict[tuple, dict[str, Any]] = {}
        points = {}
        for row in history_rows(self, under):
            (label,) = tranche_labels(row.attach, row.detach)
            rows.setdefault((row.date, row.maturity), {})[label] = getattr(row, kind)
            points[label] = (row.detach, row.attach)
        dates, maturities = ([str(key[i]) for key in rows] for i in range(2))
        columns = [Column("date", dates), Column("maturity", maturities)]
        for label in sorted(points, key=points.__getitem__):
            values = [row.get(label, math.nan) for row in rows.values()]
            columns.append(Column(label, values, "%", ".1f"))
        words = f"{self.implied_recovery_model} recovery"
        if under == "model":
            words = f"{self.name}, as fitted on each date"
        elif self.fits and self.implied_recovery_model != FIXED:
            words = recovery_words(self.fits[0].model)
        return Table(
            f"{kind.capitalize()} correlations implied by the quotes, under {words}", columns
        )


def history_rows(history: History, under: Under) -> list[ImpliedRow]:
    if under not in get_args(Under):
        raise unknown_name("value of under", under, get_args(Under))
    return [row for day in history for row in _rows(day, under)]


def _rows(day: Day, under: Under) -> list[ImpliedRow]:
    found = day.base_correlation, day.compound_correlations
    if under == "model":
        found = day.model_base_correlation, day.model_compound_correlations
    return [
        ImpliedRow(quote.date, str(quote.maturity), quote.attach, quote.detach, float(base), roots)
        for quote, base, roots in zip(day.market.quotes, *found, strict=True)
    ]


def _note(day: Day) -> str:
    marks = {"stale quotes": day.stale, f"FAILED: {day.error}": day.fit is None}
    if (fit := day.fit) is not None:
        marks["NOT CONVERGED"] = not fit.converged
        marks |= {"at a bound": bool(fit.at_bound), "not identified": bool(fit.unidentified)}
    return ", ".join(mark for mark, applies in marks.items() if applies)
