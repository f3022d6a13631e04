"""Weekends, stale dates, missing quotes and wrong ones."""

import dataclasses
import datetime

import numpy as np
import pytest

import diffcdo as dc

from .test_value_at_risk import CURVES, DATES, POOLS, SPREADS, TODAY, history, pool, risk

pytestmark = [
    pytest.mark.filterwarnings("ignore:Left out "),
    pytest.mark.xdist_group("test_value_at_risk"),
]


def test_weekends_give_no_move_and_take_no_place_in_the_window():
    days = {day + datetime.timedelta(n): day for day in DATES if day.weekday() == 4 for n in (1, 2)}
    pools = POOLS | {day: POOLS[friday] for day, friday in days.items()}
    with pytest.warns(dc.DiffcdoWarning, match="Left out for a weekend: 2025-04-05, 2025-04-06"):
        found = risk(pools, window=20)
    assert found.left_out == dict.fromkeys(days, "a weekend")
    np.testing.assert_array_equal(found.gains, risk().gains)


@pytest.mark.slow
@pytest.mark.parametrize("terms", [{}, {"quote_type": "conventional", "coupon": 0.01}])
def test_quotes_that_are_refreshed_every_fourth_day(terms):
    """The rates move daily, and with them the par spreads of conventional quotes."""
    fresh = {day: pool(SPREADS[at], **terms) for at, day in enumerate(DATES) if at % 4 == 0}
    found = risk({day: fresh[DATES[at - at % 4]] for at, day in enumerate(DATES)}, level=0.8)
    assert found.left_out == {day: "stale quotes" for day in DATES if day not in fresh}
    np.testing.assert_array_equal(found.gains, risk(fresh, level=0.8).gains)


def test_stale_quotes_today_and_names_that_take_turns_are_told():
    with pytest.warns(dc.DiffcdoWarning, match=f"{TODAY} look stale"):
        risk(POOLS | {TODAY: POOLS[DATES[-2]]})
    names = np.arange(6)
    turns = {
        day: pool(SPREADS[np.maximum(at - (at + names) % 3, 0), names])
        for at, day in enumerate(DATES)
    }
    with pytest.warns(dc.DiffcdoWarning, match="67% of the names' quotes do not move"):
        risk(turns)


def test_a_name_that_spikes_is_named_and_its_date_can_be_left_out():
    wrong = POOLS | {DATES[9]: pool(SPREADS[9] * np.array([1, 1, 1.5, 1, 1, 1])[:, None])}
    with pytest.warns(dc.DiffcdoWarning, match=f"{DATES[9]}: the quote of 'C' jumps.*--leave-out"):
        risk(wrong)
    found = risk(wrong, leave_out=str(DATES[9]))
    without = risk({day: names for day, names in POOLS.items() if day != DATES[9]}, CURVES)
    assert found.left_out == {DATES[9]: "a request"}
    np.testing.assert_array_equal(found.gains, without.gains)
    assert risk(leave_out=[TODAY]).date == DATES[-2]
    for options in ({"leave_out": ["2025-04-05"]}, {"leave_out": [TODAY], "date": TODAY}):
        with pytest.raises(dc.InputError, match="left out"):
            risk(**options)


def test_a_spike_in_the_rates_or_in_quotes_that_repeat_is_named():
    with pytest.warns(dc.DiffcdoWarning, match=f"{DATES[9]}: the discount curve jumps"):
        risk(rates=CURVES | {DATES[9]: CURVES[DATES[9]].shifted(0.01)})
    spreads = SPREADS * np.where(np.arange(21) == 8, 3, 1)[:, None, None]
    pools = {day: pool(spreads[at - at % 2]) for at, day in enumerate(DATES)}
    with pytest.warns(dc.DiffcdoWarning, match=f"{DATES[8]}: the quote of 'A' jumps"):
        risk(pools)


def test_names_that_never_move_make_no_date_stale():
    with pytest.warns(dc.DiffcdoWarning, match="100% of the names' quotes do not move"):
        found = risk(dict.fromkeys(DATES, POOLS[TODAY]))
    assert not found.left_out and found.value_at_risk > 0


def refitted(change, at=2):
    """The history, with `change` made to each quote of one date."""
    days = list(history())
    quotes = (change(q) if day is days[at] else q for day in days for q in day.market.quotes)
    names = dc.read_pool("simulated-names", date="all")
    return dc.history(
        dc.models.BaseCorrelation(), dc.Market(list(filter(None, quotes))), pool=names
    )


@pytest.mark.slow
@pytest.mark.parametrize("missing", range(4))
def test_a_tranche_without_a_quote_costs_no_move(missing):
    today = history()[-1].fit
    label = today.market.quotes[missing].label
    gappy = refitted(lambda quote: None if quote.label == label else quote)
    found, whole = (dc.value_at_risk(h, today.tranches, level=0.8) for h in (gappy, history()))
    assert found.dates == whole.dates and any("tranche lacked a quote" in n for n in found.notes)
    # The tranches below it do not depend on it. Those above do, through their lower strikes.
    np.testing.assert_allclose(found.gains[:, :missing], whole.gains[:, :missing], atol=1e-9)
    above = slice(missing + 1, 3)
    np.testing.assert_allclose(found.gains[:, above], whole.gains[:, above], rtol=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("missing", range(2))
def test_a_junior_tranche_without_a_quote_today(missing):
    today = history()[-1].fit
    label, held = today.market.quotes[missing].label, np.arange(3) != missing
    gappy = refitted(lambda quote: None if quote.label == label else quote, at=-1)
    with pytest.warns(dc.DiffcdoWarning, match=f"no quote on {today.date}"):
        found = dc.value_at_risk(gappy, today.tranches, level=0.8)
    whole = dc.value_at_risk(history(), today.tranches, level=0.8)
    np.testing.assert_allclose(found.gains[:, :3][:, held], whole.gains[:, :3][:, held], rtol=0.03)


@pytest.mark.slow
def test_a_date_that_check_finds_inconsistent_is_named(run):
    wrong = refitted(lambda q: dataclasses.replace(q, upfront=0.05) if q.detach == 1 else q)
    date, tranches = wrong[2].date, wrong[-1].fit.tranches
    with pytest.warns(dc.DiffcdoWarning, match=f"{date}: .*(arbitrage|add up).*--leave-out"):
        dc.value_at_risk(wrong, tranches, level=0.6)
    found = dc.value_at_risk(wrong, tranches, level=0.6, leave_out=[date])
    line = f"value-at-risk simulated-quotes --pool simulated-names --date {wrong[-1].date}"
    data = run(f"{line} --level 60% --leave-out {date} --json").json
    assert data["left_out"] == [{"date": str(date), "reason": "a request"}]
    assert data["value_at_risk"] == pytest.approx(found.value_at_risk, rel=1e-6)


@pytest.mark.slow
def test_a_book_on_another_index_is_refused():
    equity = dc.Position("a", 0, 0.05, "2030-06-20", 0.01, 1, "buy", index_name="iTraxx S43")
    with pytest.raises(dc.InputError, match=r"'iTraxx S43'.*'Simulated index'"):
        dc.value_at_risk(history(), dc.Book([equity]), level=0.8)
