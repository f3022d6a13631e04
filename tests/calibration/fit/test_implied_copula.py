import functools

import jax
import numpy as np
import pytest

import diffcdo as dc
from diffcdo.products._pricer import make_request
from tests.calibration.markets import reprice

pytestmark = pytest.mark.slow


@functools.cache
def fitted(example):
    return dc.calibrate(dc.models.ImpliedCopula(), dc.example(example))


@pytest.mark.parametrize("example", ["itraxx-s9", "cdx-ig7"])
def test_all_maturities_and_the_index_are_repriced(example):
    fit = fitted(example)
    assert fit.converged and fit.mae <= 3e-4
    ends, spreads = zip(*fit.index_spreads.items(), strict=True)
    whole = dc.Tranches([0] * len(ends), [1] * len(ends), ends, date=fit.date)
    np.testing.assert_allclose(dc.price(fit.model, fit.pool, whole, fit.rates).par_spread, spreads)


def test_a_blank_index_is_fitted_inside_every_bid_ask():
    fit = fitted("cdx-ig13")
    assert fit.converged and np.abs(fit.bid_ask_errors).max() <= 0.5
    np.testing.assert_allclose(reprice(fit).upfront, fit.model_upfront, atol=1e-12)


def test_each_name_keeps_its_curve_and_loss_and_no_scenario_heals():
    model = fitted("cdx-ig7").model.replace(recovery_fall=0.8)
    hazards = [[0, 0.02], [0.01, 0.0], [0.4, 0.9]]
    pool = dc.Pool.from_hazards([3, 8], hazards, recovery=[0.4, 0.2, 0.6])
    request = make_request(model, pool, np.arange(1, 25) / 2, None, dc.Settings())
    found = jax.device_get(jax.jit(type(model).scenarios)(model, request))
    loss, chance = found.probability * found.loss_given_default, request.default_probability
    for given, kept in ((found.probability, 1), (loss, 1 - np.asarray(pool.recovery))):
        mean = np.einsum("ds,dsc->dc", found.weights, given)
        np.testing.assert_allclose(mean, kept * np.asarray(chance), atol=1e-10)
        assert np.diff(given, axis=0).min() > -1e-13
    assert np.ptp(found.loss_given_default[-1, :, 0]) > 0.1


def test_it_has_greeks_like_any_model():
    model, rates = fitted("cdx-ig7").model, dc.DiscountCurve.flat(0.03)
    tranches = dc.Tranches([0.04], [0.08], 6.0)

    def pool(spread):
        return dc.Pool.from_spreads([spread], [6.0])

    cs01 = dc.greeks(model, pool(0.005), tranches, rates, include="cs01").cs01.sum()
    up, down = (dc.price(model, pool(0.005 + h), tranches, rates).upfront[0] for h in (1e-7, -1e-7))
    assert cs01 == pytest.approx(float(up - down) / 2e-3, rel=1e-5)
