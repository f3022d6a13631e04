import jax
import numpy as np
import pytest

import diffcdo as dc

from . import brute_force
from .markets import FLAT, HAZARDS, MIXED, POINTS, RATES, TRANCHES, WALK, assert_close, difference

CHANCES = -np.expm1(-np.outer([0.25, 0.5, 0.75, 1], HAZARDS))


@pytest.mark.parametrize(
    ("model", "upfront", "spreads"),
    [
        (dc.models.FirstPassage(rho=0.2278), 24.70, [246.79, 80.75, 29.24, 5.55]),
        pytest.param(
            dc.models.FirstPassageSTS(),
            24.70,
            [158.10, 55.93, 29.59, 15.82],
            marks=pytest.mark.slow,
        ),
    ],
    ids=["gaussian", "sts"],
)
def test_papenbrock_table_2(model, upfront, spreads):
    points = [0, 0.03, 0.06, 0.09, 0.12, 0.22]
    tranches = dc.Tranches(points[:-1], points[1:], 5.0, 0.05)
    value = dc.price(model, dc.Pool.from_spreads([38.81e-4], [5.0]), tranches, RATES)
    assert 100 * value.upfront[0] == pytest.approx(upfront, abs=1)
    np.testing.assert_allclose(1e4 * value.par_spread[1:], spreads, rtol=0.06)
    assert (value.standard_error.par_spread < 0.02 * value.par_spread).all()


def normal(random, shape):
    return random.normal(size=shape)


def skewed(random, shape):
    return (4 - random.gamma(4, size=shape)) / 2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "draw"),
    [
        ({}, normal),
        ({"rho_bad": 0.7}, normal),
        ({"law": dc.laws.Scaled(dc.laws.Gamma(4, 2), -1, 2)}, skewed),
    ],
    ids=["normal", "correlation that depends on the factor", "skewed"],
)
def test_a_mixed_pool_matches_counted_defaults(options, draw):
    def step(random, paths):
        common = draw(random, (paths, 1))
        rho = np.where(common < 0, options.get("rho_bad", 0.35), 0.35)
        return np.sqrt(rho / (1 - rho)) * common + draw(random, (paths, HAZARDS.size))

    counted = brute_force.tranche_losses(brute_force.first_passage(step, CHANCES, 200_000), POINTS)
    assert_close(
        dc.price(dc.models.FirstPassage(0.35, **options), MIXED, TRANCHES, RATES), *counted
    )


@pytest.mark.slow
def test_derivatives_match_differences_on_the_same_paths():
    @jax.jit
    def upfront(point):
        model, pool = WALK.replace(rho=point[0]), dc.Pool.flat(point[1], size=6)
        return dc.price(model, pool, TRANCHES, RATES).upfront[1]

    point, both = np.array([0.35, 0.15]), jax.jit(jax.value_and_grad(upfront))
    for slope, unit in zip(both(point)[1], np.eye(2), strict=True):
        expected = difference(lambda step, unit=unit: both(point + step * unit)[0], 0.0)
        assert slope == pytest.approx(expected, rel=1e-5)


@pytest.mark.slow
def test_paths_keep_each_curve_and_their_spreads_are_fair():
    count = 40_000
    paths = dc.simulate(WALK, MIXED, 1.0, RATES, paths=count)
    gone = np.asarray(paths.defaulted)
    np.testing.assert_array_less(np.abs(gone.mean(axis=0) - CHANCES), 4 * np.sqrt(CHANCES / count))
    # One period before maturity, a spread stands for the chance of default in that period.
    spreads = np.asarray(paths.spreads)[:, 2][~gone[:, 2]]
    chance = spreads / 4 / (0.6 * np.exp(0.03 / 8) + spreads / 8)
    for group in (chance < 0.05, chance > 0.2):
        found, expected = gone[:, 3][~gone[:, 2]][group].mean(), chance[group].mean()
        assert abs(found - expected) < 4 * np.sqrt(expected / group.sum())
    assert "50th percentile (bp)" in str(paths)


@pytest.mark.slow
def test_options_obey_parity_and_their_bounds():
    tranches = dc.Tranches(POINTS[:-1], POINTS[1:], 1.0, coupon=[0.6, 0.25, 0.02])
    option = dc.price_option(WALK, FLAT, tranches, RATES, expiry=0.5)
    forward = dc.price_forward(WALK, FLAT, tranches, RATES, start=0.5)
    assert_close(forward, option.payer - option.receiver, figure="upfront")
    assert (option.payer > np.maximum(forward.upfront, 0) + 4 * option.payer_error).all()
    assert (option.payer < forward.protection).all() and (option.receiver > 0).all()


@pytest.mark.slow
def test_an_option_matches_exact_exercise_on_counted_paths():
    """With one period left, the whole pool's value at expiry is known from the names' spreads."""
    coupon, paths = 0.1, dc.simulate(WALK, MIXED, 1.0, RATES, paths=40_000)
    spreads = np.asarray(paths.spreads)[:, 2]
    gone = np.isnan(spreads).mean(axis=1)
    chance = np.nansum(spreads / 4 / (0.6 * np.exp(0.03 / 8) + spreads / 8), axis=1) / 6
    value = 0.6 * chance * np.exp(0.03 / 8) - coupon / 4 * (1 - 0.6 * gone - 0.3 * chance)
    payer = np.exp(-0.03) * np.maximum(value, 0)
    option = dc.price_option(WALK, MIXED, dc.Tranches(0, 1, 1.0, coupon), RATES, expiry=0.75)
    noise = np.hypot(option.payer_error[0], payer.std() / np.sqrt(payer.size))
    assert abs(option.payer[0] - payer.mean()) < 4 * noise


@pytest.mark.slow
@pytest.mark.parametrize(
    "counted",
    [
        lambda model: dc.price_option(model, FLAT, TRANCHES, RATES, expiry=0.5).payer[0],
        lambda model: dc.simulate(model, FLAT, 1.0, RATES).defaulted.mean(),
    ],
)
def test_counted_defaults_refuse_a_derivative(counted):
    with pytest.raises(dc.InputError, match="no derivative"):
        jax.eval_shape(jax.grad(lambda model: counted(model).astype(float)), WALK)


def test_only_structural_models_have_paths():
    with pytest.raises(dc.InputError, match="Choose first-passage"):
        dc.price_option(dc.models.Gaussian(), FLAT, TRANCHES, RATES, expiry=0.5)
