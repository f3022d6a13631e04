from .._batch import CATALOGUE, CatalogueOptions, Scheduler, compared
from .._options import (
    COMMON,
    ENGINE,
    FITTING,
    QUOTES,
    Common,
    EngineOptions,
    FitOptions,
    QuoteOptions,
    QuotesFile,
)
from .._output import Output
from .._report import ReportFile


def compare(
    file: QuotesFile,
    /,
    *,
    scheduler: Scheduler = None,
    report: ReportFile = None,
    catalogue: CatalogueOptions = CATALOGUE,
    fitting: FitOptions = FITTING,
    quotes: QuoteOptions = QUOTES,
    engine: EngineOptions = ENGINE,
    common: Common = COMMON,
) -> Output:
    """Fit every model to one date's quotes, and rank them.

    Example: diffcdo compare itraxx-s9-5y --models gaussian,nig,three-state
    """
    from .._inputs import build_market

    market = build_market(file, quotes, common)
    result = compared(market, catalogue, fitting, quotes, engine, common, scheduler)
    any_converged = any(fit.converged for fit in result)
    return Output(result, result.to_list(), None if any_converged else "No model's fit converged.")
