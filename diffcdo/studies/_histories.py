"""Several models over one history of quotes, as Schmitz et al. and Ehrler tabulate them."""

import dataclasses
import datetime
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, final

import numpy as np
from jaxtyping import Float

from .._core.checks import require_type
from .._core.errors import InputError
from .._core.tables import Column, ShownAsTable, Table
from ..calibration import Day, Fit, History
from ..market.dates import DateLike, as_date

if TYPE_CHECKING:
    import pandas as pd

Period = tuple[datetime.date, datetime.date]

_WHOLE = "all dates"
_SMALL_UPFRONT = 0.01
_MOST_LISTED = 6


@final
@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class HistoryComparison(ShownAsTable):
    """Several models' fits to the same dates.

    A ratio is the model's quote over the market's: of upfronts where an upfront is quoted, and
    otherwise of spreads. A date's relative RMSE is the root mean square of its ratios less 1. It
    counts every quote equally, also an equity tranche that was matched.

    Attributes:
        histories: Each model's history, by its label.
        periods: The first and last date of each period, by its name.
    """

    histories: Mapping[str, History]
    periods: Mapping[str, Period]

    def relative_rmse(self) -> "pd.DataFrame":
        """The relative RMSE as a decimal, by date and by model. NaN marks a date with no fit."""
        import pandas as pd  # slow to import

        errors = {
            label: [_rmse(day.fit) if day.fit else np.nan for day in history]
            for label, history in self.histories.items()
        }
        return pd.DataFrame(errors, pd.Index([day.date for day in self._days], name="date"))

    def ratios(self) -> "pd.DataFrame":
        """By period, model and tranche: the `least` and `largest` ratio, and their `deviation`.

        The deviation is the greater of their two distances from 1, as a decimal.
        """
        rows = [
            (period, label, tranche, *_extremes(values))
            for period, label, _, fits in self._parts()
            for tranche, values in self._ratios(fits).items()
        ]
        return _frame(rows, ["period", "model", "tranche"], ["least", "largest", "deviation"])

    def parameter_ranges(self) -> "pd.DataFrame":
        """By period, model and fitted parameter: its `least` and `largest` value.

        `at_bound` and `unidentified` count the dates on which the value says little.
        """
        rows = [(p, label, *row) for p, label, _, fits in self._parts() for row in _ranges(fits)]
        figures = ["least", "largest", "at_bound", "unidentified"]
        return _frame(rows, ["period", "model", "parameter"], figures)

    def flatness(self) -> "pd.DataFrame":
        """How flat the correlations are that the quotes imply under each model's own fits.

        Returns:
            By period and model, the mean and the largest over the dates of `History.flatness`'s
            two ranges, as decimals, and the number of correlations of each kind that are missing.
        """
        return self._flatness().frame().set_index("model", append=True)

    def _flatness(self) -> Table:
        rows = []
        for period, label, days, _ in self._parts():
            frame = History(label, tuple(days)).flatness()
            row: dict[str, Any] = {"period": period, "model": label}
            for kind in ("base", "compound"):
                ranges, solved = frame[f"{kind}_range"], frame[f"{kind}_solved"]
                row |= {f"mean_{kind}_range": ranges.mean(), f"largest_{kind}_range": ranges.max()}
                row[f"{kind}_missing"] = int(np.sum(np.asarray(frame["tranches"] - solved)))
            rows.append(row)
        columns = [
            Column(key, values, "%", ".2f") if "range" in key else Column(key, values)
            for key, values in ((key, [row[key] for row in rows]) for key in rows[0])
        ]
        note = "A range covers the solved tranches only, so one that is missing flatters a model."
        return Table("Flatness of the correlations implied under each model", columns, [note])

    @property
    def _days(self) -> Sequence[Day]:
        return next(iter(self.histories.values())).days

    def _parts(self) -> Iterator[tuple[str, str, list[Day], list[Fit]]]:
        for period, (first, last) in self.periods.items():
            for label, history in self.histories.items():
                days = [day for day in history if first <= day.date <= last]
                yield period, label, days, [day.fit for day in days if day.fit]

    def _ratios(self, fits: Sequence[Fit]) -> dict[str, list[float]]:
        # With one maturity a date, a tranche keeps its label as the series rolls. With several,
        # the label includes the maturity.
        several = any(len(day.market.maturities) > 1 for day in self._days)
        pairs = [pair for fit in fits for pair in zip(fit.market.quotes, _ratio(fit), strict=True)]
        pairs.sort(key=lambda p: (p[0].maturity if several else 0, p[0].attach, p[0].detach))
        found: dict[str, list[float]] = {}
        for quote, ratio in pairs:
            found.setdefault(quote.label + f" to {quote.maturity}" * several, []).append(ratio)
        return found

    def _tables(self) -> Sequence[Table]:
        tables = [self._summary(), self._flatness()]
        for period, (first, last) in self.periods.items():
            parts = {label: fits for name, label, _, fits in self._parts() if name == period}
            where = f"{period}, {first} to {last}"
            tables += [self._ratio_table(where, parts), _parameter_table(where, parts)]
        return tables

    def _summary(self) -> Table:
        rows = []
        for period, label, days, fits in self._parts():
            errors = [_rmse(fit) for fit in fits] or [np.nan]
            counts = len(days), len(fits), sum(fit.converged for fit in fits)
            mae = np.mean([fit.mae for fit in fits] or [np.nan])
            rows.append((label, period, *counts, *map(float, (np.mean(errors), max(errors), mae))))
        styles: list[tuple[Any, ...]] = [
            *[(key,) for key in ("model", "period", "dates", "fitted", "converged")],
            ("mean_relative_rmse", "%", ".1f", "mean relative RMSE"),
            ("largest_relative_rmse", "%", ".1f", "largest"),
            ("mae", "%", ".3f", "mean upfront error"),
        ]
        columns = [
            Column(key, [row[i] for row in rows], *style) for i, (key, *style) in enumerate(styles)
        ]
        return Table(f"Models compared on {len(self._days)} dates", columns, list(self._notes()))

    def _ratio_table(self, where: str, parts: Mapping[str, Sequence[Fit]]) -> Table:
        ratios = [self._ratios(fits) for fits in parts.values()]
        figures = ("least ratio", "largest ratio", "largest deviation")
        columns = [
            Column("model", [label for label in parts for _ in figures]),
            Column("figure", list(figures) * len(parts)),
        ]
        for tranche in self._ratios([fit for fits in parts.values() for fit in fits]):
            cells = [cell for each in ratios for cell in _extremes(each.get(tranche, [np.nan]))]
            columns.append(Column(tranche, cells, format=".4f"))
        return Table(f"Model over market: {where}", columns)

    def _notes(self) -> Iterator[str]:
        for label, history in self.histories.items():
            ways = {f.objective + ", with equity matched" * f.match_equity for f in history.fits}
            yield from (f"{label} has the objective {way}." for way in sorted(ways))
            for day in history:
                if day.fit is None:
                    yield f"{label} has no fit on {day.date}, which its figures omit: {day.error}"
            if failed := [fit.date for fit in history.fits if not fit.converged]:
                yield f"{label} is NOT CONVERGED on {_listed(failed)}; its figures include that."
        if stale := [day.date for day in self._days if day.stale]:
            yield f"Some quotes look stale on {_listed(stale)}."
        quotes = [quote for day in self._days for quote in day.market.quotes]
        if small := [q.date for q in quotes if 0 < abs(q.upfront) < _SMALL_UPFRONT]:
            yield (
                f"An upfront is within one point of 0 on {_listed(small)}, so its ratio magnifies "
                "a small error. Read the mean upfront error as well."
            )


