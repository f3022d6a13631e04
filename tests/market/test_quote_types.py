"""Par spreads, conventional spreads, points and prices are four ways to write one curve."""

import datetime as dt

import jax
import numpy as np
import pytest
import QuantLib as ql

import diffcdo as dc
from diffcdo.market import DiscountCurve, Pool
from diffcdo.market._index_pool import par_spreads
from diffcdo.market._requote import as_spreads
from diffcdo.market.dates import standard_maturity

from . import isda_reference as reference
from .test_bootstrap import DATE, DAYS, NAMES, RECOVERY, SPREADS, TENORS, markets

COUPON = np.array([0.01, 0.05, 0.0025])
TYPES = ["par", "conventional", "upfront", "price"]
MIXED = ["par", "price", "conventional"]


@pytest.fixture(scope="module")
def rates():
    return DiscountCurve.from_zero_rates(DAYS / 365, np.linspace(0.02, 0.04, 6))


@pytest.fixture(scope="module")
def quotes(rates):
    """One pool in each type, by way of the CDS pricer and its converter."""
    value = dc.CDS(TENORS, date=DATE).price(pool_of(SPREADS, "par"), rates)
    upfronts = (value.protection - COUPON[None] * np.asarray(value.annuity)).T
    conventional = [
        dc.CDS(TENORS, coupon, date=DATE).price_at_upfront(row, rates, recovery=recovery).par_spread
        for row, coupon, recovery in zip(upfronts, COUPON, RECOVERY, strict=True)
    ]
    tables = SPREADS, conventional, upfronts, 1 - upfronts
    return dict(zip(TYPES, map(np.array, tables), strict=True))


def pool_of(table, quote_type):
    if isinstance(table, dict):
        types = np.broadcast_to(quote_type, 3)
        table = [table[kind][name] for name, kind in enumerate(types)]
    terms = {"names": NAMES, "quote_type": quote_type, "coupon": COUPON}
    return Pool.from_spreads(table, TENORS, RECOVERY, **terms)


def hazards(pool, rates):
    return pool.bootstrap(rates, date=DATE).hazards


def test_conversions_are_quantlibs():
    random = np.random.default_rng(14)
    for date, factors, spreads, recovery in list(markets())[::3]:
        coupon = random.choice([0.0025, 0.01, 0.05, 0.1], 3)
        rates = DiscountCurve.from_discount_factors(DAYS / 365, factors)
        discount = reference.discount_curve(date, DAYS, factors)
        ends = [standard_maturity(date, tenor, index=False) for tenor in TENORS]
        expected = np.empty((3, 4))
        for name, i in np.ndindex(3, 4):
            spread, loss = spreads[name, i], recovery[name]
            flat = reference.hazard_curve(date, TENORS[i : i + 1], [spread], loss, discount)
            swap = reference.swap(date, ends[i], coupon[name], flat, loss, discount)
            expected[name, i] = swap.fairUpfront()
        for kind, table in (("conventional", spreads), ("upfront", expected)):
            pool = Pool.from_spreads(table, TENORS, recovery, quote_type=kind, coupon=coupon)
            pool = pool.bootstrap_on(pool.pillars(date=date).padded(42), rates)
            days = [0, *np.round(365 * np.asarray(pool.knots)).astype(int).tolist()]
            for name, levels in enumerate(np.asarray(pool.hazards).tolist()):
                knots = [reference.to_ql(date + dt.timedelta(day)) for day in days]
                curve = ql.HazardRateCurve(knots, [levels[0], *levels], reference.ACT365)
                terms = coupon[name], curve, recovery[name], discount
                found = [reference.swap(date, end, *terms).fairUpfront() for end in ends]
                np.testing.assert_allclose(found, expected[name], atol=1e-6, rtol=0)


@pytest.mark.slow
@pytest.mark.parametrize("kind", [*TYPES[1:], MIXED], ids=str)
def test_every_type_gives_the_same_curves(quotes, rates, kind):
    pool, par = pool_of(quotes, kind), pool_of(quotes, "par")
    np.testing.assert_allclose(pool.par_spreads(rates, date=DATE), SPREADS, atol=1e-12, rtol=0)
    after, expected = (p.after_default("Acme", 0.2) for p in (pool, par))
    np.testing.assert_allclose(hazards(after, rates), hazards(expected, rates), atol=1e-11)
    assert after.realised_loss == expected.realised_loss


