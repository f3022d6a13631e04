import dataclasses

import numpy as np
import pytest

import diffcdo as dc
from tests.calibration.markets import MARKET, changed, reprice

RATES = dc.DiscountCurve.flat(0.03)


def test_hull_table_25_8():
    day = dc.example("itraxx-2005-2025").select(date="2007-01-31")
    found = dc.implied_correlations(
        changed(day, maturity=["2012-01-30"] * 5), rates=RATES, convention="midpoint"
    )
    lowest = [100 * roots[0] for roots in found.compound_correlations]
    np.testing.assert_allclose(lowest, [17.7, 7.8, 14.0, 18.2, 23.3], atol=0.5)
    np.testing.assert_allclose(
        100 * found.base_correlation, [17.7, 28.4, 36.5, 43.2, 60.5], atol=0.5
    )


def test_a_mezzanine_quote_has_two_compound_correlations_or_none():
    fit = dc.calibrate(dc.models.Gaussian(0.1), MARKET, fixed=["rho"])
    upfronts = np.array(fit.model_upfront)
    found = dc.implied_correlations(changed(MARKET, upfront=upfronts))
    low, high = found.compound_correlations[2]
    assert low == pytest.approx(0.1, abs=1e-7) and high > 0.5
    assert reprice(fit, dc.models.Gaussian(high)).upfront[2] == pytest.approx(upfronts[2], abs=1e-8)
    np.testing.assert_allclose(found.base_correlation, 0.1, atol=1e-5)

    upfronts[2] = found.highest_quote[2] + 1e-4
    beyond = dc.implied_correlations(changed(MARKET, upfront=upfronts))
    assert beyond.compound_correlations[2] == ()
    assert f"the highest {100 * found.highest_quote[2]:.3f}% upfront" in str(beyond)


@pytest.mark.slow
def test_a_models_smile_is_flat_under_itself_and_skewed_under_the_gaussian():
    model, pool = dc.models.ThreeState(), dc.Pool.flat(0.03)
    inputs = model, pool, dc.Tranches([0, 0.03, 0.07], [0.03, 0.07, 0.15], 1.0), RATES
    np.testing.assert_allclose(
        dc.implied_smile(*inputs, under=model).base_correlation, 0.4, atol=1e-7
    )
    assert (np.diff(dc.implied_smile(*inputs).base_correlation) > 0.01).all()


@pytest.mark.slow
def test_base_correlations_reprice_every_maturity():
    market = dc.example("cdx-ig7")
    fit = dc.calibrate(dc.models.BaseCorrelation(), market)
    assert fit.converged and np.abs(fit.errors).max() < 1e-7
    shortest = dc.implied_correlations(market.select(maturity=market.maturities[0]))
    np.testing.assert_allclose(fit.model.rho[0], shortest.base_correlation, atol=1e-5)


@pytest.mark.slow
def test_a_senior_quote_out_of_reach_at_fixed_recovery_fits_with_random_recovery():
    """A dispersed pool, as in mid-2008: too few names default together to reach 30%."""
    date, maturity = "2008-06-23", "2009-06-20"
    pool = dc.Pool.from_spreads(np.geomspace(0.002, 0.15, 10), ["1Y"])
    senior = dc.Tranches(0.3, 1, maturity, date=date)
    most = float(dc.price(dc.models.Gaussian(1.0), pool, senior, RATES).par_spread[0])
    market = dc.Market([dc.Quote(date, maturity, 0.3, 1.0, 0.0, 1.3 * most)])
    found = dc.implied_correlations(market, pool=pool, rates=RATES)
    assert found.compound_correlations == ((),) and "out of reach" in found.warnings[0]
    assert found.highest_quote[0] == pytest.approx(most, rel=1e-6)
    model = dc.models.with_recovery(dc.models.Gaussian(0.7), "amraoui-hitier")
    fit = dc.calibrate(model, market, pool=pool, rates=RATES, fixed=["recovery_min"], starts=1)
    assert fit.converged and fit.mae < 1e-8


@pytest.mark.slow
def test_real_names_and_curve_give_base_correlations_that_reprice(wild):
    date = "2025-11-19"
    with pytest.warns(dc.DiffcdoWarning):
        market = dc.read_market(wild / "cdx-ig45-quotes.csv", date=date, coupon=0.01)
    market = market.select(maturity="2030-12-20")
    fit = dc.calibrate(
        dc.models.BaseCorrelation(),
        dataclasses.replace(market, quotes=[q for q in market.quotes if q.detach < 1]),
        pool=dc.read_pool(wild / "cdx-ig45-names.csv"),
        rates=dc.read_curve(wild / "usd-ois.csv", date=date),
    )
    assert np.abs(fit.errors).max() < 1e-7 and (np.diff(fit.model.rho) > 0).all()


@pytest.mark.slow
def test_base_correlation_leaves_out_a_weightless_quote_and_has_an_uncertainty():
    def solved(upfronts):
        market = changed(MARKET, upfront=[*upfronts, 0, 0], weight=[1, 1, 1, 1, 0])
        return dc.calibrate(dc.models.BaseCorrelation(), market)

    upfronts = np.array([quote.upfront for quote in MARKET.quotes[:3]])
    fit = solved(upfronts)
    assert fit.model.detach.tolist() == [0.03, 0.06, 0.09, 0.12] and not fit.warnings
    moves = [solved(upfronts + step).model.rho[2] - fit.model.rho[2] for step in 1e-5 * np.eye(3)]
    assert fit.uncertainty["rho[2]"] == pytest.approx(100 * np.linalg.norm(moves), rel=1e-3)