def compare_histories(
    histories: Iterable[History] | Mapping[str, History],
    *,
    periods: Mapping[str, tuple[DateLike | None, DateLike | None]] | None = None,
) -> HistoryComparison:
    """Set several models' fits to the same dates side by side. Nothing is fitted again.

    For the tables of Schmitz et al. (1 to 8) and of Ehrler (4.1), make each history with
    `objective="relative"` and `match_equity=True`.

    Args:
        histories: Results of `history` or `load_history` on the same quotes. A dict's keys label
            them, which two fits of one model need.
        periods: Sub-periods by name, each as its first and last date, both included. None leaves
            an end open. The whole history always comes first, as "all dates".

    Returns:
        For each period and model: model-to-market ratios, parameter ranges, the relative RMSE
        and the flatness of the implied correlations.
    """
    named = _labelled(histories)
    (first_label, first), *others = named.items()
    for label, other in others:
        if differing := _terms(first) ^ _terms(other):
            raise InputError(
                f"The quotes of {first_label} and {label} differ, first on {min(differing)[0]}. "
                "Fit every model to the same market."
            )
    for quote in (quote for day in first for quote in day.market.quotes):
        if quote.upfront == quote.running == 0:
            raise InputError(
                f"The {quote.label} quote on {quote.date} is 0, so it has no ratio. Remove it from "
                "the market, and fit again."
            )
    dates = [day.date for day in first]
    if not isinstance(periods, Mapping | None):
        raise InputError('Give periods as a dict, such as {"crisis": ("2008-01-01", None)}.')
    if _WHOLE in (periods or {}):
        raise InputError(f"The whole history is already called {_WHOLE!r}. Rename that period.")
    spans = {_WHOLE: (None, None), **(periods or {})}
    return HistoryComparison(named, {str(k): _period(k, v, dates) for k, v in spans.items()})


