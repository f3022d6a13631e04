"""From quotes, names and a curve to name deltas, in one command."""

import csv

import numpy as np
import pytest
from matplotlib.figure import Figure

import diffcdo as dc

pytestmark = pytest.mark.slow
DATE, MATURITY, STRIKES, RHO = "2025-03-28", "2026-06-20", [0, 0.1, 0.3], [0.3, 0.45]
NAMES = "name,1Y,3Y,recovery\n" + "".join(
    f"N{i},{150 + 40 * i},{200 + 50 * i},{0.25 if i == 2 else 0.4}\n" for i in range(8)
)
RISK = "risk quotes.csv --pool names.csv --curve made-up-curve --greeks cs01,cs01_by_tenor"


def column(result, key):
    return np.array([row[key] for row in result["tranches"]])


@pytest.fixture
def quoted(tmp_path, monkeypatch):
    """Writes a model's prices as quotes, and returns the other arguments of `dc.price`."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "names.csv").write_text(NAMES)

    def quoted(model):
        rates = dc.example("made-up-curve", date=DATE)
        pool = dc.read_pool("names.csv").match_index([0.03], [MATURITY], rates, date=DATE)
        tranches = dc.Tranches(STRIKES[:-1], STRIKES[1:], MATURITY, 0.05, date=DATE)
        upfronts = dc.price(model, pool, tranches, rates).upfront.tolist()
        rows = [
            f"{DATE},{MATURITY},{100 * low:g},{100 * high:g},{100 * upfront!r},500,300\n"
            for low, high, upfront in zip(STRIKES[:-1], STRIKES[1:], upfronts, strict=True)
        ]
        heads = "date,maturity,attach_pct,detach_pct,upfront_pct,running_bp,index_spread_bp\n"
        (tmp_path / "quotes.csv").write_text(heads + "".join(rows))
        return pool, tranches, rates

    return quoted


def base_correlation(rule="fixed", **options):
    model = dc.models.BaseCorrelation(RHO, STRIKES[1:])
    return model if rule == "fixed" else dc.models.with_recovery(model, rule, **options)


@pytest.mark.parametrize("rule", ["fixed", "three-point"])
def test_risk_finds_the_correlations_behind_the_quotes_and_their_deltas(run, quoted, rule):
    model = base_correlation(rule)
    pool, *rest = quoted(model)
    flag = f" --recovery-model {rule}" * (rule != "fixed")
    result = run(f"{RISK}{flag} --names-csv deltas.csv --json").json
    np.testing.assert_allclose(result["fit"]["parameters"]["rho"], RHO, atol=1e-8)
    assert result["recovery_model"] == result["fit"]["recovery_model"] == rule
    assert run(f"{RISK}{flag}").out.count(f"base correlations are under {rule} recovery") == 2
    assert result["tenors"][0] == "1Y" and result["names"][2] == "N2"

    def upfront(bump):
        spreads = np.array(pool.par_spreads(rest[1], date=DATE))
        spreads[2] += bump
        bumped = dc.Pool.from_spreads(spreads, pool.tenors, pool.recovery)
        return dc.price(model, bumped, *rest).upfront

    cs01 = column(result, "cs01")
    np.testing.assert_allclose(cs01[:, 2], 50 * (upfront(1e-6) - upfront(-1e-6)), rtol=1e-5)
    np.testing.assert_allclose(column(result, "cs01_by_tenor").sum(axis=2), cs01, rtol=1e-10)
    with open("deltas.csv") as file:
        written = [float(row[2]) for row in list(csv.reader(file))[1:]]
    np.testing.assert_allclose(written, cs01.ravel(), rtol=1e-12)


def test_other_tranches_have_the_risk_that_a_saved_fit_gives(run, quoted):
    quoted(base_correlation())
    files = "quotes.csv --pool names.csv --curve made-up-curve"
    assert run(f"calibrate {files} --model base-correlation --save fit.json").status == 0
    trade = "--tranches 0-10,10-30 --coupon 300bp --json"
    saved = run(f"risk --fit fit.json --greeks cs01,cs01_by_tenor --maturity {MATURITY} {trade}")
    assert run(f"{RISK} {trade}").json["tranches"] == saved.json["tranches"]


def test_implied_and_history_use_and_name_the_rule_with_its_settings(run, quoted):
    settings = {"probabilities": [0.2, 0.6, 0.2], "floor": 0.2}
    quoted(base_correlation("three-point", **settings))
    files = "quotes.csv --pool names.csv --curve made-up-curve"
    rule = "--recovery-model three-point --set probabilities=0.2,0.6,0.2 --set floor=20%"
    words = "three-point recovery (floor=0.2; probabilities=0.2,0.6,0.2)"

    implied = run(f"implied {files} {rule} --json").json
    assert (implied["recovery_model"], implied["recovery_settings"]) == ("three-point", settings)
    np.testing.assert_allclose(column(implied, "base_correlation"), RHO, atol=1e-4)
    assert words in run(f"implied {files} {rule}").out

    line = f"history {files} --model base-correlation {rule} --save history.jsonl"
    (day,) = run(f"{line} --json").json
    assert day["implied_recovery_model"] == "three-point"
    np.testing.assert_allclose(column(day, "base_correlation"), RHO, atol=1e-4)
    history = dc.load_history("history.jsonl")
    assert words in str(history)
    title = dc.plot.correlation_surface(history, ax=Figure().subplots()).get_title("left")
    assert "three-point recovery" in title


def test_a_report_on_quoted_names_with_mixed_recoveries_names_the_rule(quoted, tmp_path):
    model = base_correlation("three-point")
    inputs = model, dc.read_pool("names.csv"), *quoted(model)[1:]
    dc.write_report("risk.html", dc.greeks(*inputs, include=["carry"]), *inputs)
    assert "under three-point recovery" in (tmp_path / "risk.html").read_text()
    with pytest.raises(dc.InputError, match="has fixed recovery, and the old one three-point"):
        dc.explain(*inputs, new_model=base_correlation())


def test_a_fit_under_another_rule_is_doubted(run, quoted):
    quoted(base_correlation())
    files = "quotes.csv --pool names.csv --curve made-up-curve"
    assert run(f"calibrate {files} --model base-correlation --save fit.json").status == 0
    price = f"price --fit fit.json --tranches 0-10,10-30 --maturity {MATURITY}"
    assert not run(price).err
    assert "made under fixed recovery" in run(f"{price} --recovery-model three-point").err


def test_a_books_tenor_is_that_of_the_index_series(run, tmp_path):
    (book := tmp_path / "book.csv").write_text(
        "tranche,maturity,coupon_bp,notional,side\n0-3,5Y,100,1e6,buy"
    )
    line = (
        f"risk --model gaussian --book {book} --index 'CDX IG 43' --date 2025-06-02 --spread 60bp"
    )
    result = run(f"{line} --rate 3% --greeks carry --json").json
    assert column(result, "maturity") == ["2029-12-20"]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("made-up-quotes --rate 3% --hazard 1%", "calibrate --save"),
        ("made-up-quotes --pool made-up-names", "--curve FILE"),
        ("made-up-quotes --rate 3% --spread 50bp --index-spread 60bp", "Keep one"),
        ("made-up-quotes --rate 3% --maturity 5y --quotes-maturity 3y", "differ"),
        ("--model gaussian --hazard 1% --rate 3% --match-equity", "need a quotes file"),
        ("undated.csv --date 2025-03-28 --rate 3% --tranches 0-3", "--quotes-maturity"),
        ("undated.csv --rate 3% --csv undated.csv", "undated.csv"),
    ],
)
def test_bad_input_names_its_remedy(run, tmp_path, monkeypatch, line, message):
    monkeypatch.chdir(tmp_path)
    (text := tmp_path / "undated.csv").write_text("tranche,upfront_pct,running_bp\n0-3,30,100\n")
    status, _, error = run(f"risk {line}")
    assert status == 2 and message in error and text.read_text().startswith("tranche,upfront")


def test_the_made_up_tranches_add_up_to_their_index():
    market = dc.example("made-up-quotes")
    date, ends = market.dates[0], market.maturities
    rates, names = dc.example("made-up-curve", date=date), dc.example("made-up-names")
    assert set(names.recovery.tolist()) == {0.25, 0.35, 0.4}
    pool = names.match_index([market.quotes[0].index_spread], ends, rates, date=date)
    index = dc.CDS(ends, coupon=0.01, date=date, index=True).price(pool, rates).upfront
    total = sum((quote.detach - quote.attach) * quote.upfront for quote in market.quotes)
    np.testing.assert_allclose(total, index, rtol=0, atol=1e-7)
