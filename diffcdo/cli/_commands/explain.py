import dataclasses
from typing import Annotated

from cyclopts import Parameter

from ..._core.errors import InputError, warn
from .._dated import CarryForward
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
)
from .._output import Output
from .._report import ReportFile

_QUOTES_HELP = "Tranche quotes of both dates, or an example. Leave it out with two saved fits."


@group("The period", 0)
@dataclasses.dataclass(frozen=True, kw_only=True)
class PeriodOptions:
    book: File = None
    """A file of positions. Without it, one unit of protection on each quoted tranche."""
    start: Annotated[str | None, Parameter(alias="--from", metavar="DATE")] = None
    """The first date (the first of the quotes)."""
    end: Annotated[str | None, Parameter(alias="--to", metavar="DATE")] = None
    """The second date (the last of the quotes)."""
    new_fit: File = None
    """The saved fit of the second date, where --fit is that of the first."""
    default_date: Annotated[tuple[str, ...], Parameter(metavar="NAME=DATE")] = ()
    """The day of a default, if not the first on which the files show it. Repeat it for more."""
    csv: File = None
    """Write each position's P&L by cause to this file."""


PERIOD = PeriodOptions()


def explain(
    file: Annotated[str | None, Parameter(help=_QUOTES_HELP)] = None,
    /,
    *,
    period: PeriodOptions = PERIOD,
    carry_forward: CarryForward = False,
    report: ReportFile = None,
    model: ModelOptions = MODEL,
    fitting: FitOptions = FITTING,
    quotes: QuoteOptions = QUOTES,
    engine: EngineOptions = ENGINE,
    common: Common = COMMON,
) -> Output:
    """Split a book's P&L between two dates by its causes.

    The model, by default base correlation, is fitted to each date's quotes.
    With a date column, --pool and --curve give each date its own names and curve.

    Example: diffcdo explain simulated-quotes --from 2025-06-02 --to 2025-06-04
    """
    import diffcdo as dc

    from .._book import in_series, traded_on
    from .._files import check_output, file_options, input_files
    from .._parsing import parse_pairs
    from .._two_dates import fitted_dates, saved_dates

    if common.date is not None:
        raise InputError("explain has two dates. Give --from and --to in place of --date.")
    read = input_files(file, period.book, period.new_fit, model, quotes, common)
    check_output(period.csv, *read)
    book = (
        None if period.book is None else dc.read_book(period.book, **file_options(common, "book"))
    )
    if file is None:
        unused = dataclasses.replace(common, json=False, device=None, files=COMMON.files)
        given = (period.start, period.end, model.model, model.recovery_model, *model.set)
        if any(given) or (fitting, quotes, engine, unused) != (FITTING, QUOTES, ENGINE, COMMON):
            raise InputError(
                "Saved fits have their own dates, model, names and rates. Leave out the options "
                "that set them, or give a quotes file after 'explain'."
            )
        days = saved_dates(model.fit, period.new_fit)
    elif period.new_fit is not None:
        raise InputError("A quotes file and --new-fit both give the second date. Keep one.")
    else:
        options = (model, fitting, quotes, engine, common)
        days = fitted_dates(file, period.start, period.end, *options, carry_forward=carry_forward)
    old, new = days.old, days.new
    traded, terms = old.tranches, {}
    if book is not None:
        index = old.market.quotes[0].index or new.market.quotes[0].index
        traded = days.entered(in_series(traded_on(book, index, common), index, old.date))
        terms = {"date": old.date, "convention": old.convention}
    dates = parse_pairs(period.default_date, "--default-date")
    result = dc.explain(
        *(old.model, old.pool, traded, old.rates),
        new_model=new.model,
        new_pool=new.pool,
        new_rates=new.rates,
        new_date=new.date,
        default_dates=days.defaults | {int(k) if k.isdecimal() else k: v for k, v in dates.items()},
        constituents=old.constituents,
        new_constituents=new.constituents,
        engine=old.engine,
        settings=old.settings,
        **terms,
    )
    if period.csv is not None:
        dc.write_table(period.csv, result.for_file("part"), inputs=read)
    for fit in (old, new):
        for message in fit.warnings:
            warn(f"{fit.date}: {message}")
    failure = None
    if not_converged := [str(fit.date) for fit in (old, new) if not fit.converged]:
        failure = f"The fit of {' and '.join(not_converged)} did not converge; its best is used."
    marks = " and ".join(f"{100 * fit.mae:.3f}" for fit in (old, new))
    lead = f"Marked under {old.model.name}, which misses the two dates' quotes by {marks} points."
    data = {"model": old.model.name} | result.to_dict() | {"fits": [old.to_dict(), new.to_dict()]}
    shown = "\n\n".join([lead, *(table.text() for table in result.tables("part"))])
    return Output(shown, data, failure, reported={"result": result, "also": [old, new]})
