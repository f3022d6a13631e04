import numpy as np
import pytest

import diffcdo as dc
from diffcdo.cli._inputs import build_engine, build_model, pricing_inputs
from diffcdo.cli._options import Common, EngineOptions, ModelOptions, PoolOptions, TradeOptions

TRADE = "--tranches 0-3,3-7,0-100 --maturity 5y"
PRICE = f"price --model gaussian {TRADE} --rate 3% --hazard 1.5%"


def column(result, key):
    return [row[key] for row in result["tranches"]]


def test_price_is_the_library_s(run):
    result = run(
        f"price --model gaussian --set rho=25% {TRADE} --rate -0.5% --hazard 150bp "
        "--recovery 0.35 --coupon 500bp --json"
    ).json
    tranches = dc.Tranches([0, 0.03, 0], [0.03, 0.07, 1], maturity=5.0, coupon=0.05)
    pool, rates = dc.Pool.flat(0.015, 0.35), dc.DiscountCurve.flat(-0.005)
    value = dc.price(dc.models.Gaussian(rho=0.25), pool, tranches, rates)
    assert (result["model"], result["parameters"]) == ("gaussian", {"rho": 0.25})
    for key in ("attach", "detach", "upfront", "par_spread", "protection", "annuity"):
        assert column(result, key) == getattr(value, key).tolist()
    # The whole pool's expected loss needs no model.
    assert column(result, "expected_loss")[2] == pytest.approx(0.65 * -np.expm1(-0.075))


def test_the_whole_pool_prices_at_the_index_spread(run):
    line = f"price --model gaussian {TRADE} --rate 3% --date 2025-03-28 --spread 90bp"
    result = run(f"{line} --json").json
    assert column(result, "par_spread")[2] == pytest.approx(0.009, abs=1e-8)
    assert (result["convention"], column(result, "maturity")[0]) == ("isda", "2030-06-20")
    assert "90.00" in run(line).out


@pytest.mark.slow
def test_each_file_takes_its_own_options(run, tmp_path):
    (tmp_path / "pool.csv").write_text("name,Marge\n" + "".join(f"N{i},90\n" for i in range(125)))
    (tmp_path / "curve.csv").write_text("tenor;Satz\n1Y;3,000\n")
    line = f"price --model gaussian {TRADE} --json"
    from_files = run(
        f"{line} --pool {tmp_path}/pool.csv --curve {tmp_path}/curve.csv --curve-kind zero "
        "--column pool:5Y=Marge --decimal curve:comma"
    ).json
    flat = run(f"{line} --spread 90bp --rate 3%").json
    assert column(from_files, "upfront") == pytest.approx(column(flat, "upfront"), abs=1e-6)


def test_options_build_the_model_and_engine(tmp_path):
    wrapped = build_model(
        ModelOptions(model="nig+amraoui-hitier", set=("recovery_min=10%,alpha=2",))
    )
    assert wrapped.name == "nig+amraoui-hitier"
    assert (wrapped.parameters["recovery_min"], wrapped.parameters["alpha"]) == (0.1, 2)
    curve = build_model(ModelOptions(model="base-correlation", set=("rho=.2,.3", "detach=3%,7%")))
    assert curve.detach.tolist() == [0.03, 0.07]
    (tmp_path / "matrix.csv").write_text("1,0.25\n0.25,1")
    model, *_ = pricing_inputs(
        ModelOptions(model="student-t", set=("nu=5",)),
        PoolOptions(hazard=0.01, names=2, correlation=str(tmp_path / "matrix.csv")),
        TradeOptions(tranches="0-3", maturity="5y"),
        Common(rate=0.03),
    )
    assert (model.correlation[0, 1], model.nu) == (0.25, 5)
    engine = build_engine(EngineOptions(engine="lhp", paths=2048), model)
    assert (engine.name, engine.paths, engine.conditional.name) == ("mc", 2048, "lhp")


def test_models_and_examples_are_listed(run):
    listed = {model["name"]: model for model in run("models --json").json}
    assert tuple(listed) == dc.models.names()
    assert listed["gaussian"]["parameters"][0]["domain"] == "[0, 1]"
    assert "nu_common" in run("models").out
    assert [row["name"] for row in run("examples --json").json] == list(dc.examples())


def test_check_quotes(run):
    result = run("check cdx-ig13 --json").json
    assert (result["kind"], result["warnings"]) == ("quotes", [])
    expected = {"date": "2009-11-25", "maturity": "2014-12-20", "attach": 0.03, "detach": 0.07}
    expected |= {"upfront": 0.2479, "running": 0.01, "index_spread": None}
    assert result["rows"][1].items() >= expected.items()


