import datetime as dt

import jax
import numpy as np
import pytest
import QuantLib as ql

from diffcdo import InputError, NoSolutionError
from diffcdo.market import DiscountCurve

from .isda_reference import ACT360, ACT365, CALENDAR, to_ql

TENORS = ["1W", "3M", "1Y", "18M", "2Y", "5Y", "12Y", "50Y"]
RATES = np.array([0.039, 0.038, 0.035, 0.034, 0.033, 0.0334, 0.0375, 0.037])
TIMES = np.array([0.0, 0.01, 0.4, 1.2, 3.0, 7.5, 20.0, 49.0])


@pytest.mark.parametrize("date", [dt.date(2025, 11, 19), dt.date(2019, 8, 14), dt.date(2021, 1, 5)])
@pytest.mark.parametrize("shift", [0.0, -0.04])
def test_par_rates_give_quantlibs_curve(date, shift):
    ql.Settings.instance().evaluationDate = to_ql(date)
    index = ql.OvernightIndex("overnight", 0, ql.USDCurrency(), CALENDAR, ACT360)
    helpers = [
        ql.OISRateHelper(0, ql.Period(tenor), float(rate), index, telescopicValueDates=True)
        for tenor, rate in zip(TENORS, RATES + shift, strict=True)
    ]
    expected = ql.PiecewiseLogLinearDiscount(to_ql(date), helpers, ACT365)
    curve = DiscountCurve.from_par_rates(TENORS[::-1], RATES[::-1] + shift, date=date)
    np.testing.assert_allclose(
        curve.discount(TIMES), list(map(expected.discount, TIMES)), atol=1e-10
    )


def test_par_rates_without_a_date_pay_whole_years():
    curve = DiscountCurve.from_par_rates(TENORS, RATES)
    factors = np.asarray(curve.discount(np.arange(1.0, 9)))[:5]
    assert (1 - factors[-1]) / (factors.sum() * 365 / 360) == pytest.approx(0.0334, abs=1e-14)


def test_par_rates_are_differentiable():
    def factor(step):
        return DiscountCurve.from_par_rates(TENORS, RATES * (1 + step)).discount(TIMES)[6]

    first, second = jax.jit(lambda step: jax.jvp(jax.grad(factor), (step,), (1.0,)))(0.0)
    low, middle, high = (float(factor(step)) for step in (-1e-4, 0.0, 1e-4))
    assert first == pytest.approx((high - low) / 2e-4, rel=1e-7)
    assert second == pytest.approx((high - 2 * middle + low) / 1e-8, rel=1e-5)


def test_zero_rates_and_factors_interpolate_log_linearly():
    integral = np.interp(TIMES, [0, 1, 5, 50], [0, 0.02, 0.15, 0.15 + 45 * 0.0325])
    factors = [1.0, np.exp(-0.15), np.exp(-0.02)]
    for curve in (
        DiscountCurve.from_zero_rates(["5y", 1], [0.03, 0.02]),
        DiscountCurve.from_discount_factors([0, 5, "2026-01-01"], factors, date="2025-01-01"),
    ):
        np.testing.assert_allclose(curve.discount(TIMES), np.exp(-integral), rtol=1e-13)
        shifted = curve.shifted(0.01).discount(TIMES)
        np.testing.assert_allclose(shifted, np.exp(-integral - 0.01 * TIMES), rtol=1e-13)


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: DiscountCurve.flat(3), "0.03 is 3%"),
        (lambda: DiscountCurve.flat(np.nan), "nan"),
        (lambda: DiscountCurve.flat([0.01, 0.02]), "one rate"),
        (lambda: DiscountCurve.flat(0.03).discount(-1), "from the valuation date"),
        (lambda: DiscountCurve.from_zero_rates(["12M", "1Y"], [0.01, 0.02]), "end together"),
        (lambda: DiscountCurve.from_zero_rates([1, 2], [0.01]), "one value for each"),
        (lambda: DiscountCurve.from_zero_rates(["2030-01-01"], [0.01]), "valuation date"),
        (lambda: DiscountCurve.from_discount_factors([1], [97]), "0.97"),
        (lambda: DiscountCurve.from_discount_factors([0, 1], [0.99, 0.97]), "0.99"),
        (lambda: DiscountCurve.from_discount_factors([1], [0]), "positive"),
    ],
)
def test_bad_curves_are_refused(build, cause):
    with pytest.raises(InputError, match=cause):
        build()


def test_an_impossible_par_rate_is_named():
    with pytest.raises(NoSolutionError, match="12Y"):
        DiscountCurve.from_par_rates(TENORS, np.where(np.arange(8) == 6, 0.37, RATES))
