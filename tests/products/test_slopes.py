"""Derivatives of a price outside `jit`, against differences."""

import jax
import numpy as np
import pytest

import diffcdo as dc

from .test_stages import RATES, tranches

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("test_stages")]
POOL = dc.Pool.flat(np.geomspace(0.002, 0.2, 12))
STEP = 1e-5


def value(rho):
    return dc.price(dc.models.Gaussian(rho), POOL, tranches(), RATES)


def upfront(rho):
    return value(rho).upfront[1]


def difference(function, at):
    return jax.tree.map(lambda a, b: (a - b) / (2 * STEP), function(at + STEP), function(at - STEP))


@pytest.mark.parametrize("rho", [0.3, 0.97])  # the quick rule fails at the second
def test_gradients_agree_with_and_without_a_callers_jit(rho):
    bumped = float(difference(upfront, rho))
    assert float(jax.grad(upfront)(rho)) == pytest.approx(bumped, rel=1e-5)
    assert float(jax.jit(jax.grad(upfront))(rho)) == pytest.approx(bumped, rel=1e-5)


def test_every_figure_has_its_slope_and_the_terms_stay_numbers():
    def figures(rho):
        found = value(rho)
        assert float(found.years[0]) > 1 and np.asarray(found.outstanding).all()
        return found.par_spread, found.annuity, found.expected_loss_curve

    for ours, bumped in zip(jax.jacfwd(figures)(0.3), difference(figures, 0.3), strict=True):
        np.testing.assert_allclose(ours, bumped, rtol=1e-5, atol=1e-8)


def test_the_gradient_has_a_gradient():
    slope = jax.grad(upfront)
    assert float(jax.grad(slope)(0.3)) == pytest.approx(float(difference(slope, 0.3)), rel=1e-5)


def test_a_gradient_in_all_of_a_models_parameters():
    pool, model = dc.Pool.flat(0.02, size=17), dc.models.ThreeState()

    def equity(model):
        return dc.price(model, pool, tranches(), RATES).upfront[0]

    slopes = jax.grad(equity)(model).parameters
    for name, at in model.parameters.items():
        bumped = difference(lambda x, name=name: equity(model.replace(**{name: x})), at)
        assert float(slopes[name]) == pytest.approx(float(bumped), rel=1e-5, abs=1e-8)
