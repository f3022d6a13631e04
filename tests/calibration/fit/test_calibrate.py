import numpy as np
import optax
import pytest
from scipy import optimize

import diffcdo as dc
from tests.calibration.markets import MARKET, changed, reprice
from tests.tiers import quick_only


def test_a_fit_reprices_and_prints():
    fit = dc.calibrate(dc.models.ThreeState(), MARKET)
    errors = reprice(fit).upfront - np.array([quote.upfront for quote in MARKET.quotes])
    assert fit.mae == pytest.approx(np.abs(errors).mean(), abs=1e-12)
    assert "35.755" in str(fit) and "converged" in str(fit)
    assert fit.to_frame().loc["0-3%", "market_upfront"] == pytest.approx(0.35755)


@pytest.mark.parametrize("objective", quick_only(["mae"], ["mae", "rmse", "relative", "bid-ask"]))
@pytest.mark.parametrize("match_equity", [False, True])
def test_scipy_cannot_improve_on_any_objective(objective, match_equity):
    upfront, running = (
        np.array([getattr(q, k) for q in MARKET.quotes]) for k in ("upfront", "running")
    )
    in_points = upfront != 0
    sides = {
        f"{leg}_{side}": [
            value + sign * half if use else None for value, use in zip(mid, used, strict=True)
        ]
        for leg, mid, used, half in (
            ("upfront", upfront, in_points, 0.002),
            ("running", running, ~in_points, 2e-4),
        )
        for side, sign in (("bid", -1), ("ask", 1))
    }
    market = changed(MARKET, **sides)
    fit = dc.calibrate(
        dc.models.ThreeState(), market, objective=objective, match_equity=match_equity
    )

    def loss_and_equity_error(values):
        value = reprice(fit, dc.models.ThreeState(*np.clip(values, 0, 1)))
        in_upfront, in_spread = value.upfront - upfront, value.par_spread - running
        errors = {
            "relative": np.where(in_points, in_upfront, in_spread)
            / np.where(in_points, upfront, running),
            "bid-ask": np.where(in_points, in_upfront / 0.004, in_spread / 4e-4),
        }.get(objective, np.asarray(in_upfront))[int(match_equity) :]
        loss = np.abs(errors).mean() if objective == "mae" else np.sqrt(np.mean(errors**2))
        return loss, float(in_upfront[0]) * match_equity

    ours = [float(value) for value in fit.model.parameters.values()]
    loss, equity_error = loss_and_equity_error(ours)
    assert fit.converged and abs(equity_error) < 1e-8
    assert fit.objective_value == pytest.approx(loss, rel=1e-8)
    penalised = lambda x: np.abs(loss_and_equity_error(x)) @ [1, 3000 * loss]  # noqa: E731
    theirs = optimize.minimize(penalised, ours, method="Nelder-Mead", options={"maxfev": 150})
    assert theirs.fun > 0.998 * loss


@pytest.mark.slow
@pytest.mark.parametrize(
    "name, optimiser, objective",
    [("three-state", "adam", "mae"), ("gaussian", optax.lbfgs(), "rmse")],
)
def test_optax_optimisers_reach_the_same_fit(name, optimiser, objective):
    default, other = (
        dc.calibrate(dc.models.get(name)(), MARKET, objective=objective, optimiser=choice, starts=1)
        for choice in (None, optimiser)
    )
    assert other.converged
    assert other.objective_value == pytest.approx(default.objective_value, rel=0.02)


@pytest.mark.parametrize("options", [{"max_steps": 1}, {"optimiser": optax.sgd(1e-7)}])
def test_a_fit_that_stops_short_says_so(options):
    fit = dc.calibrate(dc.models.ThreeState(rho=0.05), MARKET, starts=1, **options)
    assert not fit.converged
    assert "NOT CONVERGED" in str(fit) and "did not converge" in fit.warnings[0]


@pytest.mark.slow
def test_fixed_parameters_stay_and_bound_the_others():
    fit = dc.calibrate(dc.models.NIG(), MARKET, fixed={"beta": -1.5})
    assert fit.model.beta == -1.5 and fit.model.alpha > 1.5
    assert fit.free == ("rho", "alpha")


def test_with_everything_fixed_a_fit_is_a_price():
    fit = dc.calibrate(dc.models.Gaussian(rho=0.2), MARKET, fixed=["rho"])
    assert fit.converged
    np.testing.assert_allclose(fit.model_upfront, reprice(fit).upfront, atol=1e-12)


