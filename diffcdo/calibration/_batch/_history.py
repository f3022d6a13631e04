"""One model fitted to each date of a market."""

import contextlib
import datetime
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from ..._core.checks import require_type, require_x64
from ..._core.errors import InputError, NoSolutionError, warn
from ..._core.executor import as_they_come
from ..._core.files import PathLike
from ..._core.settings import DEFAULT_SETTINGS, Settings
from ...engines import AbstractEngine
from ...market import DiscountCurve, Market, Pool, stale_quotes
from ...models import AbstractModel
from ...products import PricingContext
from .._fit import Fit, Options, Problem, choose_free, tranches_of
from .._storage import (
    Record,
    write_component,
    write_engine,
    write_pool,
    write_rates,
    write_settings,
)
from ._days import DayWork, Review
from ._history_result import Day, History
from ._journal import Journal, Result, read_journal
from ._outcomes import checked_options, reason

# Every so many dates a fit starts afresh. That bounds how long a poor optimum can be handed on,
# and lets a cluster work on several runs of dates at once with the same results.
_RESTART_EVERY = 10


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

    Args:
        model: The model, whose values start the first date's search.
        market: Tranche quotes of many dates.
        path: A file that takes the results as they come. The same call resumes from it, also
            after later dates have joined the quotes.
        rates: A discount curve for every date, in place of the quotes' flat rates.
        pool: The index's names, scaled to each date's index level; by default they are alike.
        convention: "isda" (the default), "midpoint" or "period-end".
        objective: The error to minimise: "mae", "rmse", "relative" or "bid-ask".
        match_equity: Whether to reprice the equity tranche exactly.
        fixed: The names of parameters to hold, or a mapping from them to their values.
        free: The names of parameters to fit that the model holds by default.
        starts: The number of starting points of a full search; by default the model's own.
        optimiser: An optax optimiser or its name, in place of the second-order default.
        max_steps: The most steps from any one start.
        engine: An engine or its name; by default the fastest exact one for the pool.
        settings: The numerical resolution.
        client: A Dask client or a scheduler's address. The results are the same without one.

    Returns:
        Each date's fit, implied correlations and next-day errors. A date that cannot be fitted
        has an `error`, and does not stop the others.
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
    options = checked_options(
        problems, context=PricingContext(engine, settings), times=times, **choices
    )

    journal = None
    if path is not None:
        if not isinstance(optimiser, str | None):
            raise InputError("A file cannot record this optimiser. Give its name, such as 'adam'.")
        journal = Journal(path, _inputs(model, problems[0], rates, options) | choices, days)
    plans = iter(DayWork.plan(model, problems, options))
    work = [next(plans) if isinstance(problem, Problem) else problem for problem in resolved]
    return _assembled(model.name, days, _run(days, work, journal, client))


def load_history(path: PathLike) -> History:
    """Read the file that `history` wrote, in this or any earlier release, without fitting.

    Args:
        path: The file. Nothing in it is imported or run.

    Returns:
        The history, as far as the run had come.
    """
    require_x64()
    name, days, results = read_journal(path)
    if not results:
        raise InputError(f"{path} holds no date yet. Run the history again to resume it.")
    if len(results) < 2 * len(days):
        warn(f"{path} is from an interrupted run. Run the history again to complete it.")
    return _assembled(name, days, results)


def _assembled(name: str, days: Sequence[Market], results: Mapping[int, Any]) -> History:
    stale: dict[datetime.date, list[str]] = {}
    for finding in stale_quotes(Market([quote for day in days for quote in day.quotes])):
        stale.setdefault(finding.date, []).append(finding.message)
    found = []
    for i, day in enumerate(days):
        fit, messages = results.get(2 * i, "Not fitted yet."), stale.get(day.dates[0], [])
        review = results.get(2 * i + 1) or Review.blank(len(day))
        added = review._replace(warnings=(*messages, *review.warnings))._asdict()
        fit, error = (fit, None) if isinstance(fit, Fit) else (None, fit)
        found.append(Day(market=day, fit=fit, error=error, stale=bool(messages), **added))
    return History(name, tuple(found))


def _resolved(day: Market, terms: dict[str, Any]) -> Problem | str:
    try:
        return Problem.build(day, **terms)
    except NoSolutionError as error:
        return reason(error)


def _inputs(
    model: AbstractModel, problem: Problem, rates: DiscountCurve | None, options: Options
) -> Record:
    return {
        "model": write_component(model),
        "rates": None if rates is None else write_rates(rates),
        "pool": problem.constituents and write_pool(problem.constituents),
        "convention": problem.tranches.convention,
        "engine": write_engine(options.context.engine),
        "settings": write_settings(options.context.settings),
    }


def _run(
    days: Sequence[Market], work: Sequence[DayWork | str], journal: Journal | None, client: Any
) -> dict[int, Result]:
    """Each date's fit and review, at the positions that `Journal` gives them."""
    results = {} if journal is None else journal.resume()
    tasks, after = [], {}
    for i, (day, plan) in enumerate(zip(days, work, strict=True)):
        tasks += [(False, len(day), plan), (True, len(day), plan)]
        after[2 * i] = [2 * i - 2] if i % _RESTART_EVERY else []
        after[2 * i + 1] = [2 * i, 2 * i - 2] if i else [0]
    label = "Fitting and reviewing dates"
    arrivals = as_they_come(_task, tasks, label=label, client=client, after=after, done=results)
    with contextlib.closing(arrivals):
        for position, result in arrivals:
            results[position] = result
            if journal is not None:
                journal.add(position, result)
    return results


def _task(task: tuple[bool, int, DayWork | str], *earlier: Any) -> Result:
    reviewing, count, work = task
    if isinstance(work, DayWork):
        return work.review(*earlier) if reviewing else work.fit(*earlier)
    return Review.blank(count) if reviewing else work
