"""Lévy models against SciPy calculations, and against each other where they must coincide."""

import inspect
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize, special, stats

import diffcdo as dc

STRIKES = np.array([0, 0.03, 0.07, 0.15, 0.3, 1.0])
YEARS, SIZE = 2.0, 125
get = dc.models.get


def loss(model, hazard):
    tranches = dc.Tranches(STRIKES[:-1], STRIKES[1:], maturity=YEARS)
    return dc.price(
        model, dc.Pool.flat(hazard), tranches, dc.DiscountCurve.flat(0.03)
    ).expected_loss


def binomial_loss(weights, probability):
    counts = np.arange(SIZE + 1)
    payoff = np.clip((0.6 * counts[:, None] / SIZE - STRIKES[:-1]) / np.diff(STRIKES), 0, 1)
    law = stats.binom.pmf(counts, SIZE, np.clip(probability, 1e-30, 1)[:, None])
    return weights @ law @ payoff


def graded_rule():
    """Nodes and weights on (0, 1), crowded at both ends."""
    t = np.linspace(-3, 3, 1201)
    nodes = special.expit(np.pi * np.sinh(t))
    weights = nodes * (1 - nodes) * np.cosh(t)
    return nodes, weights / weights.sum()


@pytest.mark.parametrize(
    ("rho", "a", "hazard"), [(0.05, 0.3, 0.09), (0.9, 0.8, 0.004), (0.5, 20.0, 0.03)]
)
def test_shifted_gamma_on_both_kinds_of_pool(rho, a, hazard):
    limit = special.gammainccinv(a, -np.expm1(-hazard * YEARS))
    survive, (nodes, weights) = special.gammainc(a * rho, limit), graded_rule()
    room = np.maximum(limit - special.gammaincinv(a * rho, survive * nodes), 0)
    probability = special.gammaincc(a * (1 - rho), room)
    expected = binomial_loss(np.append(survive * weights, 1 - survive), np.append(probability, 1))
    for pool in (hazard, hazard * (1 + 1e-9 * np.arange(SIZE))):
        np.testing.assert_allclose(
            loss(get("shifted-gamma")(rho=rho, a=a), pool), expected, atol=1e-5
        )


@pytest.mark.slow
@pytest.mark.parametrize(("rho", "gamma", "hazard"), [(0.1, 0.3, 0.09), (0.5, 0.05, 0.05)])
def test_a_threshold_inside_an_atom_is_a_gaussian_tie_break(rho, gamma, hazard):
    up, down = gamma * (1 - rho) * YEARS / 2.0, gamma * rho * YEARS / 1.5
    counts, (nodes, weights) = np.arange(1, 15)[:, None], graded_rule()
    rise = special.gammaincinv(counts, nodes).ravel() / 2.0
    mass = (stats.poisson.pmf(counts, up) * weights).ravel()
    falls = (stats.poisson.pmf(counts, down) * special.gammaincc(counts, 1.5 * rise)).sum(axis=0)
    below = mass @ falls + np.exp(-up) * -np.expm1(-down)
    share = (-np.expm1(-hazard * YEARS) - below) / np.exp(-up - down)
    assert 0 < share < 1
    tied = special.ndtr(np.sqrt(2) * special.ndtri(share) - special.ndtri(nodes))
    expected = binomial_loss(
        np.append(mass, np.exp(-up) * weights), np.append(falls, 1 - np.exp(-down) * (1 - tied))
    )
    model = get("cdpl")(rho=rho, alpha=-1, gamma=gamma, beta_up=2.0, beta_down=1.5)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*expected loss falls")
        np.testing.assert_allclose(loss(model, hazard), expected, atol=2e-6)


@pytest.mark.slow
def test_jumps_too_small_to_resolve_are_reported():
    model = get("cdpl")(rho=0.35, alpha=0.0, gamma=0.01)
    with pytest.warns(dc.DiffcdoWarning) as caught:
        loss(model, 0.15)
    assert any("numerics" in str(warning.message) for warning in caught)


