import dataclasses
import functools

import numpy as np
import pytest

import diffcdo as dc

from .test_market_risk import assert_close, bumped

pytestmark = pytest.mark.slow
MARKET = dc.example("itraxx-s42")
QUOTE = MARKET.quotes[0]
BESPOKE = dc.Tranches([0, 0.02, 0.05, 0.1], [0.02, 0.05, 0.1, 0.2], QUOTE.maturity, date=QUOTE.date)


@functools.cache
def fitted(objective="mae", smoothness=1.0):
    return dc.calibrate(dc.models.ImpliedCopula(smoothness=smoothness), MARKET, objective=objective)


@pytest.mark.parametrize("objective", ["mae", "rmse"])
def test_agrees_with_refitting(objective):
    start = fitted(objective).model

    def price(instrument, step):
        fit = dc.calibrate(start, bumped(instrument, step, MARKET), objective=objective, starts=1)
        return np.asarray(dc.price(fit.model, fit.pool, BESPOKE, fit.rates).upfront)

    steps = [1e-5 if quote.upfront else 1e-6 for quote in MARKET.quotes] + [3e-7]
    slopes = [(price(at, h) - price(at, -h)) / (2 * h) for at, h in enumerate(steps)]
    risk = dc.market_risk(fitted(objective), BESPOKE)
    assert_close(risk.sensitivity, np.transpose(slopes), 1e-3)


def test_a_matched_quote_hedges_itself_and_a_missed_one_is_named():
    fit = fitted("mae")
    risk = dc.market_risk(fit, fit.tranches)
    np.testing.assert_allclose(risk.hedge[:3], np.eye(3, 5), atol=1e-5)
    assert any("misses 12-100%" in note for note in risk.notes)


@pytest.mark.parametrize("stretch", [1.02, 1.05, 1.08])  # each ends with other rounding errors
def test_a_fit_that_stopped_short_is_taken_to_its_optimum(stretch):
    fit = fitted("mae")
    paths = fit.model.paths * np.linspace(1, stretch, 48)[:, None]
    with pytest.warns(dc.DiffcdoWarning, match="stopped short"):
        found = dc.market_risk(
            dataclasses.replace(fit, model=fit.model.replace(paths=paths)), BESPOKE
        )
    assert_close(found.sensitivity, dc.market_risk(fit, BESPOKE).sensitivity, 3e-5)


@pytest.mark.parametrize(
    ("smoothness", "expected"),
    [(1.0, [8.19, 4.36, 0.92, 0.64]), (100.0, [12.98, 5.71, 1.85, 0.36])],
)
def test_deltas_are_those_of_the_validation_page(smoothness, expected):
    fit = fitted("mae", smoothness)
    deltas = dc.greeks(fit.model, fit.pool, fit.tranches, fit.rates, include="index_delta")
    np.testing.assert_allclose(deltas.index_delta, expected, atol=0.006)
