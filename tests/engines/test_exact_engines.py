"""The large-pool, binomial and recursion engines against SciPy."""

import csv
from pathlib import Path

import jax
import numpy as np
import pytest
from scipy import stats

import diffcdo as dc
from tests.tiers import quick_only

POINTS = np.array([0, 0.03, 0.07, 0.1, 0.15, 0.3, 1])
TRANCHES = dc.Tranches(POINTS[:-1], POINTS[1:], 5.0)
RATES = dc.DiscountCurve.flat(0.03)
HAZARDS = 0.015 * np.exp(0.7 * np.random.default_rng(0).standard_normal(125))
with (Path(__file__).parents[1] / "data" / "expected_loss.csv").open() as table:
    REFERENCE = list(csv.DictReader(table))


def tranche_losses(loss):
    return np.clip(loss[None] - POINTS[:-1, None], 0, np.diff(POINTS)[:, None]).T / np.diff(POINTS)


def mixed_pool_losses(weights, probability):
    law = np.zeros((len(weights), probability.shape[1] + 1))
    law[:, 0] = 1
    for chance in probability.T:
        law = law * (1 - chance[:, None]) + np.roll(law, 1, axis=1) * chance[:, None]
    return weights @ law @ tranche_losses(np.linspace(0, 0.6, law.shape[1]))


def gaussian_scenarios(rho, hazards, nodes=3001):
    factor = np.linspace(-8, 8, nodes)
    threshold = stats.norm.ppf(-np.expm1(-5 * hazards))
    probability = stats.norm.cdf((threshold - np.sqrt(rho) * factor[:, None]) / np.sqrt(1 - rho))
    return stats.norm.pdf(factor) / stats.norm.pdf(factor).sum(), probability


@pytest.mark.parametrize("name", quick_only(["gaussian"], ["gaussian", "three-state", "nig"]))
def test_the_mixed_pool_path_meets_the_reference_table(name):
    rows = [row for row in REFERENCE if row["model"] == name]
    assert rows
    for row in rows:
        pairs = (pair.split("=") for pair in row["parameters"].split())
        model = dc.models.get(name)(**{key: float(value) for key, value in pairs})
        value = dc.price(model, dc.Pool.flat(np.full(125, float(row["hazard"]))), TRANCHES, RATES)
        found = value.expected_loss_curve[:, 4 * int(row["years"]) - 1]
        np.testing.assert_allclose(found, list(map(float, list(row.values())[4:])), atol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("rho", [0.0, 0.01, 0.3, 0.6, 0.8, 0.9, 0.95, 0.99])
@pytest.mark.parametrize("level", [0.27, 6.0])
def test_dispersed_pool_on_both_sides_of_the_quick_rule(rho, level):
    value = dc.price(dc.models.Gaussian(rho=rho), dc.Pool.flat(level * HAZARDS), TRANCHES, RATES)
    expected = mixed_pool_losses(*gaussian_scenarios(rho, level * HAZARDS))
    np.testing.assert_allclose(value.expected_loss, expected, rtol=0, atol=1e-5)


def test_each_name_may_have_its_own_rho():
    rho, hazards = np.linspace(0.05, 0.8, 9), np.full(9, 0.03)
    value = dc.price(dc.models.Gaussian(rho=rho), dc.Pool.flat(0.03, size=9), TRANCHES, RATES)
    expected = mixed_pool_losses(*gaussian_scenarios(rho, hazards))
    np.testing.assert_allclose(value.expected_loss, expected, rtol=0, atol=1e-6)


@pytest.mark.parametrize("size", [1, 125, 600])
def test_binomial_against_scipy(size):
    weights, probability = gaussian_scenarios(0.4, np.array([0.02]))
    law = stats.binom.pmf(np.arange(size + 1), size, np.maximum(probability, 1e-100))
    expected = weights @ law @ tranche_losses(np.linspace(0, 0.6, size + 1))
    value = dc.price(dc.models.Gaussian(rho=0.4), dc.Pool.flat(0.02, size=size), TRANCHES, RATES)
    np.testing.assert_allclose(value.expected_loss, expected, rtol=0, atol=1e-7)


def test_binomial_and_recursion_agree():
    inputs = dc.models.ThreeState(), dc.Pool.flat(0.02), TRANCHES, RATES
    binomial, recursion = (dc.price(*inputs, engine=name) for name in ("binomial", "recursion"))
    np.testing.assert_allclose(binomial.upfront, recursion.upfront, rtol=0, atol=1e-9)


def vasicek(rho, probability=-np.expm1(-0.1)):  # noqa: B008
    """The closed form, with the bivariate normal cdf from Plackett's identity."""
    k, r = stats.norm.ppf(probability), np.sqrt(rho)
    a = (k - np.sqrt(1 - rho) * stats.norm.ppf(POINTS[1:-1] / 0.6)) / r
    nodes, weights = np.polynomial.legendre.leggauss(80)
    angle = np.arcsin(r) * (nodes[:, None] + 1) / 2
    density = np.exp(-(k * k - 2 * k * a * np.sin(angle) + a * a) / (2 * np.cos(angle) ** 2))
    joint = probability * stats.norm.cdf(a) + weights @ density * np.arcsin(r) / (4 * np.pi)
    base = 0.6 * (probability - joint) + POINTS[1:-1] * stats.norm.cdf(a)
    return np.diff([0, *base, 0.6 * probability]) / np.diff(POINTS)


@pytest.mark.parametrize("rho", [0.01, 0.3, 0.95])
def test_large_pool_matches_the_closed_form_to_second_order(rho):
    found, slope, bend = large_pool_with_derivatives(rho)
    step = 1e-3 * min(rho, 1 - rho)
    low, middle, high = (vasicek(rho + shift) for shift in (-step, 0, step))
    np.testing.assert_allclose(found, middle, rtol=0, atol=1e-8)
    np.testing.assert_allclose(slope, (high - low) / (2 * step), rtol=1e-5, atol=1e-6)
    np.testing.assert_allclose(bend, (high - 2 * middle + low) / step**2, rtol=1e-3, atol=1e-4)


@jax.jit
def large_pool_with_derivatives(rho):
    def loss(rho):
        model = dc.models.Gaussian(rho=rho)
        return dc.price(model, dc.Pool.flat(0.02), TRANCHES, RATES, engine="lhp").expected_loss

    return loss(rho), jax.jacfwd(loss)(rho), jax.jacfwd(jax.jacfwd(loss))(rho)


@pytest.mark.slow
def test_large_pool_of_mixed_names():
    weights, probability = gaussian_scenarios(0.3, HAZARDS, nodes=40_001)
    expected = weights @ tranche_losses(0.6 * probability.mean(axis=1))
    value = dc.price(dc.models.Gaussian(), dc.Pool.flat(HAZARDS), TRANCHES, RATES, engine="lhp")
    np.testing.assert_allclose(value.expected_loss, expected, rtol=0, atol=1e-7)
