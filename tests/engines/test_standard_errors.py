"""Each simulated result's standard error, against its scatter over keys or the exact answer."""

import dataclasses

import numpy as np
import pytest

import diffcdo as dc
from tests.models.structural.markets import FLAT, MIXED, RATES, TRANCHES, WALK, difference

pytestmark = pytest.mark.slow
ENGINES = [dc.engines.MonteCarlo(key, 512) for key in range(24)]
GAUSSIAN = dc.models.Gaussian(rho=0.35)
MATRIX = dc.models.MatrixCopula(0.35 + 0.65 * np.eye(6))


def assert_matches_scatter(values, errors):
    """24 keys measure the scatter to about 15%."""
    ratio = np.sqrt(np.mean(np.square(errors), axis=0)) / np.std(values, axis=0, ddof=1)
    assert ((ratio > 0.6) & (ratio < 1.6)).all(), ratio


def upfronts(model, pool):
    return np.array([dc.price(model, pool, TRANCHES, RATES, engine=e).upfront for e in ENGINES])


def test_greeks_of_a_book_and_of_its_total():
    # The positions nearly cancel, so the total's error is far below the sum of theirs.
    terms = {"attach": 0, "detach": 0.1, "maturity": 1.0, "coupon": float(TRANCHES.coupon[0])}
    sides = {"buy": 1e6, "sell": 9e5}
    book = dc.Book([dc.Position(s, **terms, notional=n, side=s) for s, n in sides.items()])
    include = "parameter_sensitivity"
    found = [dc.greeks(WALK, FLAT, book, RATES, include=include, engine=e) for e in ENGINES[:3]]
    slopes = difference(lambda rho: upfronts(WALK.replace(rho=rho), FLAT)[:, :1], 0.35)
    errors = [greeks.to_frame("parameter")[f"{include}_error"] for greeks in found]
    assert_matches_scatter(slopes * [1e6, -9e5, 1e5], errors)
    np.testing.assert_allclose(found[0].standard_error.parameter_sensitivity["rho"], errors[0][:2])
    assert found[0].standard_error.gamma is None and "Standard errors" in str(found[0])
    assert any(c.key.startswith("upfront_error (holder's") for c in found[0].for_file().columns)


def test_stress():
    shocks = {"spread_multiples": [2], "correlation_shifts": (), "defaults": ()}
    found = [dc.stress(WALK, FLAT, TRANCHES, RATES, **shocks, engine=e) for e in ENGINES[:3]]
    gains = upfronts(WALK, FLAT.scaled(2)) - upfronts(WALK, FLAT)
    assert_matches_scatter(gains, [stress.standard_error.gain[:, 0] for stress in found])
    assert len(found[0].for_file().columns) == 1 + 2 * len(TRANCHES)
    assert dc.stress(GAUSSIAN, FLAT, TRANCHES, RATES, **shocks).standard_error is None


def test_an_explanation_and_a_smile_are_within_their_errors_of_the_exact_ones():
    inputs = (GAUSSIAN, FLAT, TRANCHES, RATES)
    found = dc.explain(*inputs, new_pool=FLAT.scaled(1.2), engine=ENGINES[0])
    total = dc.price(GAUSSIAN, FLAT.scaled(1.2), *inputs[2:]).upfront - dc.price(*inputs).upfront
    assert (np.abs(found.total - total) < 4 * found.standard_error.total).all()
    assert (found.standard_error.total < 0.05 * np.abs(total)).all()

    smile = dc.implied_smile(MATRIX, dc.Pool.flat([0.15] * 6), TRANCHES, RATES)
    error = smile.standard_error.base_correlation[:2]
    assert (np.abs(smile.base_correlation[:2] - 0.35) < 4 * error).all() and (error < 0.01).all()
    assert smile.to_dict()["tranches"][0]["standard_error"]["base_correlation"] == error[0]


def test_a_grid_has_the_errors_of_its_prices():
    found = dc.grid(WALK, FLAT, TRANCHES, RATES, over={"rho": [0.2, 0.35]}, engine=ENGINES[0])
    error = dc.price(WALK, FLAT, TRANCHES, RATES, engine=ENGINES[0]).standard_error.upfront
    np.testing.assert_allclose(found.standard_error.upfront[1], error, rtol=1e-8)
    np.testing.assert_allclose(found.to_frame()["upfront_error"][3:], error, rtol=1e-8)


def test_a_fit_keeps_its_errors_and_passes_them_on(tmp_path):
    market, engine = dc.example("itraxx-s9-5y"), dc.engines.MonteCarlo(0, 2048)
    fit = dc.calibrate(GAUSSIAN, market, objective="rmse", starts=1, engine=engine)
    error = dc.price(fit.model, fit.pool, fit.tranches, fit.rates, engine=engine).standard_error
    np.testing.assert_allclose(fit.standard_error, error.upfront, rtol=1e-6)
    fit.save(tmp_path / "fit.json")
    assert dc.load_fit(tmp_path / "fit.json").to_dict() == fit.to_dict()
    risk = dc.model_risk(fit, fit.tranches, pool=fit.pool, max_error=1)
    np.testing.assert_allclose(risk.standard_error["gaussian"].upfront, error.upfront, rtol=1e-6)


def test_a_basket_takes_a_key_and_paths():
    pool = dataclasses.replace(MIXED, recovery=np.linspace(0.2, 0.6, 6))
    found = [dc.basket(MATRIX, pool, 1.0, RATES, engine=engine) for engine in ENGINES]
    spreads = np.array([value.par_spread for value in found])
    assert_matches_scatter(spreads[:, :4], [value.par_spread_error[:4] for value in found])
    exact = dc.basket(GAUSSIAN, pool, 1.0, RATES).par_spread
    np.testing.assert_allclose(spreads.mean(axis=0), exact, rtol=0.02)
    with pytest.raises(dc.InputError, match="exact"):
        dc.basket(GAUSSIAN, pool, 1.0, RATES, engine=ENGINES[0])


def test_market_implied_risk_is_within_its_errors_of_the_exact_one():
    whole = dc.example("itraxx-s9-5y")
    market, large = dataclasses.replace(whole, quotes=whole.quotes[:1]), dc.engines.LargePool()
    tranche = dc.Tranches(0.04, 0.08, "2013-06-20", 0.01, date=market.dates[0])
    found, exact = (
        dc.market_risk(dc.calibrate(GAUSSIAN, market, starts=1, engine=engine), tranche)
        for engine in (dc.engines.MonteCarlo(0, 4096, large), large)
    )
    error = found.standard_error.hedge
    assert (np.abs(found.hedge - exact.hedge) < 4 * error).all() and exact.standard_error is None
    assert (error < 0.05 * np.abs(exact.hedge)).all()
