"""One model fitted to each date of a market."""

import contextlib
import dataclasses
import datetime
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, final

import numpy as np
from jaxtyping import Float

from .._core.checks import require_type, require_x64
from .._core.errors import InputError, NoSolutionError
from .._core.executor import as_they_come
from .._core.files import PathLike
from .._core.settings import DEFAULT_SETTINGS, Settings
from .._core.tables import Column, Table, Tabular
from ..engines import AbstractEngine
from ..market import DiscountCurve, Market, Pool
from ..market._quote_checks import stale_quotes
from ..models import AbstractModel
from . import _records as records
from ._batch import checked_options, failed, reason
from ._calibrate import Options, choose_free
from ._days import DayWork, Review
from ._fit import Fit
from ._journal import Journal, Result
from ._problem import Problem, tranches_of

if TYPE_CHECKING:
    import pandas as pd

# Every so many dates a fit starts afresh. That bounds how long a poor optimum can be handed on,
# and lets a cluster work on several runs of dates at once with the same results.
_RUN = 10


@final
@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Day:
    """One date of a history. Arrays follow `market.quotes`, and NaN stands for no value.

    `fit` is None if there is an `error`. `next_day_errors` are the upfront errors of the previous
    date's model on this date's index curve. The correlations are Gaussian, and implied by the
    quotes. `stale` says that quotes did not move since the previous date.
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
        return self.market.dates[0]

    @property
    def next_day_mae(self) -> float:
        return float(np.abs(self.next_day_errors).mean())


@final
@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class History(Tabular):
    """The `days` of a history in order. Iterating gives them too."""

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

    def base_correlations(self) -> "pd.DataFrame":
        """The surface of base correlations, by date and maturity, and by tranche."""
        return self._surface("base_correlation").frame().set_index("maturity", append=True)

    def to_list(self) -> list[dict[str, Any]]:
        """The list that `diffcdo history --json` prints. None stands for no value."""
        rows = []
        for day in self.days:
            row = failed(self.name, day.error or "") if day.fit is None else day.fit.to_dict()
            for i, tranche in enumerate(row["tranches"]):
                tranche["next_day_error"] = _finite(day.next_day_errors[i])
                tranche["base_correlation"] = _finite(day.base_correlation[i])
                tranche["compound_correlations"] = list(day.compound_correlations[i])
            row |= {"date": str(day.date), "next_day_mae": _finite(day.next_day_mae)}
            messages = [*row.get("warnings", ()), *day.warnings]
            rows.append(row | {"stale": day.stale, "error": day.error, "warnings": messages})
        return rows

    def __repr__(self) -> str:
        return str(self)

    def _tables(self) -> Sequence[Table]:
        def of_fits(value: Callable[[Fit], Any]) -> list[Any]:
            return [None if day.fit is None else value(day.fit) for day in self.days]

        columns = [
            Column("date", [str(day.date) for day in self.days]),
            Column("mae", of_fits(lambda fit: fit.mae), "%", ".3f", "mean error"),
            Column(
                "next_day_mae", [d.next_day_mae for d in self.days], "%", ".3f", "next-day error"
            ),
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
        columns = [
            Column(key, [str(row[i]) for row in rows]) for i, key in enumerate(("date", "maturity"))
        ]
        for label in sorted(points, key=points.__getitem__):
            values = [row.get(label, math.nan) for row in rows.values()]
            columns.append(Column(label, values, "%", ".1f"))
        kind = field.partition("_")[0].capitalize()
        return Table(f"{kind} correlations implied by the quotes", columns)


def _finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def _note(day: Day) -> str:
    marks = {"stale quotes": day.stale, f"FAILED: {day.error}": day.fit is None}
    if day.fit is not None:
        marks |= {
            "NOT CONVERGED": not day.fit.converged,
            "at a bound": bool(day.fit.at_bound),
            "not identified": bool(day.fit.unidentified),
        }
    return ", ".join(mark for mark, applies in marks.items() if applies)


def history(
    model: AbstractModel,
    market: Market,
    *,
    path: PathLike | None = None,
    rates: DiscountCurve | None = None,
    pool: Pool | None = None,
    convention: str | None = None,
    objective: str = "mae",
    match_equity: bool = False,
    fixed: Mapping[str, Any] | Iterable[str] = (),
    free: Iterable[str] = (),
    starts: int | None = None,
    optimiser: Any = None,
    max_steps: int = Options.max_steps,
    engine: AbstractEngine | str | None = None,
    settings: Settings = DEFAULT_SETTINGS,
    client: Any = None,
) -> History:
    """Fit `model` to each date of `market`, starting from the date before.

    Results go to the file `path` as they come. The same call then resumes from it, also after
    later dates have joined the quotes. `client` is a Dask client or a scheduler's address. Other
    options are `calibrate`'s, and `rates` and `pool` stand for every date.
    """
    require_x64()
    require_type(model, AbstractModel, "model", "diffcdo.models.NIG()")
    require_type(market, Market, "market", 'diffcdo.example("itraxx-2005-2025")')
    model, names = choose_free(model, fixed, free)
    days = [market.select(date=date) for date in market.dates]
    # A simulated walk is observed on every date of its schedule, so padding would change it.
    times = max(tranches_of(day, convention).schedule.times.size for day in days)
    times = None if model.simulated else times
    terms = {"rates": rates, "pool": pool, "convention": convention, "times": times}
    resolved = [_resolved(day, terms) for day in days]
    problems = [problem for problem in resolved if isinstance(problem, Problem)]
    if not problems:
        raise NoSolutionError(f"No date has an index curve. {days[0].dates[0]}: {resolved[0]}")
    choices = {"objective": objective, "match_equity": match_equity, "free": names}
    choices |= {"starts": starts, "max_steps": max_steps, "optimiser": optimiser}
    options = checked_options(problems, engine=engine, settings=settings, times=times, **choices)

    journal = None
    if path is not None:
        if not isinstance(optimiser, str | None):
            raise InputError("A file cannot record this optimiser. Give its name, such as 'adam'.")
        journal = Journal(path, _inputs(model, problems[0], rates, options) | choices, days)
    plans = iter(DayWork.plan(model, problems, options))
    work = [next(plans) if isinstance(problem, Problem) else problem for problem in resolved]
    results = _run(days, work, journal, client)

    stale: dict[datetime.date, list[str]] = {}
    for finding in stale_quotes(market):
        stale.setdefault(finding.date, []).append(finding.message)
    found = [_day(day, *results[2 * i : 2 * i + 2], stale) for i, day in enumerate(days)]
    return History(model.name, tuple(found))


def _resolved(day: Market, terms: dict[str, Any]) -> Problem | str:
    try:
        return Problem.build(day, **terms)
    except NoSolutionError as error:
        return reason(error)


def _inputs(
    model: AbstractModel, problem: Problem, rates: DiscountCurve | None, options: Options
) -> records.Record:
    return {
        "model": records.write_component(model),
        "rates": None if rates is None else records.write_rates(rates),
        "pool": problem.constituents and records.write_pool(problem.constituents),
        "convention": problem.tranches.convention,
        "engine": records.write_engine(options.engine),
        "settings": records.write_settings(options.settings),
    }


def _run(
    days: Sequence[Market], work: Sequence[DayWork | str], journal: Journal | None, client: Any
) -> list[Any]:
    """Each date's fit and review, in turn."""
    results = {} if journal is None else journal.resume()
    tasks, after = [], {}
    for i, (day, plan) in enumerate(zip(days, work, strict=True)):
        tasks += [(False, len(day), plan), (True, len(day), plan)]
        after[2 * i] = [2 * i - 2] if i % _RUN else []
        after[2 * i + 1] = [2 * i, 2 * i - 2] if i else [0]
    label = "Fitting and reviewing dates"
    arrivals = as_they_come(_task, tasks, label=label, client=client, after=after, done=results)
    with contextlib.closing(arrivals):
        for position, result in arrivals:
            results[position] = result
            if journal is not None:
                journal.add(position, result)
    return [results[position] for position in range(len(tasks))]


def _task(task: tuple[bool, int, DayWork | str], *earlier: Any) -> Result:
    reviewing, count, work = task
    if isinstance(work, DayWork):
        return work.review(*earlier) if reviewing else work.fit(*earlier)
    missing = np.full(count, np.nan)
    return Review(missing, missing, ((),) * count, ()) if reviewing else work


def _day(market: Market, fit: Fit | str, review: Review, stale: Mapping[Any, list[str]]) -> Day:
    messages = stale.get(market.dates[0], [])
    return Day(
        market=market,
        fit=fit if isinstance(fit, Fit) else None,
        error=fit if isinstance(fit, str) else None,
        stale=bool(messages),
        **review._asdict() | {"warnings": (*messages, *review.warnings)},
    )
