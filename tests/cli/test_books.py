"""A book from quotes to its hedge and its P&L, and a fit's pool at another index level."""

import numpy as np
import pytest

import diffcdo as dc

pytestmark = pytest.mark.slow
END, DAYS = "2026-06-20", ["2025-03-28", "2025-03-31", "2025-04-01"]
SPREADS = {f"N{i}": (150 + 40 * i, 200 + 50 * i) for i in range(8)}
FILES = "--pool names.csv --rate 3% --model gaussian --objective rmse"
BOOK = f"""label,kind,entity,tranche,maturity,coupon_bp,notional,side,trade_date,entry_spread_bp
mezz,tranche,,10-30,{END},500,10000000,sell,,
index,index,,,{END},500,4000000,buy,2025-03-27,290
single,cds,N3,,{END},100,1000000,buy,,
"""


def names_on(day):
    """N3 defaults on the second day, and each day lists the names in another order."""
    names = list(SPREADS)[day:] + list(SPREADS)[:day]
    rows = ((n, *(s + 3 * day for s in SPREADS[n]), n == "N3" and day > 0) for n in names)
    return "".join(
        f"{DAYS[day]},{n},{a},{b},{0.2 if gone else 0.4},{gone:d}\n" for n, a, b, gone in rows
    )


@pytest.fixture
def desk(tmp_path, monkeypatch):
    """Writes the files, and returns each day's matched pool."""
    monkeypatch.chdir(tmp_path)
    heads = "date,name,1Y_bp,3Y_bp,recovery,defaulted\n"
    (tmp_path / "names.csv").write_text(heads + "".join(map(names_on, range(3))))
    (tmp_path / "book.csv").write_text(BOOK)
    rates, pools = dc.DiscountCurve.flat(0.03), []
    lines = ["date,maturity,attach_pct,detach_pct,upfront_pct,running_bp,index_spread_bp"]
    for at, day in enumerate(DAYS):
        pool = dc.read_pool("names.csv", date=day).match_index(
            0.03 + 0.001 * at, END, rates, date=day
        )
        tranches = dc.Tranches(0, 0.3, END, 0.05, date=day)
        upfront = dc.price(dc.models.Gaussian(0.3 + 0.01 * at), pool, tranches, rates).upfront
        lines.append(f"{day},{END},0,30,{100 * float(upfront[0])!r},500,{300 + 10 * at}")
        pools.append(pool)
    (tmp_path / "quotes.csv").write_text("\n".join(lines))
    return pools


def test_explain_from_dated_files_and_from_saved_fits(run, desk, tmp_path):
    command = f"explain quotes.csv {FILES} --book book.csv --json"
    whole = run(f"{command} --report pnl.html --csv pnl.csv").json
    daily = [run(f"{command} --from {DAYS[i]} --to {DAYS[i + 1]}").json for i in range(2)]
    assert sum(day["pnl"] for day in daily) == pytest.approx(whole["pnl"], abs=1e-4)
    assert sum(whole["parts"].values()) == pytest.approx(whole["pnl"])
    single = whole["positions"][2]
    assert single["cash"]["default_payments"] == pytest.approx(0.8e6)
    assert single["parts"]["carry"] == pytest.approx(-1e6 * 0.01 * 3 / 360)
    own = dc.CDS(END, date=DAYS[0]).price(
        dc.read_pool("names.csv", date=DAYS[0]), dc.DiscountCurve.flat(0.03)
    )
    assert single["value"]["start"] == pytest.approx(1e6 * own.upfront[0, 3])
    assert "N3 defaulted on 2025-03-31, and recovered 20%." in (tmp_path / "pnl.html").read_text()
    assert "correlation" in (tmp_path / "pnl.csv").read_text()

    for day in DAYS[::2]:
        run(f"calibrate quotes.csv {FILES} --date {day} --save {day}.json")
    fits = f"--fit {DAYS[0]}.json --new-fit {DAYS[2]}.json"
    saved = run(f"explain {fits} --book book.csv --default-date N3={DAYS[1]} --json").json
    assert saved["parts"] == pytest.approx(whole["parts"], abs=1e-3)
    assert "no quotes on 2025-03-29" in run(f"{command} --from 2025-03-29").err


def test_risk_flattens_a_book(run, desk):
    command = (
        f"risk quotes.csv {FILES} --date {DAYS[0]} --book book.csv --greeks index_delta --json"
    )
    found = run(f"{command} --hedge index --index-coupon 500bp --hedge-csv trades.csv").json
    assert [row["kind"] for row in found["tranches"]] == ["tranche", "index", "cds"]
    assert found["tranches"][1]["gain_since_entry"] > 0
    (trade,) = dc.read_book("trades.csv").positions
    assert trade.signed_notional == pytest.approx(-found["total"]["index_delta_proportional"])
    assert found["hedge"]["after"]["proportional"] == pytest.approx(0, abs=1e-8)


@pytest.mark.filterwarnings("ignore:names.csv. --recovery replaces")
@pytest.mark.parametrize(
    ("options", "level", "recovery"),
    [
        ("--index-spread 350bp", {"spreads": 0.035}, None),
        ("--recovery 30%", {"spreads": 0.03}, 0.3),
        (
            "--index-price 103 --index-coupon 500bp",
            {"spreads": 1.03, "quote_type": "price", "coupon": 0.05},
            None,
        ),
    ],
)
def test_a_fits_own_pool_moves(run, desk, options, level, recovery):
    run(f"calibrate quotes.csv {FILES} --date {DAYS[0]} --save fit.json")
    found = run(f"price --fit fit.json --tranches 0-10 --maturity {END} {options} --json").json
    fit, names = dc.load_fit("fit.json"), dc.read_pool("names.csv", date=DAYS[0], recovery=recovery)
    pool = names.match_index(maturities=END, rates=fit.rates, date=fit.date, **level)
    expected = dc.price(fit.model, pool, dc.Tranches(0, 0.1, END, date=fit.date), fit.rates)
    np.testing.assert_allclose(found["tranches"][0]["upfront"], expected.upfront[0], rtol=1e-9)
