import datetime as dt

import jax
import numpy as np
import pytest

from diffcdo import InputError, NoSolutionError
from diffcdo.market import DiscountCurve, Pool
from diffcdo.products import CDS
from tests.market import isda_reference as reference

DATE = dt.date(2009, 6, 19)


@pytest.fixture(scope="module")
def rates():
    return DiscountCurve.flat(0.03)


@pytest.mark.parametrize(
    ("date", "accrued"),
    [
        ("2009-03-18", 24166.67),
        ("2009-03-19", 0.0),
        ("2009-03-20", 277.78),
        ("2009-03-23", 1111.11),
        ("2009-06-19", 25555.56),
        ("2009-06-20", 25833.33),
        ("2009-06-21", 0.0),
        ("2009-06-22", 277.78),
        ("2014-06-18", 25277.78),
        ("2014-06-19", 25555.56),
    ],
)
def test_accrued_is_isdas(date, accrued, rates):
    """ISDA's examples for 10m at 100bp, as QuantLib's test suite quotes them."""
    value = CDS("2014-06-20", 0.01, date=date).price(Pool.flat(0.02, size=1), rates)
    assert 1e7 * value.accrued.item() == pytest.approx(accrued, abs=0.005)
    protection = 0.6 * 0.02 / 0.05 * -np.expm1(-0.05 * value.years.item()) / value.discount.item()
    assert value.protection.item() == pytest.approx(protection, rel=1e-12)
    assert value.cash.item() == pytest.approx(value.upfront.item() - accrued / 1e7, abs=1e-9)


def test_a_saturday_maturity_accrues_through_the_day_and_pays_on_monday():
    (coupon,) = CDS("2010-03-20", 0.036, date="2010-03-19").coupons(1e4)
    assert coupon[:3] == (dt.date(2009, 12, 21), dt.date(2010, 3, 20), dt.date(2010, 3, 22))
    assert coupon.amount == pytest.approx(90)


def test_the_last_coupon_includes_the_maturity_date():
    (coupon,) = CDS("2024-12-20", 0.01, date="2024-10-09").coupons(70e6)
    assert coupon.amount == pytest.approx(178_888.89, abs=0.005)


def test_conversions_are_quantlibs_and_undo_each_other(rates):
    spreads, recovery = np.array([0.0, 0.001, 0.01, 0.07, 0.28]), np.array([0.4] * 4 + [0.6])
    trade = CDS("5y", 0.05, date=DATE)
    value = trade.price_at_spread(spreads, rates, recovery=recovery)
    discount = reference.discount_curve(DATE, [365], [np.exp(-0.03)])
    for i in range(1, 5):
        curve = reference.hazard_curve(DATE, ["5Y"], spreads[i : i + 1], recovery[i], discount)
        swap = reference.swap(DATE, trade.maturity[0], 0.05, curve, recovery[i], discount)
        assert np.asarray(value.upfront)[i] == pytest.approx(swap.fairUpfront(), abs=1e-6)
        assert np.asarray(value.trade_value(0.0))[i] == pytest.approx(swap.NPV(), abs=1e-6)
    back = trade.price_at_upfront(value.upfront, rates, recovery=recovery)
    np.testing.assert_allclose(back.par_spread, spreads, atol=1e-13)
    np.testing.assert_allclose(back.high_yield_price, 100 - 100 * np.asarray(value.upfront))
    for upfront in (0.7, -0.4):
        with pytest.raises(NoSolutionError, match=f"upfront {upfront}"):
            trade.price_at_upfront(np.full(5, upfront), rates)

    def upfront_at(spreads):
        return trade.price_at_spread(spreads, rates).upfront

    slopes = jax.jit(lambda s: jax.jvp(upfront_at, (s,), (np.ones(5),))[1])(spreads + 1e-3)
    up, down = (np.asarray(upfront_at(spreads + 1e-3 + step)) for step in (1e-6, -1e-6))
    np.testing.assert_allclose(slopes, (up - down) / 2e-6, rtol=1e-7)


@pytest.mark.parametrize(("side", "sign"), [("buy", 1), ("sell", -1)])
def test_a_trade_at_its_fair_upfront_is_worth_nothing(side, sign, rates):
    value = CDS("2014-06-20", 0.05, date=DATE).price(Pool.flat(2.0, size=1), rates)
    fair = value.upfront.item()
    assert value.trade_value(fair, side=side, notional=1e7).item() == 0
    cheaper = value.trade_value(fair - 0.01, side=side, notional=1e7).item()
    assert cheaper == pytest.approx(sign * 1e5 * np.exp(-0.03 * 5 / 365))


def test_the_index_is_the_sum_of_its_live_names(rates):
    names = {"notional": [1, 2, 3, 4], "names": list("abcd"), "defaulted": ["d"]}
    pool = Pool.flat([0.01, 0.05, 0.2, 0.0], [0.4, 0.2, 0.5, 0.1], **names)
    terms = {"maturity": ["2012-06-20", "2014-06-20"], "coupon": [0.01, 0.05], "date": DATE}
    single, index = (CDS(**terms, index=index).price(pool, rates) for index in (False, True))
    for figure in ("upfront", "protection", "annuity", "expected_loss", "accrued"):
        total = np.asarray(getattr(single, figure)) @ np.array([1, 2, 3]) / 6
        np.testing.assert_allclose(getattr(index, figure), total, atol=1e-14)
    in_money = np.asarray(single.trade_value(0.0, notional=[[1, 2, 3]])).sum(axis=1)
    np.testing.assert_allclose(index.trade_value(0.0, notional=10), in_money)
    assert list(single.to_frame().index) == list("abcabc")
    assert "par spread (bp)" in str(index)


def test_a_tenor_follows_the_roll_of_its_product():
    assert CDS("5y", date="2007-01-31").maturity == (dt.date(2012, 3, 20),)
    assert CDS("5y", date="2007-01-31", index=True).maturity == (dt.date(2011, 12, 20),)


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda r: CDS(5, 100), "100bp is 0.01"),
        (lambda r: CDS([3, 5], [0.01] * 3), "does not fit 2 maturities"),
        (lambda r: CDS(5).price(0.01, r), "Pool.flat"),
        (lambda r: CDS(5).price_at_spread(90, r), "0.009 is 90bp"),
        (lambda r: CDS(5).price_at_spread(0.01, r, recovery=40), "0.4 is 40%"),
        (lambda r: CDS(5).price_at_upfront(5, r), "0.05 is 5 points"),
        (lambda r: CDS(5).coupons(), "Only the isda convention"),
    ],
)
def test_bad_trades_are_refused(build, cause, rates):
    with pytest.raises(InputError, match=cause):
        build(rates)