@pytest.mark.parametrize(
    ("text", "kind", "shown"),
    [
        ("name,3Y,5Y\n[bold]\x1b[2J,,44.53\nB,20,30", "pool", "[bold]\\x1b[2J"),
        ("tenor,zero_rate_pct\n5Y,3.25", "curve", "3.25"),
        ("tranche,maturity,coupon,notional,side\n0-3,5Y,500,1e7,buy", "book", "10,000,000"),
        ("1,0.3\n0.3,1", "correlation", "0.3"),
    ],
)
def test_check_shows_each_kind(run, tmp_path, text, kind, shown):
    (tmp_path / "file.csv").write_text(text)
    table, data = run(f"check {tmp_path}/file.csv"), run(f"check {tmp_path}/file.csv --json")
    assert shown in table.out
    assert "\x1b" not in table.out + table.err + data.out
    assert data.json["kind"] == kind
    assert len(data.json["warnings"]) == len(data.err.splitlines()) == (kind == "pool")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("pric", 'Did you mean "price"'),
        (f"{PRICE} --bogus", "Unknown option"),
        (f"{PRICE} --names many", "--names"),
        (f"{PRICE} --names 0", "names"),
        (f"{PRICE} --recovery 40", "did you mean 40%"),
        (f"{PRICE} --coupon 100", "did you mean 100bp"),
        (f"{PRICE} --coupon nan", "not a number"),
        (f"{PRICE} --set rho=1.5", "outside its domain"),
        (f"{PRICE} --set rho", "NAME=VALUE"),
        (f"{PRICE} --set rho=high", "not a number"),
        (f"{PRICE} --set roh=0.3", "Did you mean 'rho'"),
        (f"{PRICE} --spread 90bp", "Keep one"),
        (f"{PRICE} --curve x.csv", "Keep one"),
        (f"{PRICE} --device abacus", "--device abacus is not available"),
        (f"{PRICE} --resolution 0", "resolution"),
        (f"{PRICE} --date 28/03/2025", "not a date"),
        (f"{PRICE} --convention isda", "--date"),
        (f"{PRICE} --mapping ratio", "base-correlation"),
        (f"{PRICE} --set rho=0.3 --correlation matrix.csv", "do not set rho"),
        (f"{PRICE} --recovery-model krekl", "Did you mean 'krekel'"),
        (f"{PRICE} --engine mc --seed -1", "whole number"),
        (f"{PRICE} --engine lhp --seed 1", "for simulations"),
        (PRICE.replace("gaussian", "gausian"), "Did you mean 'gaussian'"),
        (PRICE.replace("0-3", "3-0"), "attach must be below detach"),
        (PRICE.replace("0-3", "equity"), "--tranches has 'equity'"),
        (PRICE.replace("5y", "2030-06-20"), "--date"),
        (PRICE.replace("5y", "2020-06-20 --date 2025-03-28"), "not after"),
        (PRICE.replace("--rate 3%", ""), "--rate"),
        (PRICE.replace("--hazard 1.5%", ""), "--hazard"),
        (PRICE.replace("--model gaussian", ""), "--model"),
        ("check", "FILE"),
        ("check missing.csv", "Cannot read missing.csv"),
        ("check .", "Cannot read"),
        ("check itraxx-s4", "Did you mean 'itraxx-s42'"),
        ("check itraxx-s9 --maturity 4y", "2011-06-20, 2013-06-20"),
        ("check itraxx-s3 --units spread=miles", "Unknown unit"),
        ("calibrate itraxx-2005-2025 --model gaussian", "--date"),
        ("calibrate itraxx-s3 --model gaussian --fix roh", "Did you mean 'rho'"),
        ("calibrate itraxx-s3 --model gaussian --save missing/fit.json", "does not exist"),
    ],
)
def test_bad_input_is_one_line_and_status_2(run, line, message):
    status, out, err = run(f"{line} --json")
    assert (status, out, len(err.splitlines())) == (2, "", 1)
    assert message in err


def test_check_finds_a_curve_that_cannot_be_bootstrapped(run, tmp_path):
    (tmp_path / "pool.csv").write_text("name,3Y,5Y\nInverted,500,400\nImpossible,500,250")
    (warning,) = run(f"check {tmp_path}/pool.csv --json").json["warnings"]
    assert warning.startswith("Impossible: the 5Y spread")


def test_quotes_need_a_rate_only_to_be_priced(run, tmp_path):
    path = tmp_path / "quotes.csv"
    path.write_text("date,tenor,tranche,spread\n2009-11-25,5Y,3-6,160\n")
    assert run(f"check {path}").status == 0
    assert "--rate" in run(f"calibrate {path} --model gaussian").err
    assert "is an input" in run(f"calibrate {path} --model gaussian --rate 3% --save {path}").err
