"""Implied correlations on several dates, on quotes that a known model made."""

import dataclasses
import datetime

import numpy as np
import pytest
from matplotlib.figure import Figure

import diffcdo as dc
from diffcdo.calibration._implied._flatness import _narrowest
from tests.calibration.markets import MARKET, changed

pytestmark = pytest.mark.slow
DATES, RHOS, SPREADS = ["2009-11-25", "2009-11-26", "2009-11-27"], [0.2, 0.45, 0.7], [60, 90, 120]
MODEL = dc.models.ThreeState(q_own=0.3, q_common=0.1)
HELD = {"fixed": ["q_own", "q_common"]}


@pytest.fixture(scope="module")
def market():
    quotes = []
    for date, rho, spread in zip(DATES, RHOS, SPREADS, strict=True):
        day = changed(MARKET, date=[date] * 5, index_spread=[spread / 1e4] * 5)
        fit = dc.calibrate(MODEL, day, **HELD)
        value = dc.price(MODEL.replace(rho=rho), fit.pool, fit.tranches, fit.rates)
        upfront = [*value.upfront.tolist()[:3], 0, 0]
        running = [0.05] * 3 + value.par_spread.tolist()[3:]
        quotes += changed(day, upfront=upfront, running=running).quotes
    return dc.Market(quotes)


@pytest.fixture(scope="module")
def found(market):
    return dc.implied_correlations(market, model=MODEL)


def test_a_models_quotes_are_flat_under_it_and_skewed_under_the_gaussian(market, found):
    assert [str(date) for date in found.date] == np.repeat(DATES, 5).tolist()
    np.testing.assert_allclose(found.base_correlation, np.repeat(RHOS, 5), atol=1e-6)
    flat = found.flatness()
    assert (flat[["base_range", "compound_range"]] < 1e-6).all(axis=None)
    assert (flat[["tranches", "base_solved", "compound_solved"]] == 5).all(axis=None)
    gaussian = dc.implied_correlations(market)
    skew = gaussian.base_correlation.reshape(3, 5)
    assert (np.diff(skew) > 1e-3).all()
    np.testing.assert_allclose(gaussian.flatness()["base_range"], skew[:, -1] - skew[:, 0])


def test_a_date_gives_what_it_gives_alone_also_with_its_own_curve(market):
    curves = {date: dc.DiscountCurve.flat(0.01 * i) for i, date in enumerate(DATES[:2])}
    with pytest.raises(dc.InputError, match="no curve for 2009-11-27"):
        dc.implied_correlations(market, rates=curves)
    with pytest.warns(dc.DiffcdoWarning, match="carried forward"):
        whole = dc.implied_correlations(market, model=MODEL, rates=curves, carry_forward=True)
    for i, date in enumerate(DATES):
        rates = curves[DATES[min(i, 1)]]
        alone = dc.implied_correlations(market.select(date=date), model=MODEL, rates=rates)
        assert whole.to_dict()["tranches"][5 * i : 5 * i + 5] == alone.to_dict()["tranches"]


def test_a_history_inverts_each_dates_fit_and_its_file_keeps_that(market, found, tmp_path):
    made = dc.history(MODEL, market, path=tmp_path / "history.jsonl", **HELD)
    for history in (made, dc.load_history(tmp_path / "history.jsonl")):
        surface = history.base_correlations("model")
        np.testing.assert_allclose(np.ravel(surface), found.base_correlation, atol=1e-9)
        assert history.flatness()["compound_range"].max() < 1e-6
        assert history.flatness("gaussian")["base_range"].min() > 0.01
        last = history.to_list()[-1]["tranches"][-1]
        assert last["model_base_correlation"] == pytest.approx(0.7, abs=1e-6)
    assert "Flatness under three-state" in str(made)
    assert dc.compare_histories([made]).flatness()["largest_base_range"].item() < 1e-6
    for shown, options in ((made, {"under": "model"}), (found, {})):
        ax = dc.plot.correlation_surface(shown, ax=Figure().subplots(), **options)
        np.testing.assert_allclose(ax.images[0].get_array(), np.outer(RHOS, [100] * 5), atol=1e-4)
        assert [label.get_text() for label in ax.get_yticklabels()] == DATES
    with pytest.raises(dc.InputError, match="Did you mean 'model'"):
        made.flatness("models")


def test_a_model_without_a_rho_says_so(market):
    history = dc.history(dc.models.MarshallOlkin(), market.select(date=DATES[0]))
    assert np.isnan(history[0].model_base_correlation).all()
    assert "no single parameter rho" in str(history)


def test_a_date_that_cannot_be_solved_keeps_its_rows_and_gives_its_reason(market, found):
    absurd = [*market.quotes[5:10]]  # no hazard brings a spread of 5,000bp down to 90bp so soon
    absurd[0] = dataclasses.replace(absurd[0], maturity="2012-12-20", index_spread=0.5)
    broken = dc.Market([*market.quotes[:5], *absurd, *market.quotes[10:]])
    partly = dc.implied_correlations(broken, model=MODEL)
    assert list(partly.failures) == [datetime.date(2009, 11, 26)]
    assert partly.warnings[0].startswith("2009-11-26: No implied correlations")
    expected = np.where(np.repeat([False, True, False], 5), np.nan, found.base_correlation)
    np.testing.assert_array_equal(partly.base_correlation, expected)
    assert partly.to_dict()["flatness"][1]["base_range"] is None


def test_the_range_takes_the_roots_that_lie_closest():
    assert _narrowest([[0.6], [0.1, 0.62], [0.05, 0.59], [0.61]]) == pytest.approx(0.03)
    assert np.isnan(_narrowest([[0.1, 0.6]]))


def test_the_command_takes_dated_quotes_and_a_dated_curve(run, tmp_path):
    head = "date,maturity,attach_pct,detach_pct,upfront_pct,running_bp,index_spread_bp"
    rows = [
        f"{date},2013-06-20,{100 * q.attach:g},{100 * q.detach:g},{100 * q.upfront - i:g},"
        f"{1e4 * q.running:g},{84 + i}"
        for i, date in enumerate(DATES[:2])
        for q in MARKET.quotes[:3]
    ]
    (tmp_path / "q.csv").write_text("\n".join([head, *rows]))
    points = [f"{d},{t},{1 + 3 * i}" for i, d in enumerate(DATES[:2]) for t in ("1Y", "5Y")]
    (tmp_path / "c.csv").write_text("\n".join(["date,tenor,zero_rate_pct", *points]))
    line = f"implied {tmp_path}/q.csv --curve {tmp_path}/c.csv --json"
    tranches = run(line).json["tranches"]
    assert [tranche["date"] for tranche in tranches] == np.repeat(DATES[:2], 3).tolist()
    assert tranches[3:] == run(f"{line} --date {DATES[1]}").json["tranches"]
