import dataclasses

import jax
import mpmath
import numpy as np
import pytest
from scipy import stats

import diffcdo as dc

from . import brute_force
from .markets import POINTS, RATES, assert_close, difference

Kou = dc.models.Kou


@pytest.mark.parametrize(
    ("payout", "expected"), [(0.0, [0.00049755, 0.01485248]), (0.05, [0.00062113, 0.03713720])]
)
def test_first_passage_at_the_papers_barrier(payout, expected):
    found = Kou(payout=payout).default_probability(-1.141, [1, 5], 0.05)
    np.testing.assert_allclose(found, expected, rtol=1e-5)


@pytest.mark.slow
def test_first_passage_against_mpmath_and_its_derivative():
    model, (drift, rate) = Kou(intensity=0.8, xi=2.0, sigma=0.3), (-0.02 - 0.045 + 0.8 / 5, 4.0)

    def transform(s):
        c2, c1, c0 = drift + 0.045 * rate, 0.8 + s - drift * rate, -s * rate
        companion = mpmath.matrix([[c2 / 0.045, c1 / 0.045, c0 / 0.045], [1, 0, 0], [0, 1, 0]])
        a, b = sorted(mpmath.eig(companion, right=False), key=lambda root: root.real)[1:]
        top = (rate - a) * b * mpmath.exp(-0.7 * a) + (b - rate) * a * mpmath.exp(-0.7 * b)
        return top / (rate * (b - a) * s)

    def chance(xi):
        return model.replace(xi=xi).default_probability(-0.7, [2.0, 5.0], 0.03)[0]

    expected = float(mpmath.invertlaplace(transform, 2, method="dehoog"))
    assert chance(2.0) == pytest.approx(expected, abs=1e-9)
    assert jax.jit(jax.grad(chance))(2.0) == pytest.approx(difference(chance, 2.0, 1e-3), rel=1e-5)


def test_kous_call_parity_and_the_limit_without_jumps():
    jumps = {"sigma": 0.16, "xi": 5, "up_probability": 0.4, "xi_up": 10}
    call, put, plain = dc.models.kou_option(
        100, 98, 0.5, 0.05, intensity=[1, 1, 0], put=[False, True, False], **jumps
    )
    strike, spread = 98 * np.exp(-0.025), 0.16 * np.sqrt(0.5)
    chances = stats.norm.cdf(np.log(100 / strike) / spread + np.array([0.5, -0.5]) * spread)
    assert call == pytest.approx(9.14732, abs=5e-6)
    assert call - put == pytest.approx(100 - strike, abs=1e-10)
    assert plain == pytest.approx(chances @ [100, -strike], abs=1e-10)


@pytest.mark.slow
def test_jumps_are_recovered_from_option_prices():
    strikes = np.linspace(60, 130, 8)
    prices = dc.models.kou_option(100, strikes, 5, 0.04, sigma=0.1, intensity=0.4, xi=4.5)
    fit = dc.calibrate_kou_options(Kou(), 100, strikes, 5, 0.04, prices)
    assert fit.converged and "converged" in str(fit)
    np.testing.assert_allclose([fit.model.intensity, fit.model.xi], [0.4, 4.5], rtol=1e-6)


@pytest.mark.slow
def test_the_pool_has_no_monitoring_bias():
    model = Kou(rho_jump=0.7, intensity=0.5, market_sigma=0.2)
    barrier = float(model.barrier(0.05, 1.0, RATES))
    gone = brute_force.kou(model, barrier, 0.03, 1.0, names=10, paths=40_000, steps=50)
    pool, tranches = dc.Pool.from_spreads([0.05], [1.0], size=10), (POINTS[:-1], POINTS[1:], 1.0)
    value = dc.price(model, pool, dc.Tranches(*tranches), RATES)
    assert_close(value, *brute_force.tranche_losses(gone, POINTS))


@pytest.mark.slow
def test_two_spread_groups_make_equity_riskier():
    model, points, losses = Kou(), np.array([0, 0.03]), []
    for spreads in ([0.0045, 0.0045], [0.0005, 0.0086]):
        barriers = np.repeat(model.barrier(spreads, 5.0, RATES), 60)
        gone = brute_force.kou(model, barriers, 0.03, 5.0, names=120, paths=6000, steps=20)
        losses.append(brute_force.tranche_losses(gone, points))
    (even, error), (split, _) = losses
    assert split > even + 4 * np.sqrt(2) * error


@pytest.mark.slow
def test_the_four_experiments():
    study = dc.KouStudy(maturity=2.0, size=40, engine=dc.engines.MonteCarlo(paths=1024))
    basic, *own = study.own_jumps([0.5, 0.0]).correlation
    assert basic[1] < basic[0] and basic[-1] > own[0][-1] > own[1][-1]
    assert np.ptp(own[1][:2]) < np.ptp(basic[:2]) / 3  # without common jumps the smile is flat
    early, late = study.loss_timing([0.5, 4]).correlation[1:]
    assert early[0] < late[0] and early[-1] > late[-1]
    calm, wild = study.market_dynamics([(0.05, 2.91), (0.25, 2.91)]).correlation[1:]
    assert calm[0] < basic[0] < wild[0]
    groups = study.spread_groups([0.0045, 0.0005])
    assert groups.correlation[2, 0] < basic[0]
    np.testing.assert_allclose(groups.correlation[1], basic, atol=1e-6)
    assert "spreads 45bp, 45bp" in str(groups)
    again = dataclasses.replace(study, engine=dc.engines.MonteCarlo(1, 1024)).own_jumps([])
    noise = np.hypot(again.standard_error[0], groups.standard_error[0])
    assert (np.abs(again.correlation[0] - basic) < 4 * noise).all() and (noise < 0.05).all()
