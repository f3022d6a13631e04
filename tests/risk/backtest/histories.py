"""Histories of quotes that a Gaussian copula makes, so that the true hedge is known."""

import functools

import numpy as np
import pandas as pd

import diffcdo as dc

MATURITY, RATES = "2030-06-20", dc.DiscountCurve.flat(0.03)
ATTACH, DETACH = [0, 0.03, 0.07, 0.15], [0.03, 0.07, 0.15, 1]
# The last of these dates are after a coupon date.
DATES = list(pd.bdate_range("2025-05-01", periods=41).date)
GAUSSIAN = dc.models.Gaussian()


def pool_at(date, spread, maturity=MATURITY):
    return dc.Pool.from_spreads([spread], [maturity]).bootstrap(RATES, date=date)


def value(date, spread, rho, coupon=0.01, maturity=MATURITY):
    tranches = dc.Tranches(ATTACH, DETACH, maturity, coupon, date=date)
    return dc.price(dc.models.Gaussian(rho), pool_at(date, spread, maturity), tranches, RATES)


def index_upfront(date, spread, coupon):
    """The tranches cover the pool, so they add up to the index."""
    return np.subtract(DETACH, ATTACH) @ np.asarray(value(date, spread, 0.3, coupon).upfront)


def quotes(date, spread, rho, maturity=MATURITY, **more):
    upfronts = np.asarray(value(date, spread, rho, maturity=maturity).upfront).tolist()
    terms = {"index_spread": spread, "rate": 0.03, "index_coupon": 0.01} | more
    rows = zip(ATTACH, DETACH, upfronts, strict=True)
    return [dc.Quote(date, maturity, *row, 0.01, **terms) for row in rows]


def path(comovement, noise, seed=0):
    """The index moves 2.5% a day, and correlation by `comovement` times its log, and by chance."""
    steps = np.random.default_rng(seed).standard_normal((2, len(DATES))).cumsum(axis=1)
    return 0.006 * np.exp(0.025 * steps[0]), 0.35 + 0.025 * comovement * steps[0] + noise * steps[1]


@functools.cache
def market(comovement=0.0, noise=0.0, seed=0):
    days = zip(DATES, *path(comovement, noise, seed), strict=True)
    return dc.Market([quote for day in days for quote in quotes(*day)])


@functools.cache
def backtested(comovement=0.0, noise=0.0, seed=0):
    return dc.backtest(GAUSSIAN, market(comovement, noise, seed), starts=1)


def true_ratio(date, spread, rho, comovement):
    """By differences of `dc.price`, with the correlation moving as it is made to."""
    up, down = (
        np.asarray(value(date, spread * np.exp(step), rho + comovement * step).upfront)
        for step in (1e-4, -1e-4)
    )
    return (up - down) / (np.subtract(DETACH, ATTACH) @ (up - down))


def within(market, dates):
    return dc.Market([quote for quote in market.quotes if quote.date in dates])
