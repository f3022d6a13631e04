from typing import Annotated, Any

from cyclopts import Parameter

from .._dated import CarryForward, dated_inputs
from .._options import (
    COMMON,
    ENGINE,
    MODEL,
    QUOTES,
    Common,
    EngineOptions,
    ModelOptions,
    QuoteOptions,
    QuotesFile,
)
from .._output import Output

_SMILE_HELP = "Invert a saved fit's prices, or those of this model once fitted, and not the quotes."


def implied(
    file: QuotesFile,
    /,
    *,
    smile_of: Annotated[str | None, Parameter(metavar="MODEL|FIT", help=_SMILE_HELP)] = None,
    carry_forward: CarryForward = False,
    model: ModelOptions = MODEL,
    quotes: QuoteOptions = QUOTES,
    engine: EngineOptions = ENGINE,
    common: Common = COMMON,
) -> Output:
    """Base and compound correlations: Gaussian, or the rho of --model or --fit.

    Recovery is fixed, unless --recovery-model or the fit gives a rule. A file of
    several dates is solved date by date, with the flatness of each smile.

    Example: diffcdo implied itraxx-s9-5y
    """
    import os

    import diffcdo as dc

    from ..._core.errors import warn
    from ...calibration import Problem, named_model
    from .._inputs import build_market, load_model, market_inputs, on_date_of, pricing_keywords

    inverted = load_model(model, default="gaussian")
    market = build_market(file, quotes, common)
    if smile_of is None:
        keywords = pricing_keywords(model, engine, common)
        keywords["convention"] = common.convention
        if len(market.dates) > 1 or carry_forward:
            keywords |= dated_inputs(quotes, common, market.dates)
        else:
            keywords |= market_inputs(quotes, on_date_of(market, common))
        found = dc.implied_correlations(
            market, model=inverted, carry_forward=carry_forward, **keywords
        )
        failure = next(
            (f"{day} cannot be solved: {why}" for day, why in found.failures.items()), None
        )
        return Output(found, found.to_dict(), failure)

    common = on_date_of(market, common)
    numerics = pricing_keywords(model, engine, common)
    inputs: dict[str, Any] = market_inputs(quotes, common) | {"convention": common.convention}
    if os.path.exists(smile_of) or smile_of.endswith(".json"):
        fit = dc.load_fit(smile_of)
        if fit.date == market.dates[0]:  # the fit's own date: its inputs are the defaults
            rates = fit.rates if common.rate is None else None
            own = {"rates": rates, "pool": fit.constituents, "convention": fit.convention}
            inputs = {key: own[key] if given is None else given for key, given in inputs.items()}
            numerics = pricing_keywords(ModelOptions(fit=smile_of), engine, common)
        problem = Problem.build(market, **inputs)
        priced = (fit.pool if problem.blank else problem.pool, problem.tranches, problem.rates)
    else:
        fit = dc.calibrate(named_model(smile_of), market, **inputs, **numerics)
        priced = (fit.pool, fit.tranches, fit.rates)
        for message in fit.warnings:
            warn(message)
    found = dc.implied_smile(fit.model, *priced, under=inverted, **numerics)
    source = {"model": fit.model.name, "parameters": fit.model.parameters}
    return Output(
        f"From the prices of {fit.model}\n\n{found}", found.to_dict() | {"smile_of": source}
    )
