"""A saved fit with a book on another market, and with names that are not scaled to its index."""

import csv

import numpy as np
import pytest

import diffcdo as dc

DATE, ENDS, RATES = "2025-03-28", ["2025-12-20", "2026-06-20"], dc.DiscountCurve.flat(0.03)
INDEX, STRIKES = "CDX.NA.IG.43", [0, 0.1, 0.3]
PRICE = f"price --fit fit.json --tranches 0-10,10-30 --maturity {ENDS[1]} --coupon 500bp --json"
pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:The pool has 8 live names")]


def names(prefix, step):
    rows = (f"{prefix}{i},{150 + step * i},{200 + step * i},3\n" for i in range(8))
    return "name,1Y,3Y,bucket\n" + "".join(rows)


@pytest.fixture
def fit(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "names.csv").write_text(names("N", 40))
    (tmp_path / "bespoke.csv").write_text(names("B", 25))
    own, levels, quotes = dc.read_pool("names.csv"), [0.022, 0.025], []
    pool = own.match_index(levels, ENDS, RATES, date=DATE)
    model = dc.models.BaseCorrelation([0.3, 0.45], STRIKES[1:])
    for end, level in zip(ENDS, levels, strict=True):
        tranches = dc.Tranches(STRIKES[:-1], STRIKES[1:], end, 0.05, date=DATE)
        rows = zip(
            STRIKES, STRIKES[1:], dc.price(model, pool, tranches, RATES).upfront, strict=False
        )
        quotes += [dc.Quote(DATE, end, *row, 0.05, level, 0.03, index=INDEX) for row in rows]
    fit = dc.calibrate(model, dc.Market(quotes), pool=own)
    fit.save("fit.json")
    return fit


def upfronts(result):
    return [row["upfront"] for row in result["tranches"]]


def test_the_scaling_to_the_index_is_named_and_can_be_carried(run, fit):
    bare = run(f"{PRICE} --pool names.csv").json
    assert any("not scaled" in each and "--index-basis" in each for each in bare["warnings"])
    assert abs(upfronts(bare)[0] - fit.market_upfront[2]) > 0.01
    scaled = run(f"{PRICE} --pool names.csv --index-basis").json
    np.testing.assert_allclose(upfronts(scaled), fit.market_upfront[2:], atol=1e-6)
    assert not any("not scaled" in each for each in scaled["warnings"])
    assert "Keep one" in run(f"{PRICE} --pool names.csv --index-basis --index-spread 3%").err
    assert "Give both" in run(f"{PRICE} --index-basis").err


def test_bespoke_names_take_the_same_factors(fit):
    def hazards(pool):
        """In the first period, in the second, and after the last maturity."""
        times = np.array([0.1, 0.2, 0.9, 1.0, 2.5, 2.6])
        chance = np.asarray(pool.bootstrap(RATES, date=DATE).default_probability(times))
        return np.diff(-np.log1p(-chance), axis=0)[::2]

    bespoke, (first, second) = dc.read_pool("bespoke.csv"), fit.index_basis.values()
    factors = hazards(fit.with_basis(bespoke)) / hazards(bespoke)
    np.testing.assert_allclose(factors, hazards(fit.pool) / hazards(fit.constituents), rtol=1e-8)
    np.testing.assert_allclose(factors[:, 0], [first, second, second], rtol=1e-8)


def write_book(*markets):
    rows = "".join(f"{market},0-10,{ENDS[1]},500,1e7,buy\n" for market in markets)
    with open("book.csv", "w") as file:
        file.write("index,currency,tranche,maturity,coupon_bp,notional,side\n" + rows)


@pytest.mark.parametrize(
    ("markets", "named"),
    [
        (["iTraxx Europe S42,EUR"], ["iTraxx Europe S42", INDEX]),
        (["CDX.NA.IG.44,USD"], ["CDX.NA.IG.44", INDEX]),
        ([",EUR"], ["EUR", "USD"]),
        ([f"{INDEX},USD", "iTraxx Europe S42,EUR"], ["iTraxx Europe S42", INDEX]),
    ],
)
def test_a_book_on_another_market_is_refused(run, fit, markets, named):
    write_book(*markets)
    risk = "risk --fit fit.json --book book.csv"
    explain = "explain --fit fit.json --new-fit fit.json --book book.csv"
    for line in (risk, f"{risk} --pool names.csv", f"{risk} --spread 3%", explain):
        status, _, error = run(line)
        assert status == 2 and all(name in error.splitlines()[-1] for name in named), line


def test_the_library_refuses_it_where_it_knows_the_index(fit):
    write_book("iTraxx Europe S42,EUR")
    book = dc.read_book("book.csv")
    with pytest.raises(dc.InputError, match=f"iTraxx Europe S42.*{INDEX}"):
        dc.market_risk(fit, book)
    with pytest.raises(dc.InputError, match=f"iTraxx Europe S42.*{INDEX}"):
        dc.crif(fit.model, fit.pool, book, RATES, index=INDEX, date=DATE)


@pytest.mark.parametrize(
    ("market", "options", "family"),
    [
        ("iTraxx Europe S42,EUR", "--pool bespoke.csv --mapping none", "iTraxx Main"),
        (",EUR", "--currency EUR", "CDX IG"),
    ],
)
def test_a_bespoke_pool_or_a_stated_currency_is_allowed(run, fit, market, options, family):
    write_book(market)
    line = f"risk --fit fit.json --book book.csv --greeks cs01 --crif crif.csv {options}"
    assert run(line).status == 0
    with open("crif.csv") as file:
        rows = list(csv.DictReader(file))
    assert {row["AmountCurrency"] for row in rows} == {"EUR"} and rows[-1]["Qualifier"] == family
