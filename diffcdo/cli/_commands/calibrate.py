from typing import Annotated

from cyclopts import Parameter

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


def calibrate(
    file: QuotesFile,
    /,
    *,
    save: Annotated[File, Parameter(help="Save the fit as JSON, for --fit.")] = None,
    report: ReportFile = None,
    model: ModelOptions = MODEL,
    fitting: FitOptions = FITTING,
    quotes: QuoteOptions = QUOTES,
    engine: EngineOptions = ENGINE,
    common: Common = COMMON,
) -> Output:
    """Fit a model to tranche quotes. Values from --set or --fit are the first start.

    Example: diffcdo calibrate itraxx-s9-5y --model nig
    """
    import diffcdo as dc

    from ..._core.errors import warn
    from .._files import check_output
    from .._inputs import build_engine, build_market, fit_keywords, load_model, on_date_of

    check_output(save, file, model, quotes, common)
    start = load_model(model)
    market = build_market(file, quotes, common)
    keywords = fit_keywords(fitting, quotes, on_date_of(market, common))
    fit = dc.calibrate(start, market, engine=build_engine(engine, start), **keywords)
    if save is not None:
        fit.save(save)
    for message in fit.warnings * common.json:  # the table has them among its notes
        warn(message)
    failure = "The fit did not converge; the result shown is the best that was found."
    return Output(fit, fit.to_dict(), None if fit.converged else failure)
