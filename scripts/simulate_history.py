"""Writes the bundled simulated history: `python scripts/simulate_history.py`.

Nothing in it is market data. Fifty names move with one common factor and on their own, the index
trades near their average, and the tranches are priced under base correlations that rise with the
index. One name defaults, and the history crosses a coupon date.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import diffcdo as dc

SEED, NAMES, DAYS, FIRST, MATURITY = 17, 50, 70, "2025-04-01", "2030-06-20"
DEFAULT_DAY, AUCTION = 45, 0.3
STRIKES, CORRELATIONS = np.array([0, 0.05, 0.1, 0.2, 1]), np.array([0.35, 0.45, 0.6])
# Daily deviations of the logs of all spreads, of one name's, of the index's basis, and of each
# correlation; then how far correlations move for one unit in the log of the index's spread.
COMMON, OWN, BASIS, NOISE, COMOVEMENT = 0.025, 0.015, 0.003, 0.002, 0.12
CURVE_TENORS, ZERO_RATES = ["1Y", "3Y", "5Y", "10Y"], np.array([0.038, 0.035, 0.036, 0.039])


def simulate() -> dict[str, list[str]]:
    """The lines of each file."""
    random, quotes, names, curves = np.random.default_rng(SEED), [], [], []
    labels = [f"Simulated {number:02}" for number in range(1, NAMES + 1)]
    spreads = 80e-4 * np.exp(0.5 * random.standard_normal(NAMES))
    recovery = np.where(np.arange(NAMES) % 20 == 7, 0.25, 0.4)
    doomed = np.arange(NAMES) == spreads.argmax()
    basis, noise, zero_rates, level = 0.0, np.zeros(3), ZERO_RATES, 0.0
    for number, date in enumerate(pd.bdate_range(FIRST, periods=DAYS).strftime("%Y-%m-%d")):
        move = COMMON * random.standard_normal()
        level, spreads = level + move, spreads * np.exp(move + OWN * random.standard_normal(NAMES))
        basis = 0.9 * basis + BASIS * random.standard_normal()
        noise = noise + NOISE * (0.9 * random.standard_normal() + 0.44 * random.standard_normal(3))
        zero_rates = (zero_rates + 4e-4 * random.standard_normal()).round(5)
        gone = doomed & (number >= DEFAULT_DAY)
        paid, shown = np.where(gone, AUCTION, recovery), spreads.round(5)

        rates = dc.DiscountCurve.from_zero_rates(CURVE_TENORS, zero_rates, date=date)
        pool = dc.Pool.from_spreads(shown, "5Y", paid, names=labels, defaulted=gone)
        index = round(float(shown[~gone].mean() * np.exp(basis)), 6)
        pool = pool.match_index([index], [MATURITY], rates, date=date)
        model = dc.models.BaseCorrelation(CORRELATIONS + COMOVEMENT * level + noise, STRIKES[1:-1])
        tranches = dc.Tranches(STRIKES[:-1], STRIKES[1:], MATURITY, 0.01, date=date)
        upfronts = np.asarray(dc.price(model, pool, tranches, rates).upfront)

        lost, left = gone.mean() * (1 - AUCTION), 1 - gone.mean()
        shared = f"{1e4 * index:.2f},{100 * zero_rates[2]:.3f},{pool.size},{left:g},{100 * lost:g}"
        for attach, detach, upfront in zip(STRIKES, STRIKES[1:], upfronts, strict=False):
            terms = f"{100 * attach:g},{100 * detach:g},{100 * upfront:.4f},100"
            quotes.append(f"Simulated index,{date},{MATURITY},{terms},{shared}")
        for label, spread, share, dead in zip(labels, shown, paid, gone, strict=True):
            names.append(f"{date},{label},{'' if dead else f'{1e4 * spread:.1f}'},{share},{dead:d}")
        points = zip(CURVE_TENORS, zero_rates, strict=True)
        curves += [f"{date},{tenor},{100 * rate:.3f}" for tenor, rate in points]
    heads = "index,date,maturity,attach_pct,detach_pct,upfront_pct,running_bp,index_spread_bp"
    heads += ",rate_pct,names,factor,realised_loss_pct"
    return {
        "quotes": [heads, *quotes],
        "names": ["date,name,5Y_bp,recovery,defaulted", *names],
        "curve": ["date,tenor,zero_rate_pct", *curves],
    }


if __name__ == "__main__":
    dc.enable_x64()
    folder = (
        Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).parents[1] / "diffcdo/io/examples"
    )
    for kind, lines in simulate().items():
        (folder / f"simulated-{kind}.csv").write_text("\n".join(lines) + "\n")
