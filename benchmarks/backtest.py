"""A year's backtest on each day's own names, under base correlation with three-point recovery."""

import pickle
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import diffcdo as dc

from .desk import INVESTMENT_GRADE, base_correlation, pricing, traded
from .harness import DATE, MATURITY, RATE, Row, costs, measured, warm

DAYS = 250
# Each run is a new process, with nothing compiled before it.
RUN = """
import pickle, time
jax.config.update("jax_enable_compilation_cache", False)
with open({path!r}, "rb") as file:
    model, market, keywords = pickle.load(file)
for _ in range(2):
    began = time.perf_counter()
    result = dc.backtest(model, market, **keywords)
    print(time.perf_counter() - began)
assert all(np.isfinite(tranche.delta["model"]).all() for tranche in result)
"""


def simulated(days):
    """Each day's quotes, names and curve. The index moves 2.5% a day, and correlation with it."""
    random, names, level = np.random.default_rng(0), dc.example("made-up-names"), 0.0
    logs, found = np.zeros(names.size), []
    for date in pd.bdate_range(DATE, periods=days).date:
        level += 0.025 * random.standard_normal()
        logs += 0.01 * random.standard_normal(names.size)
        pool, index = names.scaled(np.exp(level + logs)), 55e-4 * np.exp(level)
        rates = dc.DiscountCurve.flat(RATE + 1e-3 * random.standard_normal())
        tranches = dc.Tranches(INVESTMENT_GRADE[:-1], INVESTMENT_GRADE[1:], MATURITY, date=date)
        model = base_correlation(tranches)
        model = model.replace(rho=np.asarray(model.rho) + 0.1 * level)
        matched = pool.match_index([index], [MATURITY], rates, date=date)
        upfronts = dc.price(model, matched, tranches, rates).upfront
        rows = np.column_stack([tranches.attach, tranches.detach, upfronts, tranches.coupon])
        quotes = [dc.Quote(date, MATURITY, *row, index_spread=index) for row in rows.tolist()]
        found.append((date, quotes, pool, rates))
    return found


def inputs(days):
    market = dc.Market([quote for _, quotes, _, _ in days for quote in quotes])
    pools, curves = ({day[0]: day[column] for day in days} for column in (2, 3))
    model = dc.models.with_recovery(dc.models.BaseCorrelation(), "three-point")
    return model, market, {"pool": pools, "rates": curves}


def backtested(days):
    """The seconds of a first and of a second backtest in one process, and its peak gigabytes."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "inputs.pickle")
        path.write_bytes(pickle.dumps(inputs(days)))
        seconds, gigabytes = measured(RUN.format(path=str(path)))
    return *seconds, gigabytes


def run():
    days = simulated(DAYS)
    case = traded(days[0][2])
    price = warm(pricing(base_correlation(case[1]), case))
    (first, second, peak), (_, short, short_peak) = map(backtested, (days, days[: DAYS // 10]))
    work = f"A day of a {DAYS}-day backtest: 125 names, base correlation, three-point"
    yield costs(work, second / DAYS, "one price", price, 40)
    yield costs("The same, with all compiling", first / DAYS, "one price", price, 40)
    yield costs(f"{DAYS} days", second, f"{DAYS // 10} days", short, 11)
    against, result = f"{DAYS // 10} days: {short_peak:.2f} GB", "peak memory"
    yield Row(
        "The same", f"{peak:.2f} GB", against, result, "<= 1.1 times", peak <= 1.1 * short_peak
    )
