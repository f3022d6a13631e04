"""The tables over a history, against figures worked out from prices."""

import dataclasses
import runpy
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

import diffcdo as dc

pytestmark = pytest.mark.slow
SCRIPTS = Path(__file__).parents[2] / "scripts"
DATES = ["2007-10-23", "2007-11-02", "2007-11-09"]
RHOS, SPREADS = [0.2, 0.35, 0.3], [0.004, 0.005, 0.006]
# The model's quote over the market's, by date: the equity upfront, then two spreads.
RATIOS = np.array([[1, 1.25, 0.5], [1, 2.0, 0.8], [1, 0.9, 1.1]])


@pytest.fixture(scope="module")
def market():
    """Quotes that stand in known ratios to a Gaussian copula's."""
    quotes = []
    for date, rho, spread, ratios in zip(DATES, RHOS, SPREADS, RATIOS, strict=True):
        terms = {"index_spread": spread, "rate": 0.03}
        day = [
            dc.Quote(date, "2009-12-20", low, high, 0.1, 0.05, **terms)
            for low, high in ((0, 0.03), (0.03, 0.06), (0.06, 0.1))
        ]
        fit = dc.calibrate(dc.models.Gaussian(rho), dc.Market(day), fixed=["rho"], engine="lhp")
        quotes.append(dataclasses.replace(day[0], upfront=fit.model_upfront[0]))
        for quote, par, ratio in list(zip(day, fit.protection / fit.annuity, ratios, strict=True))[
            1:
        ]:
            quotes.append(dataclasses.replace(quote, upfront=0.0, running=par / ratio))
    return dc.Market(quotes)


@pytest.fixture(scope="module")
def history(market):
    options = {"objective": "relative", "match_equity": True, "engine": "lhp"}
    return dc.history(dc.models.Gaussian(), market, **options)


def changed(history, position, **fields):
    days = list(history.days)
    days[position] = dataclasses.replace(days[position], **fields)
    return dataclasses.replace(history, days=tuple(days))


def test_ratios_ranges_and_errors_by_period(history):
    found = dc.compare_histories([history], periods={"late": ("2007-11-02", None)})
    errors = np.sqrt(np.mean((RATIOS - 1) ** 2, axis=1))
    np.testing.assert_allclose(found.relative_rmse()["gaussian"], errors, rtol=1e-6)
    np.testing.assert_allclose(
        found.ratios(),
        [[1, 1, 0], [0.9, 2, 1], [0.5, 1.1, 0.5], [1, 1, 0], [0.9, 2, 1], [0.8, 1.1, 0.2]],
        atol=1e-6,
    )
    assert found.ratios().index[-1] == ("late", "gaussian", "6-10%")
    np.testing.assert_allclose(
        found.parameter_ranges(), [[0.2, 0.35, 0, 0], [0.3, 0.35, 0, 0]], 1e-6
    )
    summary = found.to_frame()
    np.testing.assert_allclose(
        summary["mean_relative_rmse"], [errors.mean(), errors[1:].mean()], 1e-6
    )
    assert list(summary["dates"]) == [3, 2] and "late, 2007-11-02 to 2007-11-09" in str(found)
    (line,) = dc.plot.error_history(found, ax=Figure().subplots()).lines
    np.testing.assert_allclose(line.get_ydata(), 100 * errors, rtol=1e-6)


def test_failed_and_unconverged_dates_are_named(history):
    doubtful = dataclasses.replace(history[2].fit, converged=False)
    worse = changed(changed(history, 0, fit=None, error="No root."), 2, fit=doubtful)
    found = dc.compare_histories({"a": history, "<b>": worse}, periods={"first": (None, DATES[0])})
    assert list(found.to_frame()["fitted"]) == [3, 2, 1, 0]
    assert np.isnan(found.relative_rmse()["<b>"].iloc[0])
    assert "no fit on 2007-10-23, which its figures omit: No root." in str(found)
    assert "NOT CONVERGED on 2007-11-09" in str(found) and "<b>" not in found._repr_html_()


