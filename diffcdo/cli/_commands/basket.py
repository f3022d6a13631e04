from typing import Annotated

from cyclopts import Parameter

from ..._core.json import records
from .._options import COMMON, MODEL, POOL, Common, Coupon, Maturity, ModelOptions, PoolOptions
from .._output import Output


def basket(
    *,
    maturity: Annotated[Maturity, Parameter(help="A tenor or a date.")] = None,
    coupon: Annotated[Coupon, Parameter(help="The running coupon of the upfronts (100bp).")] = None,
    frequency: Annotated[int, Parameter(help="Premiums a year: 1, 2, 4 (the default) or 12.")] = 4,
    seed: Annotated[int | None, Parameter(help="The seed of a simulated model.")] = None,
    paths: Annotated[int | None, Parameter(help="The number of paths of that model.")] = None,
    model: ModelOptions = MODEL,
    pool: PoolOptions = POOL,
    common: Common = COMMON,
) -> Output:
    """Price the nth-to-default swap of every rank.

    Example: diffcdo basket --model gaussian --hazard 1% --names 10 --maturity 5y --rate 5%
    """
    import diffcdo as dc

    from ...products import FIGURES
    from .._inputs import build_settings, given_only, load_fit, pricing_inputs
    from .._options import TradeOptions
    from .._results import describe

    inputs = pricing_inputs(model, pool, TradeOptions(tranches="0-100", maturity=maturity), common)
    trade = inputs.tranches
    given = given_only(key=seed, paths=paths)
    saved = getattr(load_fit(model), "engine", None)
    if inputs.model.simulated and isinstance(saved, dc.engines.MonteCarlo):
        given = {"key": saved.key, "paths": saved.paths} | given
    value = dc.basket(
        inputs.model,
        inputs.pool,
        trade.maturity,
        inputs.rates,
        coupon=0.01 if coupon is None else coupon,
        date=trade.date,
        convention=trade.convention,
        frequency=frequency,
        engine=dc.engines.MonteCarlo(**given) if given else None,
        settings=build_settings(common),
    )
    keys = ("rank", *FIGURES, "probability")
    keys += ("par_spread_error", "upfront_error") * inputs.model.simulated
    data = {
        "model": inputs.model.name,
        "parameters": inputs.model.parameters,
        "date": trade.date,
        "convention": trade.convention,
        "coupon": value.coupon,
        "accrued": value.accrued,
        "ranks": records(**{key: getattr(value, key) for key in keys}),
    }
    return Output(f"{describe(inputs)}\n\n{value}", data)
