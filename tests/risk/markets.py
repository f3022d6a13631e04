"""Inputs that the risk tests share, so that they share compilations."""

import numpy as np

import diffcdo as dc

GAUSSIAN = dc.models.Gaussian(0.3)
TENORS = ["1Y", "2Y", "3Y"]
SPREADS = np.outer(np.random.default_rng(1).lognormal(np.log(0.012), 0.6, 21), [0.7, 1, 1.2])
SPREADS[3, 0] = SPREADS[5, 1] = SPREADS[6, 2] = np.nan
POOL = dc.Pool.from_spreads(SPREADS, TENORS, 0.38, defaulted=[1])
TRANCHES = dc.Tranches(
    attach=[0, 0.07, 0.15, 0.25, 0.8],
    detach=[0.07, 0.15, 0.25, 0.8, 1],
    maturity=["2027-06-20", "2027-06-20", "2026-12-20", "2027-06-20", "2027-06-20"],
    coupon=[0.05, 0.01, 0.01, 0.01, 0.01],
    date="2025-03-27",
)
RATES = dc.DiscountCurve.from_zero_rates([1, 3], [0.02, 0.035])


def flat_case():
    tranches = dc.Tranches([0, 0.03, 0.3], [0.03, 0.07, 1], 5.0)
    return GAUSSIAN, dc.Pool.flat(0.015), tranches, dc.DiscountCurve.flat(0.03)
