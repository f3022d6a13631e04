from .._options import (
    COMMON,
    ENGINE,
    MODEL,
    POOL,
    TRADE,
    Common,
    EngineOptions,
    ModelOptions,
    PoolOptions,
    TradeOptions,
)
from .._output import Output


def price(
    *,
    model: ModelOptions = MODEL,
    pool: PoolOptions = POOL,
    trade: TradeOptions = TRADE,
    engine: EngineOptions = ENGINE,
    common: Common = COMMON,
) -> Output:
    """Price tranches under a model or a saved fit.

    Example: diffcdo price --model nig --spread 90bp --tranches 0-3,3-7 --maturity 5y --rate 3%
    """
    import diffcdo as dc

    from .._inputs import pricing_inputs, pricing_keywords
    from .._results import describe, price_json

    inputs = pricing_inputs(model, pool, trade, common)
    value = dc.price(*inputs, **pricing_keywords(model, engine, common, inputs.model))
    return Output(f"{describe(inputs)}\n\n{value}", price_json(inputs, value))
