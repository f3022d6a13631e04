import datetime as dt

import numpy as np
import pytest
import QuantLib as ql

from diffcdo import InputError
from diffcdo.market._schedule import Schedule
from diffcdo.market.dates import (
    Tenor,
    as_date,
    as_maturity,
    coupon_dates,
    settlement_date,
    standard_maturity,
)

from .isda_reference import CALENDAR, rule, to_ql

DAYS = [dt.date(2014, 1, 1) + dt.timedelta(days) for days in range(1200)]


@pytest.mark.parametrize("tenor", ["0M", "3M", "6M", "9M", "1Y", "5Y", "10Y"])
@pytest.mark.parametrize("index", [True, False])
def test_standard_maturities_are_quantlibs(tenor, index):
    for date in DAYS:
        roll = ql.DateGeneration.CDS2015 if index else rule(date)
        expected = ql.cdsMaturity(to_ql(date), ql.Period(tenor), roll)
        if expected == ql.Date():
            with pytest.raises(InputError, match="already matured"):
                standard_maturity(date, tenor, index=index)
        else:
            assert to_ql(standard_maturity(date, tenor, index=index)) == expected


def test_cash_settles_three_business_days_later():
    for date in DAYS[:14]:
        assert to_ql(settlement_date(date)) == CALENDAR.advance(to_ql(date), 3, ql.Days)


def test_coupon_dates_move_off_weekends_and_maturity_does_not():
    found = list(map(str, coupon_dates("2009-06-19", "2010-03-20")))
    assert found == ["2009-03-20", "2009-06-22", "2009-09-21", "2009-12-21", "2010-03-20"]


@pytest.mark.parametrize(
    ("given", "meaning"),
    [
        ("5y", Tenor(months=60)),
        (" 6 Mo", Tenor(months=6)),
        ("2.5Y", Tenor(months=30)),
        ("2W", Tenor(days=14)),
        (5, 5.0),
        ("2030-12-20", dt.date(2030, 12, 20)),
        (dt.datetime(2030, 12, 20, 15), dt.date(2030, 12, 20)),
        (np.datetime64("2030-12-20", "ns"), dt.date(2030, 12, 20)),
    ],
)
def test_maturities_are_read(given, meaning):
    assert as_maturity(given) == meaning


@pytest.mark.parametrize("given", ["20/12/2030", "2030-13-01", 20301220, None, "0025-01-01"])
def test_bad_dates_are_refused(given):
    with pytest.raises(InputError):
        as_date(given)


@pytest.mark.parametrize(
    ("maturity", "options", "cause"),
    [
        (5.0, {"convention": "isda"}, "needs the valuation date"),
        ("2030-12-20", {}, "valuation date too"),
        ("2020-12-20", {"date": "2020-12-20"}, "not after"),
        ("2090-12-20", {"date": "2020-12-20"}, "over 50 years"),
        (2030, {}, "50 years"),
        (0, {}, "one day"),
        (float("nan"), {}, "not a maturity"),
        ("5", {}, "not a maturity"),
        ("1m", {"date": "2020-12-20"}, "standard tenor"),
        ([], {}, "empty"),
        (5.0, {"convention": "mid"}, "midpoint"),
        (0.5, {"days_later": 200}, "has ended"),
    ],
)
def test_bad_schedules_are_refused(maturity, options, cause):
    with pytest.raises(InputError, match=cause):
        Schedule.build(maturity, **options)


def test_default_conventions():
    date = "2025-03-28"
    assert Schedule.build("5y", date=date).convention == "isda"
    assert Schedule.build([3.0, "2030-06-20"], date=date).convention == "isda"
    assert Schedule.build(5.0, date=date).convention == "midpoint"
    assert Schedule.build("5y").convention == "midpoint"


def test_maturities_share_their_times():
    schedule = Schedule.build([5.1, 3.1, 5.1])
    np.testing.assert_allclose(schedule.times, 0.1 + np.arange(21) / 4)
    assert schedule.maturity_index.tolist() == [20, 12, 20]
    assert Schedule.build(5).times.size == 20
    assert Schedule.build(["3y", "5y", "7y", "10y"], date="2007-01-31").times.size == 40


@pytest.mark.slow
def test_shapes_depend_on_the_count_of_times_alone():
    for date in DAYS[:740]:
        for maturity in (dt.date(2016, 3, 20), date + dt.timedelta(1), date + dt.timedelta(95)):
            schedule = Schedule.build(maturity, date=date)
            assert schedule.steps.size == schedule.times.size + 1
            assert np.all(np.diff(np.asarray(schedule.times), prepend=0) > 0)
            last_day = (maturity - date).days + 1
            earned = np.asarray(schedule.coupons).sum() - np.asarray(schedule.accrued)[0]
            assert earned == pytest.approx((last_day - 1) / 360, abs=1e-14)


@pytest.mark.parametrize("convention", ["isda", "midpoint", "period-end"])
def test_a_later_view_keeps_the_maturity_through_a_roll(convention):
    later = Schedule.build("5y", date="2025-03-19", convention=convention, days_later=2)
    direct = Schedule.build("2029-12-20", date="2025-03-21", convention=convention)
    for field in ("times", "accrued", "coupons", "settlement"):
        np.testing.assert_allclose(getattr(later, field), getattr(direct, field), atol=1e-12)
