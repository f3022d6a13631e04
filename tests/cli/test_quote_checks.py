"""The checks of `diffcdo check`: silent on real and model quotes, and loud on planted faults."""

import dataclasses
import datetime

import numpy as np
import pytest
from scipy import stats

import diffcdo as dc
from diffcdo.market._quote_checks import check_quotes, stale_quotes


def kinds(quotes):
    return [finding.kind for finding in check_quotes(dc.Market(quotes))]


def changed(name, position, **change):
    quotes = list(dc.example(name).quotes)
    quotes[position] = dataclasses.replace(quotes[position], **change)
    return quotes


@pytest.mark.parametrize(
    "name", [n for n in dc.examples() if not n.startswith(("made-up", "simul"))]
)
def test_real_quotes_raise_no_alarm(name):
    assert kinds(dc.example(name).quotes) == []


@pytest.mark.parametrize("seed", range(12))
def test_quotes_from_a_model_raise_no_alarm(seed):
    """Large-pool Gaussian quotes, priced here, from tight to distressed markets."""
    random = np.random.default_rng(seed)
    rho, rate, recovery = random.uniform([0.02, -0.01, 0.1], [0.95, 0.08, 0.6])
    hazard, date = np.exp(random.uniform(np.log(0.002), np.log(0.2))), datetime.date(2020, 1, 1)
    factor = stats.norm.ppf((np.arange(4000) + 0.5) / 4000)[:, None]
    quotes = []
    for years in (1, 5, 10):
        times = np.arange(4 * years + 1) / 4
        threshold = stats.norm.ppf(-np.expm1(-hazard * times))
        defaults = stats.norm.cdf((threshold - np.sqrt(rho) * factor) / np.sqrt(1 - rho))

        def legs(attach, detach, defaults=defaults, times=times):
            width = detach - attach
            loss = np.clip((1 - recovery) * defaults - attach, 0, width).mean(0) / width
            gone = loss + np.clip(recovery * defaults - (1 - detach), 0, width).mean(0) / width
            discount = np.exp(-rate * times[1:])
            annuity = discount @ (1 - (gone[1:] + gone[:-1]) / 2) * 365 / 1440
            return discount @ np.diff(loss) * np.exp(rate / 8), annuity

        facts = {"index_spread": np.divide(*legs(0, 1)), "rate": rate, "recovery": recovery}
        for points in ((0, 0.03), (0.03, 0.07), (0.07, 0.15), (0.15, 0.35), (0.35, 1)):
            protection, annuity = legs(*points)
            maturity = date + datetime.timedelta(365 * years)
            quotes.append(
                dc.Quote(date, maturity, *points, protection - 0.01 * annuity, 0.01, **facts)
            )
    assert kinds(quotes) == []


def test_a_senior_tranche_that_costs_more():
    (finding,) = check_quotes(dc.Market(changed("itraxx-s3", 3, running=0.005)))
    assert finding.kind == "strike"
    assert "9-12% costs more than on 6-9%" in finding.message
    # An upfront against a spread: only the loss curves can compare them.
    assert kinds(changed("itraxx-s42", 2, running=0.04)) == ["strike"]


def test_a_longer_tranche_that_costs_less():
    quotes = [
        dataclasses.replace(q, index_spread=None) for q in changed("cdx-ig7", 14, running=2e-4)
    ]
    (finding,) = check_quotes(dc.Market(quotes))
    assert finding.kind == "maturity"
    assert "15-30%" in finding.message


@pytest.mark.parametrize("factor", [0.85, 1.15])
def test_tranches_that_do_not_add_up(factor):
    assert kinds(dc.example("itraxx-s42", index_spread=0.0058 * factor).quotes) == ["index"]


def test_stale_quotes():
    first = dc.example("itraxx-s9-5y").quotes
    later = [dataclasses.replace(quote, date="2009-11-26") for quote in first]
    moved = [dataclasses.replace(quote, upfront=quote.upfront + 1e-4) for quote in later]
    assert kinds([*first, *later]) == ["stale"]
    assert kinds([*first, *moved]) == []
    # A round senior spread may well stay where it was.
    rounded = [dataclasses.replace(quote, running=0.0048) for quote in (first[-1], later[-1])]
    assert stale_quotes(dc.Market([*first[:-1], *moved[:-1], *rounded])) == []


@pytest.mark.slow
def test_the_stale_day_of_a_real_history(run, wild):
    (warning,) = run(f"check {wild}/itraxx-s8-history.csv --json").json["warnings"]
    assert warning.startswith("2008-04-07: stale quotes? 3-6%, 6-9%, 9-12%, 12-22%")