def _labelled(histories: Any) -> dict[str, History]:
    if isinstance(histories, History | str) or not isinstance(histories, Iterable):
        histories = [histories]
    given = list(histories.values() if isinstance(histories, Mapping) else histories)
    if not given:
        raise InputError("There is no history to compare. Give some from diffcdo.history.")
    for each in given:
        require_type(each, History, "A history", "diffcdo.history(model, market)")
    labels = list(
        map(str, histories if isinstance(histories, Mapping) else (h.name for h in given))
    )
    for label in (label for label in labels if labels.count(label) > 1):
        raise InputError(f"Two histories are called {label}. Give a dict whose keys label them.")
    return dict(zip(labels, given, strict=True))


def _terms(history: History) -> set[tuple[Any, ...]]:
    quotes = (quote for day in history for quote in day.market.quotes)
    return {(q.date, q.maturity, q.attach, q.detach, q.upfront, q.running) for q in quotes}


def _period(name: str, ends: Any, dates: Sequence[datetime.date]) -> Period:
    """The first and last of `dates` between the `ends`."""
    if not isinstance(ends, tuple | list) or len(ends) != 2:
        raise InputError(f"The period {name} is {ends!r}. Give its first and its last date.")
    first = dates[0] if ends[0] is None else as_date(ends[0])
    last = dates[-1] if ends[1] is None else as_date(ends[1])
    if not (inside := [date for date in dates if first <= date <= last]):
        raise InputError(
            f"The period {name}, from {first} to {last}, holds no date of the history, which runs "
            f"from {dates[0]} to {dates[-1]}. Change its dates, or leave it out."
        )
    return inside[0], inside[-1]


def _ratio(fit: Fit) -> Float[np.ndarray, " quote"]:
    running, upfront = np.array([q.running for q in fit.market.quotes]), fit.market_upfront
    in_spread = upfront == 0
    model = np.where(in_spread, fit.model_spread, fit.model_upfront)
    return model / np.where(in_spread, running, upfront)


def _rmse(fit: Fit) -> float:
    return float(np.sqrt(np.mean((_ratio(fit) - 1) ** 2)))


def _extremes(ratios: Sequence[float]) -> tuple[float, float, float]:
    least, largest = float(np.min(ratios)), float(np.max(ratios))
    return least, largest, max(1 - least, largest - 1)


def _ranges(fits: Sequence[Fit]) -> Iterator[tuple[str, float, float, int, int]]:
    """Each free parameter's range over `fits`, and how often it is at a bound or unidentified.

    An array parameter gets the range of all its entries.
    """
    for name in dict.fromkeys(name for fit in fits for name in fit.free):
        values = np.concatenate([np.ravel(fit.model.parameters[name]) for fit in fits])
        counts = (
            sum(any(mark.partition("[")[0] == name for mark in getattr(fit, marks)) for fit in fits)
            for marks in ("at_bound", "unidentified")
        )
        yield name, float(values.min()), float(values.max()), next(counts), next(counts)


def _parameter_table(where: str, parts: Mapping[str, Sequence[Fit]]) -> Table:
    rows = [(label, *row) for label, fits in parts.items() for row in _ranges(fits)]
    keys = ("model", "parameter", "least", "largest", "dates at a bound", "dates not identified")
    columns = [Column(key, [row[i] for row in rows]) for i, key in enumerate(keys)]
    return Table(f"Fitted parameters: {where}", columns)


def _frame(rows: Sequence[Any], index: list[str], figures: list[str]) -> "pd.DataFrame":
    import pandas as pd  # slow to import

    return pd.DataFrame(rows, columns=[*index, *figures]).set_index(index)


def _listed(dates: Iterable[datetime.date]) -> str:
    names = [str(date) for date in sorted(set(dates))]
    more = len(names) - _MOST_LISTED
    return ", ".join(names[:_MOST_LISTED]) + f" and {more} more dates" * (more > 0)
