"""Plots and reports, of the results that the manual's examples compile anyway."""

import dataclasses
import functools
import io
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

import diffcdo as dc
from diffcdo.report._assumptions import pool_table
from tests.tiers import quick_only

pytestmark = pytest.mark.xdist_group("manual")
GAUSSIAN, POOL, RATES = dc.models.Gaussian(), dc.Pool.flat(0.015), dc.DiscountCurve.flat(0.03)
INPUTS = GAUSSIAN, POOL, dc.Tranches([0, 0.03], [0.03, 0.07], 5.0), RATES
MARKET, MARKUP = dc.example("itraxx-s9-5y"), "<b>$x^$</b>"


def history():
    return dc.load_history(Path(__file__).parents[1] / "data" / "history-v1.jsonl")


@functools.cache
def paths():
    return dc.simulate(dc.models.FirstPassage(), dc.Pool.flat(0.2, size=2), 1.0, RATES)


@functools.cache
def backtest():
    days = [
        dataclasses.replace(q, date=f"2009-11-{day}", index=MARKUP, **moved)
        for day in range(16, 21)
        for q in MARKET.quotes
        for moved in [{"index_spread": day * 4e-4, "running": q.running * np.log(day) / 3}]
    ]
    return dc.backtest(GAUSSIAN, dc.Market(days))


def option_fit():
    return dc.calibrate_kou_options(dc.models.Kou(), 100, [80, 100, 120], 5, 0.05, [40, 28, 17])


RESULTS = {
    "copula_density": lambda: GAUSSIAN,
    "copula_sample": lambda: np.random.default_rng(0).uniform(size=(50, 2)),
    "correlation_smile": lambda: dc.implied_correlations(MARKET),
    "correlation_surface": history,
    "deltas": lambda: dc.greeks(*INPUTS),
    "density": lambda: {MARKUP: dc.laws.Normal()},
    "error_history": history,
    "expected_loss": lambda: dc.price(*INPUTS),
    "explanation": lambda: dc.explain(*INPUTS, new_pool=POOL.scaled(1.1)),
    "fit": lambda: history().fits[0],
    "fit_errors": lambda: {MARKUP: history().fits[0]},
    "grid": lambda: dc.grid(*INPUTS, over={"rho": [0.1, 0.3], "hazard": [0.01, 0.02]}),
    "hedge_ratios": lambda: backtest()[0],
    "hedged_pnl": lambda: backtest()[0],
    "implied_volatility": option_fit,
    "loss_density": lambda: dc.loss_distribution(GAUSSIAN, POOL, 5.0, engine="lhp"),
    "loss_distribution": lambda: dc.loss_distribution(GAUSSIAN, POOL, 5.0),
    "loss_tail": lambda: dc.loss_distribution(GAUSSIAN, POOL, 5.0),
    "parameter_history": history,
    "ranking": lambda: dc.compare(MARKET, ["gaussian"]),
    "spread_paths": paths,
    "tail_dependence": lambda: {MARKUP: GAUSSIAN},
    "tails": lambda: dc.laws.Normal(),
    "variance_removed": backtest,
    "walks": paths,
}
# These draw saved results, or ones that compile little.
QUICK = [
    "copula_sample",
    "correlation_surface",
    "density",
    "error_history",
    "expected_loss",
    "fit",
    "fit_errors",
    "parameter_history",
    "tails",
]


@pytest.mark.parametrize("name", quick_only(QUICK, dc.plot.__all__))
def test_each_plot_draws_on_its_axes_and_names_a_unit(name):
    ax, draw = Figure().subplots(), getattr(dc.plot, name)
    assert draw(RESULTS[name](), ax=ax) is ax and ax.has_data()
    labels = [label for each in ax.figure.axes for label in (each.get_xlabel(), each.get_ylabel())]
    assert all(labels[:2]) and "(" in "".join(labels)
    ax.figure.savefig(io.BytesIO(), format="svg")  # fails on a name that is read as mathematics
    with pytest.raises(dc.InputError):
        draw("nothing", ax=ax)


def test_a_fit_is_drawn_in_percent():
    fit = history().fits[0]
    market, model = dc.plot.fit(fit, ax=Figure().subplots()).lines
    np.testing.assert_allclose(market.get_ydata(), 100 * fit.market_upfront)
    np.testing.assert_allclose(model.get_ydata(), 100 * fit.model_upfront)


def test_a_report_keeps_names_as_text_and_never_replaces_an_input(tmp_path):
    fit, path = history().fits[0], tmp_path / "fit.html"
    quotes = [dataclasses.replace(quote, index=MARKUP) for quote in fit.market.quotes]
    fit = dataclasses.replace(fit, market=dc.Market(quotes, str(tmp_path / "quotes.csv")))
    dc.write_report(path, fit, warnings=[MARKUP])
    page = path.read_text()
    assert "&lt;b&gt;" in page and "<b>" not in page + fit._repr_html_()
    assert "35.755" in page and str(tmp_path) not in page
    with pytest.raises(dc.InputError):
        dc.write_report(path, fit, inputs=[path])
    assert path.read_text() == page


def test_a_report_lists_each_name_as_it_was_quoted():
    types = ["par", "conventional", "upfront", "price"]
    pool = dc.Pool.from_spreads(
        [[0.01], [0.03], [0.1], [0.8]], ["5Y"], quote_type=types, coupon=0.05
    )
    assert {column.head(): column.cells() for column in pool_table(pool).columns[1:5]} == {
        "par spread 5Y (bp)": ["100", "-", "-", "-"],
        "conventional spread 5Y (bp)": ["-", "300", "-", "-"],
        "upfront 5Y (%)": ["-", "-", "10", "20"],
        "coupon (bp)": ["-", "500", "500", "500"],
    }
