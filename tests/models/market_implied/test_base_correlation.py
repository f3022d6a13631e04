import jax
import numpy as np
import pytest

import diffcdo as dc
from diffcdo.models import BaseCorrelation, Gaussian

RATES, POOL = dc.DiscountCurve.flat(0.03), dc.Pool.flat(0.015)
STRIKES = np.array([0.03, 0.07, 0.1, 0.15, 0.3])
SKEW = BaseCorrelation([0.2, 0.3, 0.36, 0.44, 0.6], STRIKES)
EDGES = np.concatenate([np.arange(0, 0.4, 0.005), [0.4, 0.5, 0.6, 1]]).round(6)
THIN = dc.Tranches(EDGES[:-1], EDGES[1:], 5.0)


@jax.jit
def thin_losses(model, pool=POOL):
    return dc.price(model, pool, THIN, RATES).expected_loss_curve


def equity_losses(model, pool=POOL):
    """The expected loss of 0 to each edge, as a share of the pool: `[edge, date]`."""
    layers = np.diff(EDGES)[:, None] * thin_losses(model, pool)
    return np.concatenate([np.zeros((1, 20)), layers.cumsum(axis=0)])


def test_each_strike_is_gaussian_at_its_own_correlation():
    for rho, edge in zip(SKEW.rho, np.searchsorted(EDGES, STRIKES), strict=True):
        expected = equity_losses(Gaussian(rho))[edge]
        np.testing.assert_allclose(equity_losses(SKEW)[edge], expected, atol=1e-12)


def test_a_flat_curve_is_the_gaussian_copula_at_every_strike():
    flat = SKEW.replace(rho=np.full(5, 0.35))
    np.testing.assert_allclose(thin_losses(flat), thin_losses(Gaussian(0.35)), atol=1e-7)


def test_below_the_first_strike_its_correlation_holds():
    np.testing.assert_allclose(thin_losses(SKEW)[:6, -1], thin_losses(Gaussian(0.2))[:6, -1])


def test_thin_tranches_are_free_of_arbitrage_wherever_the_strikes_are():
    generator, checked = np.random.default_rng(0), 0
    knots = np.searchsorted(EDGES, [0, *STRIKES, 0.6])
    for _ in range(25):
        model = SKEW.replace(
            rho=generator.uniform(0.05, 0.4) + generator.uniform(0, 0.11, 5).cumsum()
        )
        pool = dc.Pool.flat(generator.uniform(0.003, 0.08))
        slopes = np.diff(equity_losses(model, pool)[knots], axis=0) / np.diff(EDGES[knots])[:, None]
        allowed = (np.diff(slopes, axis=0, append=0) <= 0).all(axis=0)
        losses = np.asarray(thin_losses(model, pool))[:, allowed]
        assert (np.diff(losses, axis=0, prepend=1, append=0) <= 1e-7).all()
        checked += allowed.sum()
    assert checked > 200


@pytest.mark.slow
def test_correlations_that_force_an_arbitrage_give_a_warning():
    steep = SKEW.replace(rho=[0.1, 0.2, 0.6, 0.62, 0.64])
    with pytest.warns(dc.DiffcdoWarning) as caught:
        dc.price(steep, POOL, THIN, RATES)
    assert any("is negative" in str(each.message) for each in caught)


@pytest.mark.slow
def test_correlation_is_linear_in_time_and_flat_outside():
    surface = BaseCorrelation([[0.2, 0.4], [0.3, 0.5]], [0.03, 0.15], years=[2, 4])
    for date, rho in ((3, 0.2), (11, 0.25), (19, 0.3)):
        assert equity_losses(surface)[6, date] == pytest.approx(
            equity_losses(Gaussian(rho))[6, date]
        )


@pytest.mark.slow
def test_derivatives_match_finite_differences():
    tranches = dc.Tranches([0.03, 0.05], [0.07, 0.12], 5.0)

    @jax.jit
    def upfront(x):
        return dc.price(SKEW.replace(rho=x[:5]), dc.Pool.flat(x[5]), tranches, RATES).upfront

    at = np.append(SKEW.rho, 0.015)
    expected = [(upfront(at + h) - upfront(at - h)) / 2e-6 for h in 1e-6 * np.eye(6)]
    np.testing.assert_allclose(jax.jacrev(upfront)(at).T, expected, rtol=1e-5, atol=1e-5)


@pytest.mark.slow
def test_a_seasoned_pool_keeps_each_strike_with_its_correlation():
    pool = POOL.after_default(range(8), recovery=0.3)
    tranches = dc.Tranches([0, 0], [0.07, 0.15], 5.0)
    upfront = jax.jit(lambda model: dc.price(model, pool, tranches, RATES).upfront)
    expected = [upfront(Gaussian(0.3))[0], upfront(Gaussian(0.44))[1]]
    np.testing.assert_allclose(upfront(SKEW), expected, atol=1e-10)


@pytest.mark.slow
def test_the_ratio_rule_scales_strikes_by_expected_loss():
    mapped = dc.map_base_correlation(SKEW, POOL, dc.Pool.flat(0.02, 0.3), rule="ratio")
    ratio = 0.7 * np.expm1(-0.1) / (0.6 * np.expm1(-0.075))
    np.testing.assert_allclose(mapped.detach, STRIKES * ratio)
    np.testing.assert_array_equal(mapped.rho, SKEW.rho)


@pytest.mark.slow
def test_the_share_rule_keeps_each_equity_tranches_share_of_expected_loss():
    @jax.jit
    def share(rho, pool, strike):
        tranches = dc.Tranches(np.zeros(2), [strike, 1.0], 5.0)
        loss = dc.price(Gaussian(rho), pool, tranches, RATES).expected_loss
        return strike * loss[0] / loss[1]

    def strikes(hazard):
        return dc.map_base_correlation(SKEW, POOL, dc.Pool.flat(hazard, 0.3)).detach

    for rho, old, new in zip(SKEW.rho, STRIKES, strikes(0.03), strict=True):
        assert share(rho, dc.Pool.flat(0.03, 0.3), new) == pytest.approx(
            share(rho, POOL, old).item()
        )
    np.testing.assert_allclose(dc.map_base_correlation(SKEW, POOL, POOL).detach, STRIKES, atol=1e-9)
    expected = (strikes(0.03 + 1e-7) - strikes(0.03 - 1e-7)) / 2e-7
    np.testing.assert_allclose(jax.jacfwd(strikes)(0.03), expected, rtol=1e-4)


def test_bad_curves_are_refused():
    with pytest.raises(dc.InputError, match="one rho for each point"):
        BaseCorrelation([0.2, 0.3])
    with pytest.raises(dc.InputError, match="must rise"):
        BaseCorrelation([0.2, 0.3], [0.07, 0.03])
    with pytest.raises(dc.InputError, match="Unknown mapping rule"):
        dc.map_base_correlation(SKEW, POOL, POOL, rule="atm")
