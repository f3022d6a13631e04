"""Holidays against QuantLib's, and their way to everything that builds a schedule."""

import datetime as dt

import numpy as np
import pytest
import QuantLib as ql

import diffcdo as dc
from diffcdo.market import _bootstrap, _schedule
from diffcdo.market._calendars import as_calendar

from . import isda_reference as reference
from .isda_reference import CALENDARS, to_ql

DAYS = np.arange("2005", "2041", dtype="datetime64[D]").tolist()
# The buyer steps in on Juneteenth, which in New York puts off the coupon to the day after.
DATE, HOLIDAYS = "2022-06-19", "isda+new-york"
RATES, MODEL = dc.DiscountCurve.flat(0.03), dc.models.Gaussian(rho=0.3)
POOL = dc.Pool.from_spreads([0.02], ["1Y"], size=5)


@pytest.mark.parametrize("name", CALENDARS)
def test_business_days_are_quantlibs(name):
    ours, theirs = as_calendar(name), CALENDARS[name]
    assert [day for day in DAYS if ours.is_open(day) != theirs.isBusinessDay(to_ql(day))] == []


def test_new_york_opens_on_the_friday_before_a_saturday_holiday():
    ours, theirs = as_calendar("new-york"), ql.UnitedStates(ql.UnitedStates.Settlement)
    apart = [day for day in DAYS if ours.is_open(day) != theirs.isBusinessDay(to_ql(day))]
    assert len(apart) == 23
    assert all(day.weekday() == 4 and ours.is_open(day) for day in apart)


@pytest.mark.parametrize("spelling", ["New York + London", "GBLO,USNY", ["ldn", "NYC"]])
def test_spellings(spelling):
    assert dc.CDS("5Y", date=DATE, calendar=spelling).convention == "isda+new-york+london"


@pytest.mark.parametrize(
    ("terms", "cause"),
    [
        ({"calendar": "paris", "date": DATE}, "Unknown calendar"),
        ({"calendar": "london"}, "valuation date"),
        ({"calendar": "london", "date": DATE, "convention": "midpoint"}, "no payment dates"),
        ({"calendar": "london", "date": DATE, "convention": HOLIDAYS}, "another calendar"),
    ],
)
def test_a_calendar_is_never_dropped(terms, cause):
    with pytest.raises(dc.InputError, match=cause):
        dc.Tranches(0, 0.03, "5Y", **terms)


@pytest.mark.parametrize("name", ["new-york+london", "london+target", "tokyo"])
@pytest.mark.parametrize("date", ["2022-06-15", "2022-06-21", "2023-03-17", "2024-12-23"])
def test_cds_is_quantlibs_under_holidays(monkeypatch, name, date):
    monkeypatch.setattr(reference, "CALENDAR", CALENDARS[name])
    date, maturity = dt.date.fromisoformat(date), dt.date(2027, 12, 20)
    rates = reference.discount_curve(date, [3650], [np.exp(-0.3)])
    hazards = ql.FlatHazardRate(to_ql(date), ql.makeQuoteHandle(0.03), reference.ACT365)
    expected = reference.swap(date, maturity, 0.05, hazards, 0.4, rates)
    cds = dc.CDS(maturity, coupon=0.05, date=date, calendar=name)
    value = cds.price(dc.Pool.flat(0.03, 0.4, 1), RATES)
    assert value.upfront.item() == pytest.approx(expected.fairUpfront(), abs=1e-9)
    assert value.accrued.item() == pytest.approx(expected.accrualRebate().amount(), abs=1e-14)


@pytest.mark.slow
def test_prices_and_greeks_follow_the_calendar():
    plain, moved = (
        dc.Tranches(0, 1, "1Y", 0.05, date=DATE, convention=c) for c in (None, HOLIDAYS)
    )
    value = dc.price(MODEL, POOL, moved, RATES)
    assert value.par_spread.item() == pytest.approx(0.02, abs=1e-8)
    assert value.accrued.item() == pytest.approx(0.05 * 91 / 360)  # from Monday 21 March
    assert dc.price(MODEL, POOL, plain, RATES).accrued.item() == 0
    carry = dc.greeks(MODEL, POOL, moved, RATES, include=["carry"]).carry
    assert carry.item() == pytest.approx(-0.05 / 360)


@pytest.fixture
def quotes(tmp_path):
    (path := tmp_path / "quotes.csv").write_text(
        "date,maturity,tranche,upfront_pct,running_bp,index_spread_bp,rate_pct,names\n"
        "2022-06-17,2023-06-20,0-10%,5,100,200,3,5\n"
    )
    return path


@pytest.fixture
def dated_conventions(monkeypatch):
    """The conventions of the dated schedules that are built."""
    seen, build = set(), _schedule._build

    def record(maturities, date, convention, days_later):
        seen.update([convention] if date else [])
        return build(maturities, date, convention, days_later)

    _bootstrap._pillars.cache_clear()
    monkeypatch.setattr(_schedule, "_build", record)
    return seen


@pytest.mark.slow
def test_no_schedule_loses_the_calendar(quotes, dated_conventions):
    terms = {"date": DATE, "convention": HOLIDAYS}
    priced = MODEL, POOL, dc.Tranches(0, 1, "1Y", 0.05, **terms), RATES
    dc.stress(*priced)
    dc.explain(*priced, new_rates=RATES.shifted(0.001))
    dc.simulate(dc.models.get("first-passage")(), POOL, "1Y", RATES, **terms)
    dc.loss_distribution(MODEL, POOL, [1.0], RATES, **terms)
    dc.implied_correlations(dc.read_market(quotes), convention=HOLIDAYS)
    dc.compare(dc.read_market(quotes), ["gaussian"], convention=HOLIDAYS)
    assert dated_conventions == {HOLIDAYS}


@pytest.mark.slow
def test_commands_and_saved_fits_keep_the_calendar(run, quotes, tmp_path):
    fit, page = tmp_path / "fit.json", tmp_path / "fit.html"
    line = f"calibrate {quotes} --model gaussian --calendar NY --save {fit} --report {page}"
    assert run(line).status == 0
    assert dc.load_fit(fit).convention == HOLIDAYS
    assert "weekends and those of new-york" in page.read_text()
    line = f"price --fit {fit} --tranches 0-10 --maturity 2023-06-20 --json"
    priced = run(line).json
    assert priced["convention"] == HOLIDAYS
    assert priced["tranches"][0]["upfront"] == pytest.approx(0.05, abs=1e-7)
    assert run(f"{line} --calendar weekends").json["convention"] == "isda"


@pytest.mark.slow
def test_a_report_of_greeks_on_spreads_states_the_calendar(tmp_path):
    priced = MODEL, POOL, dc.Tranches(0, 1, "1Y", 0.05, date=DATE, convention=HOLIDAYS), RATES
    dc.write_report(page := tmp_path / "risk.html", dc.greeks(*priced), *priced)
    assert "weekends and those of new-york" in page.read_text()
