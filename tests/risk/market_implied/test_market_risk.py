import dataclasses

import numpy as np
import pytest

import diffcdo as dc
from diffcdo.calibration._fit._objectives import Objective
from tests.tiers import quick_only

MARKET = dc.example("itraxx-s9-5y")
QUOTE = MARKET.quotes[0]
# As many tranches as there are quotes, so that one compiled price serves both.
BESPOKE = dc.Tranches(
    [0, 0.02, 0.05, 0.08, 0.13], [0.02, 0.05, 0.08, 0.13, 0.2], QUOTE.maturity, date=QUOTE.date
)
STEP = 2e-6


def bumped(instrument, step, market=MARKET):
    """The market with one tranche's quote, or after them the index spread, raised."""

    def raised(at, quote):
        if instrument == len(market.quotes):
            return dataclasses.replace(quote, index_spread=quote.index_spread + step)
        field = "upfront" if quote.upfront else "running"
        rise = step * (at == instrument)
        return dataclasses.replace(quote, **{field: getattr(quote, field) + rise})

    return dc.Market([raised(at, quote) for at, quote in enumerate(market.quotes)])


def upfronts(model, fit, tranches=BESPOKE):
    return np.asarray(dc.price(model, fit.pool, tranches, fit.rates).upfront)


def refitted(model, market, **options):
    """Bespoke prices after a new fit. A smooth one is taken to more digits than usual."""
    fit = dc.calibrate(model, market, starts=1, **options)
    if options.get("objective", "mae") == "mae":
        return upfronts(fit.model, fit)
    objective = Objective.build(fit.objective, market)

    def errors(rho):
        value = dc.price(model.replace(rho=rho[0]), fit.pool, fit.tranches, fit.rates)
        return objective.errors(np.asarray(value.protection), np.asarray(value.annuity))

    rho = np.array([float(fit.model.rho)])
    for _ in range(12):  # Newton steps on the gradient, which see past the rounding of the loss
        low, mid, high = (np.sum(errors(rho + step) ** 2) for step in (-1e-4, 0, 1e-4))
        rho -= 1e-4 * (high - low) / (2 * (high + low - 2 * mid))
    return upfronts(model.replace(rho=rho[0]), fit)


def by_refitting(model, step=STEP, market=MARKET, **options):
    def slope(instrument):
        up, down = (
            refitted(model, bumped(instrument, s, market), **options) for s in (step, -step)
        )
        return (up - down) / (2 * step)

    return np.stack([slope(at) for at in range(5 + (market is MARKET))], axis=1)


def assert_close(found, expected, tolerance):
    scale = np.abs(expected).max(axis=0, keepdims=True) + 1e-2
    assert np.max(np.abs(found - expected) / scale) < tolerance


@pytest.mark.parametrize(
    "options",
    quick_only(
        [{"objective": "rmse"}],
        [{"objective": "rmse"}, {"objective": "relative"}, {}, {"match_equity": True}],
    ),
)
def test_agrees_with_refitting(options):
    fit = dc.calibrate(dc.models.Gaussian(), MARKET, **options)
    risk = dc.market_risk(fit, BESPOKE)
    assert_close(risk.sensitivity, by_refitting(fit.model, 1e-5, **options), 1e-3)


@pytest.mark.slow
def test_base_correlation_agrees_with_refitting_and_hedges_itself():
    fit = dc.calibrate(dc.models.BaseCorrelation(), MARKET)
    assert_close(dc.market_risk(fit, BESPOKE).sensitivity, by_refitting(fit.model), 1e-5)
    np.testing.assert_allclose(dc.market_risk(fit, fit.tranches).hedge, np.eye(5, 6), atol=1e-7)


@pytest.mark.slow
def test_the_index_hedges_itself():
    fit = dc.calibrate(dc.models.Gaussian(), MARKET)
    index = dc.Tranches([0] * 5, [1] * 5, QUOTE.maturity, 0.05, date=QUOTE.date)
    hedge = dc.market_risk(fit, index, index_coupon=0.05).to_frame()["hedge"]["0-100%"]
    np.testing.assert_allclose(hedge, [0, 0, 0, 0, 0, 1], atol=1e-7)


def repriced(rho, rows):
    """The market with these quotes moved onto the Gaussian copula at `rho`."""
    fit = dc.calibrate(dc.models.Gaussian(), MARKET)
    prices = upfronts(dc.models.Gaussian(rho), fit, fit.tranches)
    return dc.Market(
        [
            dataclasses.replace(quote, upfront=float(prices[at])) if at in rows else quote
            for at, quote in enumerate(MARKET.quotes)
        ]
    )


@pytest.mark.slow
def test_a_kink_is_reported():
    fit = dc.calibrate(dc.models.Gaussian(), repriced(0.4, range(4)))
    with pytest.raises(dc.NoSolutionError, match=r"kink.*rmse"):
        dc.market_risk(fit, BESPOKE)


@pytest.mark.slow
def test_a_perfect_mae_fit_takes_the_smooth_objective():
    market = repriced(0.4, range(5))
    with pytest.warns(dc.DiffcdoWarning, match="rmse"):
        found = dc.market_risk(dc.calibrate(dc.models.Gaussian(), market), BESPOKE)
    smooth = dc.market_risk(dc.calibrate(dc.models.Gaussian(), market, objective="rmse"), BESPOKE)
    np.testing.assert_allclose(found.hedge, smooth.hedge, rtol=1e-4, atol=1e-7)


def test_an_unconverged_fit_is_refused():
    fit = dataclasses.replace(dc.calibrate(dc.models.Gaussian(), MARKET), converged=False)
    with pytest.raises(dc.NoSolutionError, match="did not converge"):
        dc.market_risk(fit, BESPOKE)


@pytest.mark.slow
def test_a_book_has_its_index_and_single_names():
    fit, end = dc.calibrate(dc.models.BaseCorrelation(), MARKET), QUOTE.maturity
    named = dataclasses.replace(fit.pool, names=tuple(map(str, range(125))))
    fit = dataclasses.replace(fit, pool=named)
    points = zip(np.asarray(BESPOKE.attach), np.asarray(BESPOKE.detach), strict=True)
    book = [dc.Position(f"t{i}", *each, end, 0.01, 1e6, "sell") for i, each in enumerate(points)]
    book += [dc.Position.index("index", end, 0.05, 4e6, "buy")]
    book += [dc.Position.cds("name", "7", end, 0.05, 2e6, "sell")]
    risk = dc.market_risk(fit, dc.Book(book), index_coupon=0.05)
    alone = dc.market_risk(fit, BESPOKE, index_coupon=0.05)
    np.testing.assert_allclose(risk.hedge[:5], -1e6 * alone.hedge, rtol=1e-9, atol=1e-3)
    # The names are alike, so one of them moves as the index does.
    np.testing.assert_allclose(risk.hedge[5:], np.outer([4e6, -2e6], np.eye(6)[5]), atol=1e-2)


@pytest.mark.slow
def test_flat_base_correlations_are_a_kink_between_strikes():
    market = repriced(0.4, range(5))
    fit = dc.calibrate(dc.models.BaseCorrelation(), market)
    with pytest.warns(dc.DiffcdoWarning, match="kink"):
        risk = dc.market_risk(fit, BESPOKE)
    assert_close(risk.sensitivity[:, :5], by_refitting(fit.model, market=market), 1e-3)
    assert not dc.market_risk(fit, fit.tranches).notes
