"""The three rules, on histories whose true hedge is known."""

import dataclasses

import numpy as np
import pytest
from scipy import stats

import diffcdo as dc
from tests.risk.backtest.histories import (
    DATES,
    GAUSSIAN,
    backtested,
    market,
    path,
    true_ratio,
    within,
)

pytestmark = pytest.mark.xdist_group("test_backtest")
MOVING = (0.2, 0.002)


def test_the_model_hedges_its_own_quotes():
    result, (spreads, rhos) = backtested(), path(0, 0)
    assert result.daily and not result.warnings
    for tranche in result:
        assert tranche.hedged_sd["model"] < 0.1 * tranche.unhedged_sd
    truth = true_ratio(DATES[-2], spreads[-2], rhos[-2], 0)
    np.testing.assert_allclose([each.delta["model"][-1] for each in result], truth, rtol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("rule", ["adjusted", "regression"])
def test_the_other_rules_find_a_correlation_that_moves_with_the_index(rule):
    result, (spreads, rhos) = backtested(*MOVING), path(*MOVING)
    truths = np.array(
        [true_ratio(*day, MOVING[0]) for day in zip(DATES, spreads, rhos, strict=True)]
    )
    # A regression finds the ratio of the days that it learnt from, and the other rule today's.
    truth = truths[-1] if rule == "adjusted" else truths.mean(axis=0)
    for tranche, ratio in zip(result, truth, strict=True):
        started = np.isfinite(tranche.delta[rule])
        assert started.tolist() == [False] * 10 + [True] * 30
        # 3-7% hardly depends on correlation. The model's delta misses its true one by less than
        # that drifts within the history, so a regression has nothing to gain there.
        if (rule, tranche.label) != ("regression", "3-7%"):
            ours, models = (tranche.hedged_pnl[each][started].std() for each in (rule, "model"))
            assert ours < 0.7 * models
        assert abs(tranche.ratio[rule] - ratio) < 2 * tranche.ratio_standard_error[rule]
    equity = result[0]
    assert abs(equity.ratio["model"] - truth[0]) > 5 * equity.ratio_standard_error[rule]


def test_the_statistics_against_scipy_and_a_plain_jackknife():
    tranche = backtested(*MOVING)[0]
    x, y = tranche.index_pnl, tranche.pnl
    assert tranche.delta["regression"][25] == pytest.approx(stats.linregress(x[:25], y[:25]).slope)
    others = [np.delete(np.arange(40), day) for day in range(40)]
    slopes = np.array([stats.linregress(x[days], y[days]).slope for days in others])
    hc3 = np.linalg.norm(slopes - tranche.hindsight_ratio)
    assert tranche.hindsight_standard_error == pytest.approx(hc3)
    hedged = tranche.hedged_pnl["model"]
    shares = np.array([1 - hedged[days].var() / y[days].var() for days in others])
    assert tranche.variance_removed["model"] == pytest.approx(1 - hedged.var() / y.var())
    error = tranche.variance_removed_standard_error["model"]
    assert error == pytest.approx(shares.std() * np.sqrt(39))


@pytest.mark.slow
def test_later_quotes_change_no_earlier_hedge():
    first, other = market(*MOVING).quotes, market().quotes
    changed = dc.Market([*first[: 4 * 15], *other[4 * 15 : 4 * 18]])
    pairs = zip(backtested(*MOVING), dc.backtest(GAUSSIAN, changed, starts=1), strict=True)
    for before, after in pairs:
        for rule, delta in after.delta.items():
            np.testing.assert_array_equal(delta[:15], before.delta[rule][:15])
            assert delta[15] != before.delta[rule][15]


@pytest.mark.slow
def test_later_dates_and_a_coupon_date_compile_nothing(compilations):
    pools = {day: dc.Pool.flat(0.01 + at / 1e4) for at, day in enumerate(DATES)}
    short, long = within(market(), DATES[:2]), within(market(), [*DATES[:2], *DATES[-8:]])
    dc.backtest("base-correlation", short, pool=pools)
    compilations.clear()
    assert dc.backtest("base-correlation", long, pool=pools).has_fits and not compilations


@pytest.mark.slow
def test_an_index_that_stands_still_teaches_nothing():
    days = within(market(0, 0.002), DATES[:13])
    still = dc.Market([dataclasses.replace(quote, index_spread=0.006) for quote in days.quotes])
    ratio = dc.backtest(GAUSSIAN, still, starts=1)[0].ratio
    assert np.isfinite(list(ratio.values())).tolist() == [True, False, False]


@pytest.mark.slow
def test_models_side_by_side_and_one_that_never_fits():
    class Broken(dc.models.AbstractScenarioModel):
        def scenarios(self, request):
            raise RuntimeError("no such economy")

    models = {"flat": GAUSSIAN, "broken": Broken()}
    found = dc.backtest(models, within(market(*MOVING), DATES[:13]), starts=1)
    flat, broken = (row for row in found.rows() if (row["attach"], row["rule"]) == (0, "model"))
    assert flat["variance_removed"] == found["flat"][0].variance_removed["model"]
    assert (flat["days"], broken["days"]) == (12, 0) and "no such economy" in str(found)
    np.testing.assert_array_equal(found["broken"][0].pnl, found["flat"][0].pnl)
    with pytest.raises(dc.InputError, match="Two models have one name"):
        dc.backtest(["gaussian", GAUSSIAN], market())


@pytest.mark.slow
def test_a_senior_quote_out_of_reach_leaves_the_junior_hedges_as_they_were():
    days = [quote for quote in within(market(), DATES[:3]).quotes if quote.detach < 1]
    days[5] = dataclasses.replace(days[5], upfront=0.3)
    result = dc.backtest("base-correlation", dc.Market(days))
    assert "2025-05-02: No base correlation fits at 15%" in result.events[0].message
    for found, flat in zip(result, backtested(), strict=False):
        np.testing.assert_allclose(found.delta["model"], flat.delta["model"][:2], rtol=1e-4)


@pytest.mark.slow
def test_the_crisis_of_2008(wild):
    result = dc.backtest("base-correlation", dc.read_market(wild / "itraxx-s8-history.csv"))
    assert "too far apart for daily figures" in result.warnings[0] and not result.daily
    assert [len(tranche.dates) for tranche in result] == [11, 10, 10, 10, 10]
    assert all(np.isfinite(tranche.hedged_pnl["model"]).all() for tranche in result)
