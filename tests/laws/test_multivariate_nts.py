"""The multivariate NTS law against closed forms and its own draws, and its copula's prices."""

import jax
import numpy as np
import pytest
from scipy import special, stats

import diffcdo as dc
from tests.models.structural import brute_force
from tests.models.structural.markets import (
    HAZARDS,
    MIXED,
    POINTS,
    RATES,
    TRANCHES,
    assert_close,
    difference,
)

Law = dc.laws.MultivariateNTS
MATRIX = np.array([[1, 0.5, -0.2], [0.5, 1, 0.3], [-0.2, 0.3, 1]])
BETA, GAMMA, MEAN = np.array([-0.4, 0.1, 0.3]), np.array([0.8, 1.0, 1.5]), np.array([1.0, 0, -2])
COUNT = 400_000


def law_of(size, alpha=1.4, theta=0.3, own_clocks=False):
    parts = MATRIX[:size, :size], BETA[:size], GAMMA[:size]
    return Law(alpha, theta, *parts, mean=MEAN[:size], own_clocks=own_clocks)


def draws(law):
    return np.asarray(law.sample(jax.random.key(0), (COUNT,)))


def assert_mean(values, expected):
    error = values.std(axis=0) / np.sqrt(len(values))
    np.testing.assert_array_less(np.abs(values.mean(axis=0) - expected), 4 * error)


LAWS = [(3, 1.4, 0.3, False), (3, 0.5, 2.0, False), (3, 1.8, 0.02, False), (2, 1.4, 0.3, True)]


@pytest.mark.slow
@pytest.mark.parametrize("terms", LAWS)
def test_draws_agree_with_the_characteristic_function_and_the_covariance(terms):
    law, size = law_of(*terms), terms[0]
    x, u = draws(law), np.random.default_rng(1).normal(size=(6, size))
    cf = np.asarray(law.cf(u))
    assert_mean(np.cos(x @ u.T), cf.real)
    assert_mean(np.sin(x @ u.T), cf.imag)
    centred = x - MEAN[:size]
    assert_mean(centred[:, :, None] * centred[:, None, :], np.asarray(law.covariance))


@pytest.mark.slow
@pytest.mark.parametrize("terms", LAWS)
def test_draws_agree_with_the_density(terms):
    law, size = law_of(*terms), terms[0]
    x, (nodes, weights) = draws(law), np.polynomial.legendre.leggauss(20)
    for corner in ([-0.5, -0.5, -0.5], [-2.5, -2, -1], [0.5, 0.3, 0.5]):
        low = (MEAN + corner)[:size]
        grid = np.stack(np.meshgrid(*[nodes] * size), axis=-1)
        volume = np.prod(np.meshgrid(*[weights] * size), axis=0) / 2**size
        mass = np.sum(volume * np.asarray(law.pdf(low + (grid + 1) / 2)))
        assert_mean(((x > low) & (x < low + 1)).all(axis=1).astype(float), mass)


