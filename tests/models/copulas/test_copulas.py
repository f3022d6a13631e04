"""The t, Archimedean, shock and varying-correlation copulas against brute force."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special, stats

import diffcdo as dc
from diffcdo import models
from tests.tiers import quick_only

from . import copula_reference as reference

# The first of each is an everyday case. The rest are steep, flat, or not monotone in the factor.
CASES = {
    "student-t": (("rho", "nu"), (0.2, 6.5), (0.01, 1.0), (0.95, 2.0), (0.0, 3.0)),
    "nts-shared": (
        ("rho", "alpha", "theta", "beta"),
        *((0.2, 1, 0.2, -0.3), (0.01, 1, 0.2, 0), (0.95, 1, 0.5, -0.98), (0.7, 1, 1, 1.3)),
    ),
    "clayton": (("theta",), (0.25,), (0.01,), (20.0,)),
    "gumbel": (("theta",), (1.3,), (1.02,), (4.0,)),
    "frank": (("theta",), (3.0,), (0.1,), (10.0,), (300.0,)),
    "marshall-olkin": (("alpha",), (0.3,), (0.0,), (1.0,)),
    "stochastic-correlation": (
        ("rho_low", "rho_high", "q"),
        *((0.1, 0.85, 0.35), (0.0, 0.999, 0.3), (0.95, 0.3, 0.2)),
    ),
    "local-correlation": (
        ("rho_bad", "rho_mid", "rho_good"),
        *((0.7, 0.35, 0.15), (0.05, 0.95, 0.05), (0.95, 0.01, 0.95), (1.0, 0.5, 0.0)),
    ),
    "rfl": (
        ("loading_bad", "loading_good", "theta"),
        *((0.85, 0.4, -1.9), (1.6, 0.3, -2.2), (0.2, 0.9, -1.5), (0.0, 1.3, 0.5)),
    ),
}
CASES |= {f"{name}-reverse": CASES[name] for name in ("clayton", "gumbel", "frank")}
DEFAULTS = -np.expm1(-np.array([0.004, 0.02, 0.075, 0.45]))
MIXED = -np.expm1(-5 * np.geomspace(0.004, 0.09, 25))
TOLERANCE = 5e-6


def cases(name):
    names, *values = CASES[name]
    return [dict(zip(names, row, strict=True)) for row in values]


@eqx.filter_jit
def nodes(model, default, kinks=None):
    """Weights and conditional probabilities, for each row of default probabilities."""
    dates, curves = default.shape
    request = models.Request(jnp.ones(dates), default, jnp.full(curves, 0.6 / curves), kinks=kinks)
    scenarios = model.scenarios(request)
    return scenarios.weights, scenarios.probability


def assert_homogeneous(model, brute_force):
    found = map(np.asarray, nodes(model, DEFAULTS[:, None]))
    for default, weights, probability in zip(DEFAULTS, *found, strict=True):
        np.testing.assert_allclose(
            reference.homogeneous_loss(weights, probability),
            reference.homogeneous_loss(*brute_force(default[None])),
            atol=TOLERANCE,
            rtol=0,
            err_msg=f"{model} at {default}",
        )


@pytest.mark.parametrize("name", quick_only(["clayton"], CASES))
def test_equal_names(name):
    for case in cases(name):
        model = models.get(name)(**case)
        assert_homogeneous(
            model, lambda default, case=case: reference.MODELS[name](default, **case)
        )


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in CASES if "reverse" not in name])
def test_mixed_names_by_quadrature_and_by_sampling(name):
    case = cases(name)[0]
    model = models.get(name)(**case)
    expected = reference.mixed_loss(*reference.MODELS[name](MIXED, **case))
    scores = np.random.default_rng(1).normal(size=(16, 2000, 3))

    @jax.jit
    def both(model, default, scores):
        law = model.conditional(jnp.ones(()), default, dc.Settings())
        request = models.Request(jnp.ones(1), default[None], jnp.full(25, 0.6 / 25))
        return law.integrate(request)[:2], law.sample(scores)

    rule, paths = jax.tree.map(np.asarray, both(model, MIXED, scores.reshape(-1, 3)))
    np.testing.assert_allclose(reference.mixed_loss(*rule), expected, atol=TOLERANCE, rtol=0)
    batches = [reference.mixed_loss(np.full(2000, 1 / 2000), part) for part in np.split(paths, 16)]
    assert np.all(np.abs(np.mean(batches, axis=0) - expected) < np.std(batches, axis=0) + 1e-6)


@pytest.mark.slow
def test_large_pool_on_a_shared_clock():
    """At rho = 0 the loss is a function of the chi-squared variable alone."""
    score, weights = reference.normal_rule(6000)
    chi = np.sqrt(stats.chi2.ppf(special.ndtr(score), 3) / 3)
    probability = special.ndtr(np.outer(chi, stats.t.ppf(MIXED, 3)))
    found = nodes(models.StudentT(0.0, 3.0), MIXED[None], reference.POINTS)
    np.testing.assert_allclose(
        reference.large_pool_loss(*(np.asarray(part[0]) for part in found)),
        reference.large_pool_loss(weights, probability),
        atol=TOLERANCE,
    )


@pytest.mark.slow
def test_local_correlation_on_other_knots():
    curve = {"rho": [0.9, 0.2, 0.6, 0.1], "knots": [-4.0, -2.0, -1.6, 1.0]}
    assert_homogeneous(
        models.LocalCorrelationCurve(**curve),
        lambda default: reference.local_correlation_curve(default, **curve),
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [models.Clayton(0.0), models.Gumbel(1.0), models.Frank(0.0), models.StudentT(0.0, np.inf)],
    ids=str,
)
def test_independence_at_the_end_of_the_domain(model):
    assert_homogeneous(model, lambda default: (np.ones(1), default[None]))


def test_rfl_domain_is_where_the_variance_is_below_one():
    factor, weights = reference.normal_rule(200, breaks=[-2.0])

    def variance(bad, good):
        common = np.where(factor <= -2, bad, good) * factor
        return weights @ (common - weights @ common) ** 2

    model = models.RandomFactorLoadings(2.0, 0.3, -2.0)
    good = model.domain_given("loading_good", {"theta": -2.0, "loading_bad": 2.0}).upper
    bad = model.domain_given("loading_bad", {"theta": -2.0, "loading_good": 0.3}).upper
    assert (variance(2.0, good), variance(bad, 0.3)) == pytest.approx((1, 1))
    switch = model.domain_given("theta", {"loading_bad": 2.0, "loading_good": 0.3})
    model.replace(theta=switch.upper)
    with pytest.raises(dc.InputError, match="outside its domain"):
        model.replace(theta=switch.upper + 0.02)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: models.Gumbel(0.5), "theta is 0.5"),
        (lambda: models.StudentT(nu=0), "nu is 0"),
        (lambda: models.NTSShared(alpha=1.0, theta=0.1, beta=0.5), "beta is 0.5"),
        (lambda: models.RandomFactorLoadings(1.1, 1.1, 0.0), "loading_good is 1.1"),
        (lambda: models.LocalCorrelationCurve([0.1, 0.2], knots=[0, -1]), "rising"),
        (lambda: models.LocalCorrelationCurve([0.1, 0.2], knots=[-2, -1, 0]), "one for each"),
    ],
)
def test_bad_parameters(build, message):
    with pytest.raises(dc.InputError, match=message):
        build()
