"""The quick factor rule's fallback, called directly and under each of JAX's transformations."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, special

import diffcdo as dc
from diffcdo._core.transforms import or_else
from diffcdo.products import PricingContext, run_pricer

HAZARDS, RATES = np.geomspace(0.002, 0.2, 6), dc.DiscountCurve.flat(0.03)
POOL, EQUITY = dc.Pool.flat(HAZARDS), dc.Tranches(0, 0.1, 0.5)  # one default wipes it out
HOLDS, FAILS = 0.3, 0.9995


class Halved(dc.engines.AbstractScenarioEngine):
    name = "halved"

    def expected_layers(self, scenarios, layers, request):
        return dc.engines.Recursion().expected_layers(scenarios, layers, request)

    def layer_means(self, model, layers, request):
        found = super().layer_means(model, layers, request)
        return dataclasses.replace(found, means=found.means / 2)


def first_default(rho):
    thresholds = special.ndtri(-np.expm1(-0.5 * HAZARDS))

    def none(z):
        each = special.ndtr((np.sqrt(rho) * z - thresholds) / np.sqrt(1 - rho))
        return each.prod() * np.exp(-z * z / 2) / np.sqrt(2 * np.pi)

    return 1 - integrate.quad(none, -9, 9, points=thresholds / np.sqrt(rho), limit=200)[0]


def loss(rho):
    return dc.price(dc.models.Gaussian(rho), POOL, EQUITY, RATES).expected_loss[0]


def test_the_general_rule_compiles_only_once_it_is_needed(compilations):
    assert float(loss(HOLDS)) == pytest.approx(first_default(HOLDS), abs=1e-6)
    compilations.clear()
    model = dc.models.Gaussian(FAILS)
    quick = PricingContext().pricer(model, POOL, EQUITY).without_fallback()
    assert np.isnan(run_pricer(quick, model, POOL, RATES).upfront).all() and not compilations
    assert float(loss(FAILS)) == pytest.approx(first_default(FAILS), abs=1e-6)
    assert len(compilations) == 1


@pytest.mark.slow
def test_each_point_of_a_batch_has_its_own_rule_and_its_own_gradient():
    rhos, step = np.array([HOLDS, FAILS]), 1e-6
    values, gradients = jax.jit(jax.vmap(jax.value_and_grad(loss)))(rhos)
    np.testing.assert_allclose(values, [loss(rho) for rho in rhos], atol=1e-14)
    bumped = [(loss(rho + step) - loss(rho - step)) / (2 * step) for rho in rhos]
    np.testing.assert_allclose(gradients, bumped, rtol=1e-5, atol=1e-8)
    np.testing.assert_allclose([jax.grad(loss)(rho) for rho in rhos], gradients, atol=1e-12)


@pytest.mark.slow
def test_greeks_fall_back_at_one_strike_of_base_correlation():
    """Each equity tranche is Gaussian at its own correlation, whichever rule the other needs."""
    include = ["cs01", "gamma", "name_gamma", "jump_to_default"]
    tranches = dc.Tranches([0, 0], [0.15, 0.35], 0.5)
    base = dc.models.BaseCorrelation(rho=(HOLDS, FAILS), detach=(0.15, 0.35))
    found = dc.greeks(base, POOL, tranches, RATES, include=include)
    for row, rho in enumerate((HOLDS, FAILS)):
        alone = dc.greeks(dc.models.Gaussian(rho), POOL, tranches, RATES, include=include)
        for name in include:
            ours, theirs = (getattr(each, name)[row] for each in (found, alone))
            np.testing.assert_allclose(ours, theirs, rtol=1e-7, atol=1e-13, err_msg=name)


def test_a_fallback_stays_a_branch_under_nested_batches():
    def root(x):
        return or_else(x >= 0, x, lambda: jnp.sqrt(-x))

    nested = jax.vmap(jax.vmap(root))
    assert "cond" in str(jax.make_jaxpr(nested)(jnp.ones((2, 2))))
    assert nested(jnp.array([[1.0, -4.0], [2.0, 3.0]])).tolist() == [[1, 2], [2, 3]]


@pytest.mark.slow
def test_the_first_try_does_not_trip_jaxs_check_for_nan():
    with jax.debug_nans():
        assert float(loss(FAILS)) == pytest.approx(first_default(FAILS), abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("rho", [HOLDS, FAILS])
def test_an_engines_own_layer_means_is_called_on_every_try(rho):
    value = dc.price(dc.models.Gaussian(rho), POOL, EQUITY, RATES, engine=Halved())
    assert float(value.expected_loss[0]) == pytest.approx(first_default(rho) / 2, abs=1e-6)


@pytest.mark.slow
def test_a_simulations_gradient_falls_back_too():
    def simulated(rho):
        engine = dc.engines.MonteCarlo(paths=64)
        value = dc.price(dc.models.Gaussian(rho), POOL, EQUITY, RATES, engine=engine)
        return value.expected_loss[0]

    assert float(jax.grad(simulated)(FAILS)) == pytest.approx(float(jax.grad(loss)(FAILS)), 1e-5)
