"""Dependence measures against closed forms and SciPy."""

import jax
import numpy as np
import pytest
from scipy import integrate, special, stats

import diffcdo as dc
from diffcdo import models

FIRST, SECOND = np.array([0.002, 0.05, 0.3, 0.9]), np.array([0.01, 0.05, 0.8, 0.6])


def gaussian_copula(u, v, rho):
    """Plackett's identity."""
    h, k = special.ndtri([u, v])

    def density(r):
        return stats.multivariate_normal.pdf([h, k], cov=[[1, r], [r, 1]])

    return u * v + integrate.quad(density, 0, rho, epsabs=1e-15)[0]


def clayton_copula(u, v, theta):
    return (u**-theta + v**-theta - 1) ** (-1 / theta)


def debye(order, x):
    return order / x**order * integrate.quad(lambda t: t**order / np.expm1(t), 0, x)[0]


@pytest.mark.parametrize(
    ("model", "copula"),
    [
        (models.Gaussian(0.3), lambda u, v: np.vectorize(gaussian_copula)(u, v, 0.3)),
        (models.Gaussian(0.95), lambda u, v: np.vectorize(gaussian_copula)(u, v, 0.95)),
        (models.Clayton(1.5), lambda u, v: clayton_copula(u, v, 1.5)),
        (
            models.MarshallOlkin(0.3),
            lambda u, v: u + v - 1 + (1 - np.maximum(u, v)) ** 0.3 * ((1 - u) * (1 - v)) ** 0.7,
        ),
    ],
    ids=["gaussian", "steep", "clayton", "marshall-olkin"],
)
def test_joint_default_and_its_correlation(model, copula):
    joint = copula(FIRST, SECOND)
    deviations = np.sqrt(FIRST * (1 - FIRST) * SECOND * (1 - SECOND))
    found = models.joint_default_probability(model, FIRST, SECOND)
    np.testing.assert_allclose(found, joint, rtol=1e-6)
    found = models.default_correlation(model, FIRST, SECOND)
    np.testing.assert_allclose(found, (joint - FIRST * SECOND) / deviations, atol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "tau", "rho"),
    [
        *(
            (models.Gaussian(r), 2 / np.pi * np.arcsin(r), 6 / np.pi * np.arcsin(r / 2))
            for r in (0.0, 0.3, 0.9, 1.0)
        ),
        (models.StudentT(0.5, 4.0), 1 / 3, None),
        (models.Clayton(2.0), 0.5, None),
        (models.Frank(5.0), 1 + 0.8 * (debye(1, 5) - 1), 1 - 2.4 * (debye(1, 5) - debye(2, 5))),
        (models.MarshallOlkin(0.4), 0.4 / 1.6, 1.2 / 3.6),
    ],
    ids=str,
)
def test_rank_correlations(model, tau, rho):
    assert models.kendall_tau(model) == pytest.approx(tau, abs=5e-5)
    if rho is not None:
        assert models.spearman_rho(model) == pytest.approx(rho, abs=5e-5)


def test_tail_dependence_at_a_level():
    levels = np.array([1e-6, 1e-4, 0.01, 0.2])
    found = models.tail_dependence(models.Clayton(0.4), levels)
    np.testing.assert_allclose(found, clayton_copula(levels, levels, 0.4) / levels, rtol=1e-5)
    both_survive = 2 * levels - 1 + clayton_copula(1 - levels, 1 - levels, 0.4)
    found = models.tail_dependence(models.Clayton(0.4), levels, side="survival")
    np.testing.assert_allclose(found, both_survive / levels, atol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [
        models.StudentT(0.4, 2.0),
        models.DoubleT(0.6, 2.2, 2.2),
        models.Clayton(2.0),
        models.Gumbel(1.5),
        models.MarshallOlkin(0.3),
        models.Gaussian(1.0),
        models.ThreeState(1.0, 0.3, 0.2),
        models.StochasticCorrelation(0.0, 1.0, 0.6),
    ],
    ids=str,
)
@pytest.mark.parametrize("side", ["default", "survival"])
def test_tail_limit_is_approached(model, side):
    near = models.tail_dependence(model, np.full(4, 1e-6), side=side)
    np.testing.assert_allclose(near, models.tail_dependence(model, side=side), atol=3e-3)


def test_tail_limits_by_orientation_and_by_heavier_part():
    assert models.tail_dependence(models.Clayton(2.0, reverse=True)) == 0
    assert models.tail_dependence(models.Gumbel(2.0, reverse=True), side="survival") == 2 - 2**0.5
    assert models.tail_dependence(models.DoubleT(0.3, 3.0, 5.0)) == 1
    assert models.tail_dependence(models.DoubleT(0.3, 5.0, 3.0)) == 0
    with pytest.raises(dc.NoSolutionError, match="finite level"):
        models.tail_dependence(models.NIG())


@pytest.mark.slow
def test_densities():
    scores = special.ndtri(np.stack([FIRST, SECOND], axis=1))
    normal = stats.multivariate_normal.pdf(scores, cov=[[1, 0.6], [0.6, 1]])
    found = models.copula_density(models.Gaussian(0.6), FIRST, SECOND)
    np.testing.assert_allclose(found, normal / stats.norm.pdf(scores).prod(axis=1), rtol=1e-5)

    joint = clayton_copula(FIRST, SECOND, 1.5)
    found = models.copula_density(models.Clayton(1.5), FIRST, SECOND)
    np.testing.assert_allclose(found, 2.5 * joint**4 / (FIRST * SECOND) ** 2.5, rtol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    "model", [models.MarshallOlkin(0.3), models.MarshallOlkin(0.002), models.Gaussian(1.0)], ids=str
)
def test_no_density_with_mass_on_the_diagonal(model):
    with pytest.raises(dc.NoSolutionError, match="no copula density"):
        models.copula_density(model, FIRST, SECOND)


@pytest.mark.slow
def test_samples_follow_the_copula():
    count = 20_000
    pairs = np.asarray(models.copula_sample(models.Clayton(2.0), 1, count))
    assert min(stats.kstest(column, "uniform").pvalue for column in pairs.T) > 0.01
    joint = clayton_copula(FIRST, SECOND, 2.0)
    share = ((pairs[:, :1] <= FIRST) & (pairs[:, 1:] <= SECOND)).mean(axis=0)
    assert np.all(np.abs(share - joint) < 4 * np.sqrt(joint * (1 - joint) / count))


@pytest.mark.slow
def test_measures_are_differentiable():
    slope = jax.grad(lambda rho: models.kendall_tau(models.Gaussian(rho)))(0.3)
    assert slope == pytest.approx(2 / np.pi / np.sqrt(1 - 0.3**2), rel=1e-4)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: models.joint_default_probability(models.Gaussian(), 5, 0.1), "5% is 0.05"),
        (lambda: models.default_correlation(models.Gaussian(), 0, 0.1), "strictly between"),
        (lambda: models.default_correlation(models.Gaussian(), FIRST, [0.1, 0.2]), "broadcast"),
        (lambda: models.tail_dependence(models.Gaussian(), 1e-12), "level is"),
        (lambda: models.tail_dependence(models.Gaussian(), side="lower"), "side"),
        (lambda: models.kendall_tau(models.Gaussian(), time=0), "time is"),
        (lambda: models.kendall_tau(models.Gaussian([0.1, 0.2])), "differ by name"),
        (lambda: models.kendall_tau(models.BaseCorrelation()), "not a factor copula"),
        (lambda: models.copula_sample(models.Gaussian(), 0, 0), "count is"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(dc.InputError, match=message):
        call()