@pytest.mark.slow
def test_every_type_gives_the_same_tranche_values(quotes, rates):
    tranches = dc.Tranches([0, 0.2, 0.4], [0.2, 0.4, 1], maturity="3y", coupon=0.05, date=DATE)
    model = dc.models.Gaussian(0.3)
    values = [dc.price(model, pool_of(quotes, kind), tranches, rates).upfront for kind in TYPES]
    np.testing.assert_allclose(values[1:], [values[0]] * 3, atol=1e-8, rtol=0)


@pytest.mark.slow
def test_points_and_prices_move_as_conventional_spreads(quotes, rates):
    prices, factor = pool_of(quotes, "price"), np.array([1.2, 0.5, 3.0])
    moved = quotes["conventional"] * factor[:, None]
    expected = hazards(pool_of(moved, "conventional"), rates)
    for pool in prices.scaled(2).scaled(factor / 2), prices.with_spreads(moved):
        np.testing.assert_allclose(hazards(pool, rates), expected, atol=1e-11)
    for pool in prices, prices.bootstrap(rates, date=DATE):
        requoted = as_spreads(pool, rates, date=DATE)
        assert (requoted.quote_type, requoted.upfronts) == ("conventional", None)
        np.testing.assert_allclose(requoted.spreads, quotes["conventional"], atol=1e-12)


@pytest.mark.slow
def test_derivatives_pass_through_conversions_and_gaps(quotes, rates):
    table = np.array([quotes[kind][name] for name, kind in enumerate(MIXED)])
    table[[0, 1, 2], [1, 2, 0]] = np.nan
    direction = np.random.default_rng(1).uniform(0.5, 1, table.shape)

    def total(step):
        pool = pool_of(table + step * direction, MIXED).scaled(1.1 + step)
        return hazards(pool, rates.shifted(step)).sum()

    run = jax.jit(jax.value_and_grad(total))
    expected = (run(1e-7)[0] - run(-1e-7)[0]) / 2e-7
    assert float(run(0.0)[1]) == pytest.approx(float(expected), rel=1e-6)


@pytest.mark.slow
def test_an_index_level_of_any_type(quotes, rates):
    pool, terms = pool_of(quotes, "price"), {"date": DATE, "coupon": 0.05, "recovery": 0.3}
    cds, levels = dc.CDS(["3y", "5y"], 0.05, date=DATE, index=True), np.array([0.025, 0.03])
    upfronts = np.asarray(cds.price_at_spread(levels, rates, recovery=0.3).upfront)
    for kind, level in (
        ("conventional", levels),
        (["price", "upfront"], [1, 0] + upfronts * [-1, 1]),
    ):
        matched = pool.match_index(level, ["3y", "5y"], rates, quote_type=kind, **terms)
        np.testing.assert_allclose(cds.price(matched, rates).upfront, upfronts, atol=1e-12)
    requoted = as_spreads(matched, rates, date=DATE)
    np.testing.assert_allclose(hazards(requoted, rates), matched.hazards, atol=1e-11)
    index = Pool.flat(0.1, 0.3, 1)
    index = index.match_index(1 - upfronts, ["3y", "5y"], rates, quote_type="price", **terms)
    np.testing.assert_allclose(cds.price(index, rates).upfront, upfronts, atol=1e-12)
    spreads = par_spreads(index, ["3y", "5y"], rates, date=DATE)
    again = cds.price(Pool.from_spreads(spreads, ["3y", "5y"], 0.3), rates)
    np.testing.assert_allclose(again.upfront, upfronts, atol=1e-12)


@pytest.mark.parametrize(
    ("quote", "terms", "message"),
    [
        (1.08, {"quote_type": "price"}, "Give coupon"),
        (108.4, {"quote_type": "price", "coupon": 0.05}, "1.084 is a price of 108.40"),
        (12.4, {"quote_type": "upfront", "coupon": 0.05}, "0.124 is 12.40 points"),
        (0.1, {"quote_type": "upfront", "coupon": 500}, "0.05 is 500bp"),
        (0.1, {"quote_type": "upfrnt", "coupon": 0.05}, "Did you mean 'upfront'"),
        (0.1, {"quote_type": "upfront", "coupon": [0.05] * 2, "size": 3}, "2 in coupon"),
    ],
)
def test_bad_quotes(quote, terms, message):
    with pytest.raises(dc.InputError, match=message):
        Pool.from_spreads([quote], ["5Y"], **terms)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("price", "message"), [(1.2, "Bolt, the 1Y upfront of -20 points.*negative"), (0.2, "higher")]
)
def test_a_price_that_no_hazard_gives(quotes, rates, price, message):
    table = quotes["price"].copy()
    table[1, 0] = price
    with pytest.raises(dc.NoSolutionError, match=message):
        hazards(pool_of(table, "price"), rates)
