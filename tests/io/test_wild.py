"""Other people's files, against the readings that their own sources state."""

import datetime

import pytest

import diffcdo as dc
from diffcdo.io._reading import read


@pytest.mark.parametrize(
    ("file", "size", "tenors", "name", "five_year", "notional"),
    [
        ("cdx-ig7-names.csv", 125, 4, "ACE", 24.44, 1),
        ("cdx-ig45-names.csv", 125, 8, "Advanced Micro D", 44.53, 2e6),
        ("cdx-hy21-names.csv", 97, 8, "Name 1", 187, 1),
        ("itraxx-2022-names.csv", 125, 1, "Credit Suisse Group AG", 407.5664, 1),
        ("itraxx-2022-names.xlsx", 125, 1, "Credit Suisse Group AG", 407.5664, 1),
    ],
)
def test_pools_need_no_options(wild, file, size, tenors, name, five_year, notional):
    reading = read(wild / file)
    first = reading.rows[0]
    assert (reading.kind, len(reading.rows), len(first["spreads"])) == ("pool", size, tenors)
    assert (first["name"], first["recovery"], first["notional"]) == (name, 0.4, notional)
    assert 1e4 * first["spreads"]["5Y"] == pytest.approx(five_year)


def test_curve_needs_no_options(wild):
    rows = read(wild / "usd-ois.csv").rows
    assert (len(rows), rows[0]) == (32, {"tenor": "1W", "par_rate": 0.038927})


def test_tranches_across(wild):
    path = wild / "cdx-ig45-quotes.csv"
    with pytest.raises(dc.InputError, match=r"--date, and --coupon"):
        dc.read_market(path)
    with pytest.warns(dc.DiffcdoWarning, match="0-100%"):
        market = dc.read_market(path, date="2025-11-19", coupon=0.01)
    quotes = market.select(maturity="2030-12-20").quotes
    assert len(market) == 30
    assert {quote.index_spread for quote in quotes} == {0.00548686}
    assert [quote.upfront for quote in quotes] == [0.30086765, 0.05954627, 0, 0, 0]
    assert [quote.running for quote in quotes] == [0.01, 0.01, 0.012182, 0.006147, 0.002414]


def test_maturities_across(wild):
    path = wild / "itraxx-2022-quotes.xlsx"
    with pytest.raises(dc.InputError, match=r"--date, and --upfront.*--coupon"):
        dc.read_market(path)
    market = dc.read_market(path, date="2022-12-05", upfront="0-3,3-6", coupon=0.01, rate=0.026)
    assert market.maturities == (datetime.date(2027, 12, 20),)
    assert [(quote.upfront, quote.running, quote.index_spread) for quote in market.quotes] == [
        (0.43961, 0.01, 0.0087561),
        (0.11689, 0.01, 0.0087561),
        (0, 0.019152, 0.0087561),
        (0, 0.0038995, 0.0087561),
    ]


def test_history(wild):
    market = dc.read_market(wild / "itraxx-s8-history.csv")
    assert (len(market), len(market.dates)) == (60, 12)