def test_maturities_are_told_apart(history):
    def doubled(day):
        later = [dataclasses.replace(q, maturity="2012-12-20") for q in day.market.quotes]
        market = dc.Market([*day.market.quotes, *later])
        legs = {
            "protection": np.tile(day.fit.protection, 2),
            "annuity": np.tile(day.fit.annuity, 2),
        }
        fit = dataclasses.replace(day.fit, market=market, **legs)
        return dataclasses.replace(day, market=market, fit=fit)

    found = dc.compare_histories([dc.History("two", tuple(map(doubled, history)))]).ratios()
    assert len(found) == 6 and found.index[3][2] == "0-3% to 2012-12-20"


def test_what_cannot_be_compared_is_refused(history):
    for histories, periods, message in [
        ([], None, "no history"),
        (["gaussian"], None, "diffcdo.history"),
        ([history, history], None, "keys label"),
        ({"a": history, "b": dc.History("b", history.days[:2])}, None, "first on 2007-11-09"),
        (history, {"x": ("2008-01-01", "2008-02-01")}, "holds no date"),
        (history, {"x": "2008-01-01"}, "first and its last"),
        (history, [("2007-01-01", None)], "as a dict"),
        (history, {"all dates": (None, None)}, "Rename"),
    ]:
        with pytest.raises(dc.InputError, match=message):
            dc.compare_histories(histories, periods=periods)


def test_the_script_goes_from_a_file_to_tables_and_a_plot(market, history, tmp_path, capsys):
    script = runpy.run_path(str(SCRIPTS / "histories.py"))
    for name in ("double-t", "sts"):  # slow to compile
        del script["STUDIES"]["schmitz"][name]
    lines = [
        f"{q.date},{q.maturity},{100 * q.attach:g},{100 * q.detach:g},{100 * q.upfront:.10f},"
        f"{1e4 * q.running:.10f},{1e4 * q.index_spread:g},3"
        for q in market.quotes
    ]
    head = "date,maturity,attach_pct,detach_pct,upfront_pct,running_bp,index_spread_bp,rate_pct"
    (tmp_path / "quotes.csv").write_text("\n".join([head, *lines]))
    arguments = ["schmitz", str(tmp_path / "quotes.csv"), "--folder", str(tmp_path / "out")]
    found = script["main"]([*arguments, "--period", "late", *DATES[1:]])
    expected = dc.compare_histories([history]).relative_rmse()
    np.testing.assert_allclose(found.relative_rmse(), expected, rtol=1e-6)
    assert "late, 2007-11-02" in capsys.readouterr().out
    assert (tmp_path / "out" / "schmitz-errors.png").exists()


def test_basagas_terms_give_the_printed_gaussian_rows():
    table = runpy.run_path(str(SCRIPTS / "basaga.py"))["main"](["--models", "gaussian"])
    for example, within in (("cdx-ig13", 0.02), ("itraxx-s9-5y", 0.1)):
        ours, printed = table.loc["gaussian", [example, f"{example}, printed"]]
        assert ours == pytest.approx(printed, abs=within)


@pytest.mark.parametrize(
    ("example", "printed", "within"),
    [
        ("cdx-ig13", [0.3655, 0.5071, 0.0680, 0.1324, 0.2231], 0.002),
        ("itraxx-s9-5y", [0.4550, 0.7697, 0.0584, 0.0983, 0.1716], 0.006),
    ],
)
def test_basagas_terms_give_the_printed_compound_correlations(example, printed, within):
    script = runpy.run_path(str(SCRIPTS / "basaga.py"))
    market = script["on_the_papers_terms"](example)
    implied = dc.implied_correlations(market, convention=script["CONVENTION"])
    np.testing.assert_allclose(list(map(min, implied.compound_correlations)), printed, atol=within)
