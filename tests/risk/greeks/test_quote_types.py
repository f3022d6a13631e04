"""Risk on points and prices moves the conventional spreads that they stand for."""

import numpy as np
import pytest

import diffcdo as dc
from diffcdo.market._requote import as_spreads

pytestmark = pytest.mark.slow


def test_cs01_of_prices_is_per_conventional_spread():
    date, rates, model = "2025-06-02", dc.DiscountCurve.flat(0.03), dc.models.Gaussian(0.3)
    tranches = dc.Tranches([0], [0.3], maturity="3y", coupon=0.05, date=date)
    terms = {"quote_type": "price", "coupon": 0.05}
    pool = dc.Pool.from_spreads([[1.03, 1.06], [0.99, 0.93]], ["1Y", "3Y"], **terms)
    spreads, step = np.asarray(as_spreads(pool, rates, date=date).spreads), np.array([[1e-6], [0]])
    up, down = (
        dc.price(model, pool.with_spreads(spreads + shift), tranches, rates).upfront
        for shift in (step, -step)
    )
    for given in pool, pool.bootstrap(rates, date=date):
        greeks = dc.greeks(model, given, tranches, rates, include="cs01")
        np.testing.assert_allclose(greeks.cs01[:, 0], 50 * (up - down), rtol=1e-6)
        assert greeks.spread_type == "conventional"
        assert "They move conventional spreads" in str(greeks)
