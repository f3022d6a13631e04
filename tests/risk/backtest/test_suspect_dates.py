"""A backtest repeats what `check` finds, and can do without a date."""

import dataclasses
import datetime

import numpy as np
import pytest

import diffcdo as dc
from diffcdo.market import check_quotes

from .histories import DATES, GAUSSIAN, market, within

pytestmark = pytest.mark.xdist_group("test_backtest")


def planted(days, attach, rise):
    def changed(quote):
        is_wrong = quote.date in days and quote.attach == attach
        return dataclasses.replace(quote, upfront=quote.upfront + rise * is_wrong)

    return dc.Market(list(map(changed, within(market(), DATES[:14]).quotes)))


def usual_move():
    return np.abs(np.diff([q.upfront for q in market().quotes if q.attach == 0.03])).mean()


@pytest.mark.parametrize("days", [DATES[6:7], DATES[6:8]])
@pytest.mark.parametrize("times", [10, -10])
def test_a_quote_that_jumps_and_comes_back_is_found(days, times):
    found = check_quotes(planted(days, 0.03, times * usual_move()))
    assert [finding.date for finding in found if finding.kind == "spike"] == days


def test_ordinary_moves_and_a_jump_that_stays_are_no_spikes():
    for quotes in (market(), planted(DATES[6:], 0.03, 0.05), dc.example("simulated-quotes")):
        assert "spike" not in {finding.kind for finding in check_quotes(quotes)}


@pytest.mark.parametrize(("away", "found"), [(1, 1), (2, 0)])
def test_in_monthly_quotes_only_a_lone_one_is_a_spike(away, found):
    months = {day: DATES[0] + datetime.timedelta(30 * at) for at, day in enumerate(DATES[:14])}
    daily = planted(DATES[6 : 6 + away], 0.03, 10 * usual_move()).quotes
    monthly = dc.Market([dataclasses.replace(quote, date=months[quote.date]) for quote in daily])
    assert [finding.kind for finding in check_quotes(monthly)].count("spike") == found


@pytest.mark.slow
@pytest.mark.parametrize(("attach", "finding"), [(0.03, "jumps by"), (0.15, "do not add up")])
def test_the_finding_is_repeated_and_its_date_can_be_left_out(attach, finding):
    wrong = planted([DATES[6]], attach, 0.03)
    used = dc.backtest(GAUSSIAN, wrong, starts=1)
    assert {event.date for event in used.events if event.kind == "suspect"} == {DATES[6]}
    assert finding in str(used) and "--leave-out" in str(used)
    found = dc.backtest(GAUSSIAN, wrong, starts=1, leave_out=DATES[6])
    clean = dc.backtest(GAUSSIAN, within(wrong, {*DATES} - {DATES[6]}), starts=1)
    assert found.to_dict()["tranches"] == clean.to_dict()["tranches"]
    assert f"{DATES[6]}: left out on request." in found.warnings


def test_the_command_takes_the_dates(run):
    status, _, error = run(
        "backtest simulated-quotes --model gaussian --leave-out 2025-04-02,2025-04-05"
    )
    assert status == 2 and "no market for 2025-04-05" in error
