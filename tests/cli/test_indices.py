"""An index's name, level and past defaults on the command line."""

import numpy as np
import pytest

import diffcdo as dc

DATE, RATES = "2025-06-02", dc.DiscountCurve.flat(0.04)
PRICE = f"price --model gaussian --set rho=0.4 --date {DATE} --rate 4% --json"
HEAD = "index,date,maturity,attach_pct,detach_pct,upfront_pct,running_bp,index_spread_bp,rate_pct\n"


def column(ran, key):
    return [tranche[key] for tranche in ran.json["tranches"]]


def test_a_name_gives_the_whole_trade(run):
    ran = run(f"{PRICE} --index 'CDX HY 41 V4 5Y' --realised-loss 2.7% --spread 330bp")
    pool = dc.Pool.from_spreads([0.033], ["2028-12-20"], 0.3, size=100)
    points = [0, 0.15, 0.25, 0.35], [0.15, 0.25, 0.35, 1]
    tranches = dc.Tranches(*points, "2028-12-20", 0.05, date=DATE)
    value = dc.price(dc.models.Gaussian(0.4), pool.after_default([0, 1, 2], 0.1), tranches, RATES)
    np.testing.assert_allclose(column(ran, "upfront"), value.upfront, rtol=0, atol=1e-12)
    assert not ran.err


def test_a_later_version_is_read_but_not_priced_without_its_loss(run, tmp_path):
    path = tmp_path / "quotes.csv"
    path.write_text(HEAD + "CDX.NA.HY.41 V4,2025-06-02,5Y,0,15,46,500,330,4\n")
    checked = run(f"check {path} --json").json
    (row,) = checked["rows"]
    assert (row["maturity"], row["size"], row["recovery"]) == ("2028-12-20", 97, 0.3)
    assert "--realised-loss" in checked["warnings"][0]
    for line in (f"implied {path}", f"{PRICE} --index 'HY 41 5Y' --index-version 4 --hazard 5%"):
        ran = run(line)
        assert ran.status == 2 and "--realised-loss" in ran.err


@pytest.mark.slow
@pytest.mark.parametrize(
    "level", ["--index-price 105.8", "--index-upfront -5.8%", "--index-curve {curve}"]
)
def test_the_whole_pool_has_the_indexs_upfront(run, tmp_path, level):
    curve = tmp_path / "curve.csv"
    curve.write_text("index,tenor,price\nCDX.NA.HY.44,3Y,105.5\nCDX.NA.HY.44,5Y,105.8\n")
    ran = run(f"{PRICE} --index 'CDX HY 44 5Y' --tranches 0-100 {level.format(curve=curve)}")
    assert column(ran, "upfront") == pytest.approx([-0.058], abs=1e-6)


def test_an_index_curve_is_shown_and_is_no_pool(run, tmp_path):
    curve = tmp_path / "curve.csv"
    curve.write_text("index,tenor,price\nCDX.NA.HY.44,3Y,105.5\nCDX.NA.HY.44,5Y,105.8\n")
    assert "an index curve, 2 rows" in run(f"check {curve}").out
    ran = run(f"{PRICE} --tranches 0-100 --maturity 5y --pool {curve}")
    assert ran.status == 2 and "--index-curve" in ran.err


def test_an_unknown_index_says_what_is_assumed(run):
    ran = run(f"{PRICE} --index Bespoke --tranches 0-100 --maturity 5y --hazard 1%")
    assert "125 names, 40% recovery" in ran.json["warnings"][0]


def test_warnings_fold_on_the_screen_and_stay_whole_in_json(run, tmp_path):
    days = (1, 7, 8, 14, 15)
    rows = [f"CDX IG 44,2025-06-{day:02},5Y,0,3,{30 + day},100,55,3\n" for day in days]
    rows.append("CDX IG 44,2025-06-15,5Y,3,7,60,100,55,3\n")
    (path := tmp_path / "quotes.csv").write_text(HEAD + "".join(rows))
    ran = run(f"check {path} --json")
    gravest, folded = ran.err.splitlines()
    assert "arbitrage" in gravest and "5 like this" in folded
    assert len(ran.json["warnings"]) == 6