@pytest.mark.slow
def test_reverse_orientation_makes_the_downward_jumps_common():
    rho, gamma, hazard = 0.6, 1.5, 0.02
    down, up = gamma * rho * YEARS, gamma * (1 - rho) * YEARS
    nodes, weights = graded_rule()

    def rule(limit):
        calm = special.gammainc(down, 1.3 * limit)
        fall = special.gammainccinv(down, (1 - calm) * nodes) / 1.3
        return (1 - calm) * weights, special.gammainc(up, 0.8 * np.maximum(fall - limit, 0))

    target = -np.expm1(-hazard * YEARS)
    limit = optimize.brentq(lambda x: np.dot(*rule(x)) - target, 1e-6, 20, xtol=1e-13)
    model = get("cdpl-reverse")(rho=rho, alpha=0, gamma=gamma, beta_up=0.8, beta_down=1.3)
    np.testing.assert_allclose(loss(model, hazard), binomial_loss(*rule(limit)), atol=2e-6)


@pytest.mark.slow
def test_stable_with_diffusion_is_the_undampened_limit():
    shared = {"rho": 0.4, "alpha": 1.5, "diffusion": 0.8, "diffusion_rho": 0.2}
    stable = get("stable")(skew=-0.5, gamma=0.2, **shared)
    dampened = get("dpl")(gamma_up=0.05, gamma_down=0.15, beta_up=1e-7, beta_down=1e-7, **shared)
    np.testing.assert_allclose(loss(stable, 0.02), loss(dampened, 0.02), atol=2e-6)


class DoubleExponential(dc.models.AbstractLevyModel):
    grows_with_time = True
    gamma: jax.Array = dc.models.parameter(0.8, dc.models.Domain(0.0))

    def cf(self, u, time):
        return jnp.exp(2 * time * self.gamma * (1 / (1 + u**2) - 1))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*expected loss falls")
@pytest.mark.parametrize(("gamma", "hazard"), [(0.8, 0.015), (0.02, 0.09)])
def test_a_users_cf_gives_the_built_in_model(gamma, hazard):
    built_in = get("double-exponential")(rho=0.4, gamma=gamma, beta_up=1, beta_down=1)
    own = DoubleExponential(rho=0.4, gamma=gamma)
    np.testing.assert_allclose(loss(own, hazard), loss(built_in, hazard), atol=2e-6)


@pytest.mark.slow
def test_the_slope_in_alpha_is_smooth_through_zero_and_one():
    def senior(alpha):
        return loss(get("cgmy")(alpha=alpha), 0.02)[2]

    with_slope = jax.jit(lambda alpha: jax.jvp(senior, (alpha,), (1.0,)))
    for alpha in (0.0, 0.8, 1.0):
        difference = (with_slope(alpha + 1e-4)[0] - with_slope(alpha - 1e-4)[0]) / 2e-4
        np.testing.assert_allclose(with_slope(alpha)[1], difference, rtol=1e-5)


def test_pinned_values_are_not_parameters():
    model = get("variance-gamma")()
    assert list(model.parameters) == ["rho", "gamma", "beta_up", "beta_down", "diffusion"]
    assert len(jax.tree.leaves(model)) == 5
    assert "diffusion_rho" in inspect.signature(get("variance-gamma")).parameters
    for change in (get("variance-gamma"), model.replace):
        with pytest.raises(dc.InputError, match="Unknown variance-gamma parameter 'alpha'"):
            change(alpha=0.5)


def test_optional_parameters():
    assert get("cgmy")(rho=0.2).freeing(["diffusion_rho"]).parameters["diffusion_rho"] == 0.2
    assert get("fmls")().replace(diffusion=1.0, gamma=0.3).parameters["gamma"] == 0.3
    with pytest.raises(dc.InputError, match="needs gamma"):
        get("fmls")(diffusion=1.0)


def test_special_cases_embed_under_the_wider_names():
    simpler, embed = get("dpl")().special_cases()[0]
    values = embed(**simpler.replace(gamma=0.7).parameters)
    assert (simpler.name, values["gamma_up"], values["gamma_down"]) == ("cgmy", 0.7, 0.7)
    simpler, embed = get("cgmy")().special_cases()[1]
    assert embed(**simpler.parameters)["alpha"] == -1


def test_nts_rejects_a_drift_that_leaves_no_variance():
    with pytest.raises(dc.InputError, match="beta"):
        dc.models.NTS(alpha=1.6, theta=0.2, beta=1.1)
