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
# In a new process: a tenth of the days twice, and then all. It prints seconds and peak gigabytes.
RUN = """
import pickle, time
jax.config.update("jax_enable_compilation_cache", False)
with open({path!r}, "rb") as file:
    short, long = pickle.load(file)
for model, market, keywords in (short, short, long):
    began = time.perf_counter()
    result = dc.backtest(model, market, **keywords)
    peak = next(line for line in open("/proc/self/status") if "VmHWM" in line).split()[1]
    print(time.perf_counter() - began, int(peak) * 1024 / 1e9)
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


def run():
    days, few = simulated(DAYS), DAYS // 10
    case = traded(days[0][2])
    price = warm(pricing(base_correlation(case[1]), case))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "inputs.pickle")
        path.write_bytes(pickle.dumps((inputs(days[:few]), inputs(days))))
        (first, _, short, short_peak, long, peak), _ = measured(RUN.format(path=str(path)))
    work = f"A day of a {DAYS}-day backtest: 125 names, base correlation, three-point"
    yield costs(work, long / DAYS, "one price", price, 40)
    yield costs(
        "The same, with all compiling", (long + first - short) / DAYS, "one price", price, 40
    )
    yield costs(f"{DAYS} days", long, f"{few} days", short, 11)
    against, flat = f"{few} days: {short_peak:.2f} GB", peak <= 1.1 * short_peak
    yield Row("The same", f"{peak:.2f} GB", against, "peak memory", "<= 1.1 times", flat)