def test_the_density_at_alpha_one_is_the_multivariate_nig():
    theta, x = 0.3, MEAN + np.array([[0.0, 0, 0], [-3, -2, 1], [0.4, -0.1, -0.3], [-9, -8, 2]])
    sigma, shape, y = MATRIX * np.outer(GAMMA, GAMMA), 2 * theta, x - MEAN + BETA
    inverse = np.linalg.inv(sigma)
    chi, psi = shape + np.sum(y @ inverse * y, axis=1), shape + BETA @ inverse @ BETA
    scale = np.sqrt(shape / np.linalg.det(sigma)) / (2 * np.pi) ** 2
    expected = 2 * scale * np.exp(shape + y @ inverse @ BETA) * psi / chi
    expected *= special.kv(2, np.sqrt(chi * psi))
    np.testing.assert_allclose(law_of(3, 1.0, theta).pdf(x), expected, rtol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("own_clocks", [False, True])
def test_the_cdf_of_a_pair_agrees_with_draws_and_with_its_margin(own_clocks):
    law = law_of(2, own_clocks=own_clocks)
    points = np.array([[1.0, 0.0], [-2, -2], [3, -1], [-1, 1e3]])
    found = np.asarray(law.cdf(points))
    assert_mean((draws(law)[:, None] <= points).all(axis=2).astype(float), found)
    assert found[-1] == pytest.approx(float(law.marginal(0).cdf(-1.0)), rel=1e-6)


@pytest.mark.slow
def test_the_standard_law_has_variance_one_and_a_singular_one_can_be_drawn():
    law = Law.standard(1.6, 0.2, MATRIX, BETA)
    np.testing.assert_allclose(np.diag(law.covariance), 1, rtol=1e-12)
    twins = Law(1.4, 0.3, np.ones((2, 2)))
    np.testing.assert_allclose(*draws(twins).T, atol=1e-3)
    with pytest.raises(dc.InputError, match="singular"):
        twins.pdf([0, 0])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Law(1.4, 0.3, 0.2), "square matrix"),
        (lambda: Law(1.4, 0.3, [[1, 2], [2, 1]]), "semi-definite"),
        (lambda: Law(1.4, 0.3, [[1, np.nan], [np.nan, 1]]), "finite"),
        (lambda: Law(1.4, 0.3, MATRIX, [0.1, 0.2]), "3 of them"),
        (lambda: Law.standard(1.0, 0.1, MATRIX, 0.5), "Shrink beta"),
        (lambda: law_of(3).pdf([0, 0]), "last axis of 3"),
        (lambda: law_of(3, own_clocks=True).pdf([0, 0, 0]), "two variables"),
        (lambda: law_of(3).marginal(3), "0 to 2"),
        (lambda: dc.models.MatrixNTS(MATRIX, beta=[0.1, 0.2]), "one a name"),
        (lambda: dc.models.MatrixNTS(MATRIX, 1.0, 0.1, [0, 0, 0.5]), "outside its domain"),
        (lambda: dc.models.MatrixNTS([[1, 0.2], [0.3, 1]]), "symmetric"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(dc.InputError, match=message):
        call()


def matching(rho, alpha, theta, beta):
    """The copula of `NTSShared`, whose names' skew is sqrt(rho) beta."""
    share = rho * beta**2 * (2 - alpha) / (2 * theta)
    between = (rho - share) / (1 - share)
    return dc.models.MatrixNTS(between + (1 - between) * np.eye(6), alpha, theta, rho**0.5 * beta)


@pytest.mark.slow
@pytest.mark.parametrize(
    "terms", [(0.35, 1.4, 0.3, -0.6), (0.1, 0.6, 0.4, 0.5), (0.6, 1.8, 0.01, 0)]
)
def test_one_factor_matches_the_shared_clock_model(terms):
    exact = dc.price(dc.models.NTSShared(*terms), MIXED, TRANCHES, RATES)
    assert_close(dc.price(matching(*terms), MIXED, TRANCHES, RATES), exact.expected_loss)


@pytest.mark.slow
def test_the_copula_matches_defaults_counted_in_an_inverse_gaussian_mixture():
    random, theta = np.random.default_rng(0), 0.4
    matrix = np.kron([[0.5, 0.1], [0.1, 0.5]], np.ones((3, 3))) + 0.5 * np.eye(6)
    beta = np.array([-0.6, -0.3, 0.0, 0.2, -0.5, 0.4])
    gamma, clock = np.sqrt(1 - beta**2 / (2 * theta)), random.wald(1, 2 * theta, (COUNT, 1))
    normal = stats.multivariate_normal(cov=matrix, seed=1).rvs(COUNT)
    ranks = stats.rankdata(beta * clock + gamma * np.sqrt(clock) * normal, axis=0) / COUNT
    value = dc.price(dc.models.MatrixNTS(matrix, 1.0, theta, beta), MIXED, TRANCHES, RATES)
    assert_close(value, *brute_force.tranche_losses(ranks <= -np.expm1(-HAZARDS), POINTS))


@pytest.mark.slow
def test_the_price_has_the_slope_of_its_own_paths():
    model, engine = matching(0.35, 1.4, 0.3, -0.6), dc.engines.MonteCarlo(paths=256)

    @jax.jit
    def upfront(theta):
        return dc.price(model.replace(theta=theta), MIXED, TRANCHES, RATES, engine=engine).upfront

    np.testing.assert_allclose(jax.jacfwd(upfront)(0.3), difference(upfront, 0.3), atol=1e-5)
