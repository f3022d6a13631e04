"""Each date's own names and curve."""

import dataclasses
import datetime

import numpy as np
import pytest

import diffcdo as dc
from diffcdo.market import on_dates
from tests.calibration.markets import MARKET

pytestmark = pytest.mark.xdist_group("test_calibrate")
GAUSSIAN = dc.models.Gaussian()
DATES = [datetime.date(2009, 11, day) for day in (25, 26, 27)]
QUOTES = dc.Market(
    [
        dataclasses.replace(quote, date=date, upfront=day / 100 - 0.04, index=None)
        for day, date in enumerate(DATES)
        for quote in MARKET.quotes[:1]
    ]
)
CURVES = {date: dc.DiscountCurve.flat(0.02 + day / 100) for day, date in enumerate(DATES)}


def names(spreads, labels="abcd", **more):
    return dc.Pool.from_spreads(np.array(spreads) / 1e4, "5Y", names=list(labels), **more)


POOLS = {
    DATES[0]: names([40, 60, 80, 200]),
    DATES[1]: names([300, 70, 50, 30], "dcba"),
    DATES[2]: names([20, 40, 90, 400]),
}


def test_names_are_matched_by_name():
    first = names([1, 2, 3, 4], recovery=[0.1, 0.2, 0.3, 0.4], notional=[1, 2, 3, 4])
    second = names([5, 4, 1, 3], "eDac", recovery=[0.5, 0.4, 0.1, 0.3], notional=[5, 4, 1, 3])
    _, later = on_dates(DATES[:2], pool={"2009-11-25": first, DATES[1]: second})
    assert later.pool.names == ("a", "c", "D", "e") and "no longer has 'b'" in later.notes[0]
    for values in (1e4 * later.pool.spreads[:, 0], 10 * later.pool.recovery, later.pool.notional):
        np.testing.assert_allclose(values, [1, 3, 4, 5])
    defaulted = {DATES[0]: first, DATES[1]: first.after_default(["b"])}
    assert not on_dates(DATES[:2], pool=defaulted)[1].notes


def test_a_missing_date_stops_or_is_carried_forward_and_never_back():
    curves = {date: CURVES[date] for date in DATES[::2]}
    with pytest.raises(dc.InputError, match=r"no curve for 2009-11-26.*--carry-forward"):
        dc.history(GAUSSIAN, QUOTES, rates=curves)
    assert on_dates(DATES, rates=curves, carry_forward=True)[1].rates is CURVES[DATES[0]]
    with pytest.raises(dc.InputError, match="no pool for 2009-11-25, and no earlier one"):
        on_dates(DATES, pool={DATES[1]: POOLS[DATES[1]]}, carry_forward=True)
    with pytest.raises(dc.InputError, match="The pool of 2009-11-25"):
        on_dates(DATES, pool=CURVES)


@pytest.mark.slow
def test_a_history_fits_each_dates_own_inputs_and_resumes_on_no_others(tmp_path):
    options = {"path": tmp_path / "history.jsonl", "starts": 1}
    found = dc.history(GAUSSIAN, QUOTES, pool=POOLS, rates=CURVES, **options)
    day = QUOTES.select(date=DATES[1])
    alone = dc.calibrate(GAUSSIAN, day, pool=POOLS[DATES[1]], rates=CURVES[DATES[1]], starts=1)
    assert float(found[1].fit.model.rho) == pytest.approx(float(alone.model.rho), abs=1e-7)
    assert not alone.at_bound
    loaded = dc.load_history(options["path"])
    np.testing.assert_allclose(loaded[1].fit.constituents.spreads[:, 0], [3e-3, 5e-3, 7e-3, 3e-2])
    again = dc.history(GAUSSIAN, QUOTES, pool=POOLS, rates=CURVES, **options)
    assert again.to_list() == found.to_list()
    others = {
        "its pool of 2009-11-27 differs": (POOLS | {DATES[2]: POOLS[DATES[0]]}, CURVES),
        "its rates of 2009-11-26 differs": (POOLS, CURVES | {DATES[1]: CURVES[DATES[0]]}),
        "its pool differs": (POOLS[DATES[0]], CURVES),
    }
    for message, (pool, rates) in others.items():
        with pytest.raises(dc.InputError, match=message):
            dc.history(GAUSSIAN, QUOTES, pool=pool, rates=rates, **options)


@pytest.mark.slow
def test_the_commands_read_files_with_a_date_column(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = [
        f"{date},{name},{1e4 * spread:g}"
        for date, pool in POOLS.items()
        for name, spread in zip(pool.names, np.ravel(pool.spreads), strict=True)
    ]
    (tmp_path / "names.csv").write_text("\n".join(["date,name,5Y_bp", *rows]))
    (tmp_path / "curve.csv").write_text(
        "date,tenor,zero_rate_pct\n2009-11-25,1Y,2\n2009-11-27,1Y,4\n"
    )
    rows = [
        f"{q.date},{q.maturity},0,3,{100 * q.upfront:g},500,{1e4 * q.index_spread:g}"
        for q in QUOTES.quotes
    ]
    heads = "date,maturity,attach_pct,detach_pct,upfront_pct,running_bp,index_spread_bp"
    (tmp_path / "quotes.csv").write_text("\n".join([heads, *rows]))
    line = "quotes.csv --model gaussian --starts 1 --pool names.csv --curve curve.csv --json"
    status, _, error = run(f"history {line}")
    assert status == 2 and "no curve for 2009-11-26" in error

    rates = CURVES | {DATES[1]: CURVES[DATES[0]]}
    fits = dc.history(GAUSSIAN, QUOTES, pool=POOLS, rates=rates, starts=1).fits
    days = run(f"history {line} --carry-forward").json
    rhos = [float(fit.model.rho) for fit in fits]
    assert [day["parameters"]["rho"] for day in days] == pytest.approx(rhos, abs=1e-7)
    assert "the curve of 2009-11-25 is carried forward" in days[1]["warnings"][0]

    (tranche,) = run(f"backtest {line} --carry-forward").json["tranches"]
    assert tranche["days"][0]["pnl"] == pytest.approx(0.01 - 0.05 / 360)
    assert tranche["days"][0]["delta"]["model"] > 0
    assert tranche["days"][0]["delta"]["regression"] is tranche["hedged_sd"]["regression"] is None
