import jax
import numpy as np
import pytest
from scipy import integrate, stats
from scipy.special import ndtr, ndtri

import diffcdo as dc
from diffcdo.models import Gaussian
from tests.engines.enumeration import WEIGHTS, conditional, outcomes

LEVELS = np.array([0.01, 0.5, 0.95, 0.99, 0.9999])


def vasicek(level, rho=0.3, years=5):
    threshold = ndtri(-np.expm1(-0.02 * years))
    return 0.6 * ndtr((threshold + np.sqrt(rho) * ndtri(level)) / np.sqrt(1 - rho))


@pytest.mark.slow
def test_the_large_pool_matches_vasiceks_formula():
    def law(rho):
        return dc.loss_distribution(Gaussian(rho), dc.Pool.flat(0.02), [5, 1], engine="lhp")

    found = law(0.3)
    expected = [vasicek(LEVELS), vasicek(LEVELS, years=1)]
    np.testing.assert_allclose(found.quantile(LEVELS), expected, rtol=1e-4)
    np.testing.assert_allclose(found.cdf(expected[0])[0], LEVELS, atol=1e-5)
    shortfall = integrate.quad(vasicek, 0.99, 1)[0] / 0.01
    assert found.expected_shortfall(0.99)[0] == pytest.approx(shortfall, rel=1e-6)
    slope = jax.jit(jax.grad(lambda rho: law(rho).quantile(0.99)[0]))(0.3)
    assert slope == pytest.approx((vasicek(0.99, 0.3001) - vasicek(0.99, 0.2999)) / 2e-4, rel=1e-2)


@pytest.mark.slow
def test_the_large_pool_keeps_an_atom():
    law = dc.loss_distribution(
        dc.models.ThreeState(0.2, 0.5, 0.3), dc.Pool.flat(0.02), 5, engine="lhp"
    )
    assert law.wipeout_probability(0.6) == pytest.approx(0.3 * -np.expm1(-0.1))
    assert law.cdf(0.0) == pytest.approx(0.3 * np.exp(-0.1))


@pytest.mark.parametrize("engine", [None, "recursion", "fft", "adjusted-binomial"])
def test_independent_names_after_defaults_are_binomial(engine):
    pool = dc.Pool.flat(0.05, 0.4, 50).after_default([0, 1], recovery=0.25)
    law = dc.loss_distribution(Gaussian(0.0), pool, 2.0, engine=engine)
    count, past, each = stats.binom(48, -np.expm1(-0.1)), 0.03, 0.012
    assert law.mean == pytest.approx(past + each * count.mean())
    np.testing.assert_allclose(law.quantile(LEVELS), past + each * count.ppf(LEVELS))
    # A loss that just reaches a point wipes out the tranche below, and spares the one above.
    assert law.hit_probability(past + 5 * each) == pytest.approx(count.sf(5))
    assert law.wipeout_probability(past + 5 * each) == pytest.approx(count.sf(4))
    assert law.hit_probability(0.02) == pytest.approx(1)
    worst = count.ppf(np.linspace(0.95, 1, 200_001)[1::2]).mean()
    assert law.expected_shortfall(0.95) == pytest.approx(past + each * worst, rel=1e-4)


@pytest.mark.slow
def test_unequal_names_match_enumeration():
    hazards, recoveries = np.linspace(0.05, 0.3, 6), np.array([0.4, 0.25, 0.3, 0.1, 0.55, 0.4])
    law = dc.loss_distribution(Gaussian(0.3), dc.Pool.flat(hazards, recoveries), 1.0)
    chances = conditional(-np.expm1(-hazards), 0.3)[..., None]
    mass, sums = outcomes(chances, (1 - recoveries)[:, None] / 6)
    points = np.array([0.01, 0.11, 0.26, 0.41])
    expected = [WEIGHTS @ (mass * (sums <= point)).sum(axis=1) for point in points]
    np.testing.assert_allclose(law.cdf(points), expected, atol=1e-8)
    assert "ES 99" in str(law)


@pytest.mark.slow
def test_random_recovery_reaches_beyond_the_fixed_loss():
    model, pool = dc.models.AmraouiHitier(Gaussian(0.7)), dc.Pool.flat(0.05, 0.4, 20)
    law = dc.loss_distribution(model, pool, 1.0)
    value = dc.price(model, pool, dc.Tranches(0.6, 1, 1.0), dc.DiscountCurve.flat(0))
    senior = law.probabilities @ np.maximum(law.losses - 0.6, 0) / 0.4
    assert senior == pytest.approx(value.expected_loss.item(), rel=1e-3)
    assert senior > 1e-3


def test_bad_requests_are_refused():
    pool = dc.Pool.flat(0.02)
    with pytest.raises(dc.InputError, match="no loss distribution"):
        dc.loss_distribution(dc.models.BaseCorrelation(), pool, 5)
    with pytest.raises(dc.InputError, match="above 0"):
        dc.loss_distribution(Gaussian(), pool, [0, 5])
    with pytest.raises(dc.InputError, match="Give rates"):
        dc.loss_distribution(Gaussian(), dc.Pool.from_spreads([0.01], ["5y"]), 5)
    with pytest.raises(dc.InputError, match=r"99% is 0\.99"):
        dc.loss_distribution(Gaussian(), pool, [5, 1], engine="lhp").quantile(99)
