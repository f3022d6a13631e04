"""Quotes that the calibration tests share."""

import dataclasses

import numpy as np

import diffcdo as dc

MARKET = dc.example("itraxx-s9-5y")


def changed(market, **columns):
    quotes = [
        dataclasses.replace(quote, **{name: values[i] for name, values in columns.items()})
        for i, quote in enumerate(market.quotes)
    ]
    return dataclasses.replace(market, quotes=quotes)


def reprice(fit, model=None):
    inputs = model or fit.model, fit.pool, fit.tranches, fit.rates
    return dc.price(*inputs, engine=fit.engine, settings=fit.settings)


def three_days():
    """The market, then a day on which only the index moved, then one on which all did."""
    stale = changed(MARKET, date=["2009-11-26"] * 5, index_spread=[0.0085] * 5)
    later = changed(
        MARKET,
        date=["2010-03-25"] * 5,
        upfront=np.array([0.3, -0.03, -0.09, 0, 0]).tolist(),
        running=[0.05, 0.05, 0.05, 0.012, 0.005],
        index_spread=[0.007] * 5,
    )
    return dc.Market([*MARKET.quotes, *stale.quotes, *later.quotes])
