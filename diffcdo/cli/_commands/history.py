import dataclasses
from typing import Annotated

from cyclopts import Parameter

from .._batch import Scheduler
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
    QuotesFile,
)
from .._output import Output
from .._report import ReportFile


def history(
    file: QuotesFile,
    /,
    *,
    save: Annotated[
        File, Parameter(help="Write results here as they come. Run again to resume from it.")
    ] = None,
    scheduler: Scheduler = None,
    report: ReportFile = None,
    model: ModelOptions = MODEL,
    fitting: FitOptions = FITTING,
    quotes: QuoteOptions = QUOTES,
    engine: EngineOptions = ENGINE,
    common: Common = COMMON,
) -> Output:
    """Fit a model to each date of the quotes.

    Each date's implied correlations are under the model's recovery rule if that
    is three-point or the model is base-correlation, else under fixed recovery.

    Example: diffcdo history itraxx-2005-2025 --model nig --save history.jsonl
    """
    import diffcdo as dc

    from ..._core.errors import warn
    from ..._core.files import check_writable
    from .._files import input_files
    from .._inputs import build_engine, build_market, build_model, fit_keywords, load_fit

    if save is not None:
        check_writable(save, inputs=input_files(file, model, quotes, common))
    start = build_model(model, load_fit(model))
    market = build_market(file, quotes, common)
    first = str(market.dates[0])
    for flag, path in (("--curve", common.curve), ("--pool", quotes.pool)):
        if path is not None and len(market.dates) > 1:
            warn(f"{flag} is read as of {first}, and its values by tenor stand for every date.")
    keywords = fit_keywords(fitting, quotes, dataclasses.replace(common, date=first))
    keywords |= {"engine": build_engine(engine, start), "client": scheduler}
    result = dc.history(start, market, path=save, **keywords)
    unsettled = [str(day.date) for day in result if day.fit is None or not day.fit.converged]
    failure = (
        f"No fit converged on {len(unsettled)} of the dates, first {min(unsettled, default='')}."
    )
    return Output(result, result.to_list(), failure if unsettled else None)
