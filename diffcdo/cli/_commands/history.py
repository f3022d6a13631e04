from .._batch import Resumable, Scheduler
from .._dated import CarryForward, dated_fit_keywords
from .._options import (
    COMMON,
    ENGINE,
    FITTING,
    MODEL,
    QUOTES,
    Common,
    EngineOptions,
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
    save: Resumable = None,
    carry_forward: CarryForward = False,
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

    With a date column, --pool and --curve give each date its own names and curve.

    Example: diffcdo history itraxx-2005-2025 --model nig --save history.jsonl
    """
    import diffcdo as dc

    from .._files import check_output
    from .._inputs import build_engine, build_market, load_model

    check_output(save, file, model, quotes, common)
    start = load_model(model)
    market = build_market(file, quotes, common)
    keywords = dated_fit_keywords(fitting, quotes, common, market.dates, reuse_first=True)
    keywords |= {"engine": build_engine(engine, start), "client": scheduler}
    result = dc.history(start, market, path=save, carry_forward=carry_forward, **keywords)
    failed = [str(day.date) for day in result if day.fit is None or not day.fit.converged]
    failure = f"No fit converged on {len(failed)} of the dates, first {min(failed, default='')}."
    return Output(result, result.to_list(), failure if failed else None)
