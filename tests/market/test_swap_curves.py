"""Curves of deposits and swaps, against QuantLib's rate helpers."""

import datetime as dt

import jax
import numpy as np
import pytest
import QuantLib as ql

from diffcdo import InputError
from diffcdo.market import DiscountCurve
from tests.tiers import quick_only

from .isda_reference import ACT360, ACT365, CALENDARS, to_ql

TENORS = ["1W", "1M", "6M", "1Y", "18M", "2Y", "5Y", "10Y", "30Y"]
INSTRUMENTS = ["deposit"] * 4 + ["swap"] * 5
TIMES = np.array([0.003, 0.05, 0.4, 1.2, 3.0, 7.5, 20.0, 29.0])
DAY_COUNTS = {
    "act/360": ACT360,
    "act/365f": ACT365,
    "30/360": ql.Thirty360(ql.Thirty360.BondBasis),
    "30e/360": ql.Thirty360(ql.Thirty360.European),
}


def quantlib_factors(date, rates, frequency, day_count, lag, calendar):
    ql.Settings.instance().evaluationDate = to_ql(date)
    rule = ql.ModifiedFollowing
    index = ql.IborIndex(
        "ibor", ql.Period("3M"), lag, ql.USDCurrency(), calendar, rule, False, ACT360
    )
    helpers = [
        ql.DepositRateHelper(rate, ql.Period(tenor), lag, calendar, rule, False, ACT360)
        if instrument == "deposit"
        else ql.SwapRateHelper(
            rate, ql.Period(tenor), calendar, frequency, rule, DAY_COUNTS[day_count], index
        )
        for tenor, rate, instrument in zip(TENORS, rates.tolist(), INSTRUMENTS, strict=True)
    ]
    return list(map(ql.PiecewiseLogLinearDiscount(to_ql(date), helpers, ACT365).discount, TIMES))


@pytest.mark.parametrize("day_count", DAY_COUNTS)
@pytest.mark.parametrize("frequency", quick_only([2], [1, 2, 4]))
def test_deposits_and_swaps_give_quantlibs_curve(frequency, day_count):
    rng = np.random.default_rng([frequency, *day_count.encode()])
    for name, calendar in [*CALENDARS.items()] * 3:
        date = dt.date(2005, 1, 1) + dt.timedelta(int(rng.integers(8000)))
        date = calendar.adjust(to_ql(date)).to_date()
        rates = rng.uniform(-0.01, 0.06) + rng.uniform(0, 0.002, len(TENORS)).cumsum()
        lag = int(rng.integers(3))
        terms = {"fixed_frequency": frequency, "day_count": day_count, "spot_lag": lag}
        curve = DiscountCurve.from_par_rates(
            TENORS, rates, date=date, instrument=INSTRUMENTS, calendar=name, **terms
        )
        expected = quantlib_factors(date, rates, frequency, day_count, lag, calendar)
        np.testing.assert_allclose(curve.discount(TIMES), expected, atol=1e-9, err_msg=str(date))


@pytest.mark.slow
def test_swap_curves_are_differentiable():
    def factor(rates):
        terms = {"date": "2018-06-04", "instrument": ["deposit", "swap", "swap"]}
        return DiscountCurve.from_par_rates(["6M", "2Y", "5Y"], rates, **terms).discount(4.0)

    rates = np.array([0.02, 0.025, 0.03])
    steps = [(factor(rates + h) - factor(rates - h)) / 2e-6 for h in 1e-6 * np.eye(3)]
    np.testing.assert_allclose(jax.grad(factor)(rates), steps, atol=1e-8)


@pytest.mark.parametrize(
    ("terms", "cause"),
    [
        ({"instrument": "future"}, "instrument"),
        ({"instrument": ["swap"]}, "one for each tenor"),
        ({"fixed_frequency": 3}, "1, 2, 4 or 12"),
        ({"day_count": "act/act"}, "day count"),
        ({"spot_lag": -2}, "business days"),
        ({"calendar": "london"}, "valuation date"),
    ],
)
def test_bad_terms_are_refused(terms, cause):
    with pytest.raises(InputError, match=cause):
        DiscountCurve.from_par_rates(["1Y", "2Y"], [0.02, 0.03], **terms)