@pytest.mark.slow
def test_a_blank_index_spread_is_recovered():
    market = dc.example("cdx-ig13")
    known = dc.calibrate(dc.models.Gaussian(), market)
    pool = dc.Pool.from_spreads([0.013], market.maturities)
    truth = dc.price(dc.models.Gaussian(rho=0.45), pool, known.tranches, known.rates)
    blank = dict.fromkeys(("upfront_bid", "upfront_ask"), [None] * 5)
    fit = dc.calibrate(dc.models.Gaussian(), changed(market, upfront=truth.upfront, **blank))
    assert list(fit.index_spreads.values()) == pytest.approx([0.013], rel=1e-6)
    assert fit.model.rho == pytest.approx(0.45, rel=1e-6)
    assert any("fitted at 130.00bp" in warning for warning in fit.warnings)
    np.testing.assert_allclose(reprice(fit).upfront, truth.upfront, atol=1e-8)


def test_a_parameter_at_its_bound_is_named():
    equity_too_dear = changed(MARKET, upfront=[0.9, 0, 0, 0, 0], weight=[1, 0, 0, 0, 0])
    fit = dc.calibrate(dc.models.Gaussian(), equity_too_dear)
    assert fit.converged and fit.at_bound == ("rho",) and fit.model.rho < 1e-3
    unmatched = dc.calibrate(dc.models.Gaussian(), equity_too_dear, match_equity=True)
    assert not unmatched.converged and "misses an equity quote" in unmatched.warnings[0]


def test_too_few_quotes_leave_parameters_unidentified():
    fit = dc.calibrate(dc.models.ThreeState(), changed(MARKET, weight=[0, 1, 0, 0, 0]))
    assert abs(fit.errors[1]) < 1e-8
    assert set(fit.unidentified) == {"rho", "q_own", "q_common"}
    assert fit.to_dict()["uncertainty"]["rho"] is None


def test_uncertainty_is_the_half_bid_ask_over_the_slope():
    quotes = {"upfront_bid": [0.35, *[None] * 4], "upfront_ask": [0.36, *[None] * 4]}
    fit = dc.calibrate(dc.models.Gaussian(), changed(MARKET, weight=[1, 0, 0, 0, 0], **quotes))
    up, down = (reprice(fit, fit.model.replace(rho=fit.model.rho + h)) for h in (1e-5, -1e-5))
    slope = (up.upfront[0] - down.upfront[0]) / 2e-5
    assert fit.uncertainty["rho"] == pytest.approx(0.005 / abs(float(slope)), rel=1e-5)


@pytest.mark.slow
def test_a_joint_fit_keeps_the_index_at_every_maturity():
    market = dc.example("cdx-ig7")
    fit = dc.calibrate(dc.models.Gaussian(), market)
    index = dc.CDS(market.maturities, 0.01, date=fit.date, index=True).price(fit.pool, fit.rates)
    np.testing.assert_allclose(index.par_spread, [31.37e-4, 43.53e-4, 55.81e-4], rtol=1e-8)
    assert fit.converged and len(fit.errors) == 15


def test_new_quotes_starts_and_objectives_never_recompile(compilations):
    dc.calibrate(dc.models.ThreeState(), MARKET, objective="rmse")
    compilations.clear()
    moved = changed(MARKET, upfront=[0.3, -0.02, -0.09, 0, 0], index_spread=[0.008] * 5)
    for objective in ("mae", "relative"):
        assert dc.calibrate(dc.models.ThreeState(rho=0.6), moved, objective=objective).converged
    assert not compilations


@pytest.mark.parametrize(
    "market, options, message",
    [
        (MARKET, {"objective": "rms"}, "Did you mean 'rmse'"),
        (MARKET, {"objective": "bid-ask"}, "lacks a bid"),
        (MARKET, {"fixed": ["roh"]}, "Did you mean 'rho'"),
        (MARKET, {"fixed": {"rho": 2}}, "outside its domain"),
        (MARKET, {"fixed": ["rho"], "free": ["rho"]}, "both fixed and free"),
        (MARKET, {"starts": 0}, "starts is 0"),
        (MARKET, {"optimiser": "newton"}, "not an optax optimiser"),
        (changed(MARKET, rate=[None] * 5), {}, "--rate"),
        (changed(MARKET, index_spread=[0.008, *[0.009] * 4]), {}, "disagree on index spread"),
        (dc.Market(MARKET.quotes[1:]), {"match_equity": True}, "no equity"),
        (dc.example("itraxx-2005-2025"), {}, "--date"),
    ],
)
def test_bad_requests(market, options, message):
    with pytest.raises(dc.InputError, match=message):
        dc.calibrate(dc.models.Gaussian(), market, **options)
