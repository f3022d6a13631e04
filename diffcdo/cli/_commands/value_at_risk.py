import dataclasses
import datetime
import functools
from typing import TYPE_CHECKING, Annotated, Any

from cyclopts import Parameter

from ..._core.errors import InputError
from .._batch import Resumable, Scheduler
from .._dated import CarryForward, LeaveOut, by_date, dated_fit_keywords, dated_inputs, listed_dates
from .._options import (
    COMMON,
    ENGINE,
    FITTING,
    MODEL,
    QUOTES,
    Common,
    EngineOptions,
    File,
    FitOptions,
    ModelOptions,
    QuoteOptions,
    group,
    number,
)
from .._output import Output

if TYPE_CHECKING:
    import diffcdo as dc


@group("Value at risk", 0)
@dataclasses.dataclass(frozen=True, kw_only=True)
class TailOptions:
    book: File = None
    """A file of positions. Without one, a unit of each of the last date's quoted tranches."""
    level: Annotated[float, number(0.5, 1)] = 0.99
    """The confidence level, such as 97.5%."""
    window: Annotated[int, Parameter(metavar="DAYS")] = 250
    """How many of the latest weekdays' moves to use."""
    csv: File = None
    """Write each position's gain under each move to this file."""


TAIL = TailOptions()


def value_at_risk(
    file: Annotated[
        str | None, Parameter(help="Tranche quotes of many dates, or an example.")
    ] = None,
    /,
    *,
    options: TailOptions = TAIL,
    leave_out: LeaveOut = (),
    carry_forward: CarryForward = False,
    save: Resumable = None,
    scheduler: Scheduler = None,
    model: ModelOptions = MODEL,
    fitting: FitOptions = FITTING,
    quotes: QuoteOptions = QUOTES,
    engine: EngineOptions = ENGINE,
    common: Common = COMMON,
) -> Output:
    """One day's value at risk and expected shortfall of a book, under past daily moves.

    With quotes, the model (by default base correlation) is fitted to each date,
    and its parameters move too. Without them it stays fixed, and the moves are
    those of a --pool with a date column. The book is valued on the last date,
    or on --date.

    Example: diffcdo value-at-risk simulated-quotes --level 95%
    """
    import diffcdo as dc

    from ...calibration import unfitted_day
    from ...market.dates import as_date
    from ...risk import require_enough_dates
    from .._book import traded_on
    from .._files import check_output, input_files
    from .._inputs import build_engine, build_market, build_model, load_fit, pricing_keywords
    from .._pools import has_names_of, warn_of_basis

    read = input_files(file, options.book, model, quotes, common)
    check_output(save, *read)
    check_output(options.csv, *read, save)
    date, undated = common.date and as_date(common.date), common.on(None)
    tail: dict[str, Any] = {"level": options.level, "window": options.window, "date": date}
    tail["leave_out"], fit = listed_dates(leave_out), load_fit(model)
    start = build_model(model, fit, default=file and "base-correlation")
    if file is None:
        if options.book is None or save or scheduler or fitting != FITTING:
            raise InputError(
                "Give a quotes file after 'value-at-risk'. Without one nothing is fitted: give "
                "--book, --model and a dated --pool, and no option of fitting."
            )
        keywords = _markets(quotes, undated) | pricing_keywords(model, engine, common, start)
        today = require_enough_dates(sorted(keywords["pool"]), **tail).dates[-1]
        book, names = _book(options.book, quotes.index, today, common), keywords["pool"][today]
        if fit is not None:
            warn_of_basis(fit, names, "give the quotes file in place of --fit")
            if has_names_of(fit, names):
                book = traded_on(book, fit.market.quotes[0].index, common)
        keywords |= {"carry_forward": carry_forward, "convention": common.convention}
        result = dc.value_at_risk(start, book, **tail, **keywords)
    else:
        market = build_market(file, quotes, undated)
        window = require_enough_dates(list(market.dates), **tail)  # before any is fitted
        dates, today = sorted({*window.dates, *window.skipped}), window.dates[-1]
        tail["leave_out"] = left_out = [day for day in dates if day in tail["leave_out"]]
        dates = [day for day in dates if day not in left_out]
        fitted = dataclasses.replace(market, quotes=[q for q in market.quotes if q.date in dates])
        book = options.book and _book(options.book, fitted.quotes[-1].index, today, common)
        keywords = dated_fit_keywords(fitting, quotes, undated, dates)
        keywords |= {"engine": build_engine(engine, start), "client": scheduler, "path": save}
        history = dc.history(start, fitted, carry_forward=carry_forward, **keywords)
        traded: Any = book or (history[-1].fit and history[-1].fit.tranches)
        days = [*history, *(unfitted_day(market.select(date=day)) for day in left_out)]
        history = dc.History(history.name, tuple(sorted(days, key=lambda day: day.date)))
        result = dc.value_at_risk(history, traded, **tail)
    if options.csv is not None:
        dc.write_table(options.csv, result.for_file(), inputs=read)
    return Output(result, result.to_dict())


def _markets(quotes: QuoteOptions, common: Common) -> dict[str, Any]:
    """The `pool` of each date, and `rates`."""
    from .._inputs import build_rates, constituents

    pools = quotes.pool and by_date(functools.partial(constituents, quotes), common)
    if not pools:
        raise InputError(
            "Without quotes the moves are the names'. Give a --pool with a date column."
        )
    curves = dated_inputs(dataclasses.replace(quotes, pool=None), common, sorted(pools))["rates"]
    return {"pool": pools, "rates": build_rates(common) if curves is None else curves}


def _book(path: str, index: str | None, date: datetime.date, common: Common) -> "dc.Book":
    """The positions, whose tenors are those of the series `index`."""
    import diffcdo as dc

    from .._book import in_series, traded_on
    from .._files import file_options

    book = dc.read_book(path, **file_options(common.on(date), "book"))
    return in_series(traded_on(book, index, common), index, date)
