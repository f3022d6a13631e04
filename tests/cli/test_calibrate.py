import dataclasses
import json

import pytest

import diffcdo as dc

LINE = "calibrate itraxx-s9-5y --model gaussian"


def test_calibrate_is_the_library_s(run):
    result = run(f"{LINE} --json").json
    fit = dc.calibrate(dc.models.Gaussian(), dc.example("itraxx-s9-5y"))
    assert (result["model"], result["converged"]) == ("gaussian", True)
    assert result["parameters"]["rho"] == pytest.approx(float(fit.model.rho))
    errors = [abs(row["model_upfront"] - row["market_upfront"]) for row in result["tranches"]]
    assert result["mae"] == pytest.approx(sum(errors) / 5) == pytest.approx(0.025, abs=0.001)
    assert "converged" in run(LINE).out


@pytest.mark.slow
def test_options_reach_the_fit(run, tmp_path):
    equity = run(f"{LINE} --match-equity --objective rmse --json").json["tranches"][0]
    assert equity["model_upfront"] == pytest.approx(0.35755, abs=1e-7)
    held = run(f"{LINE} --fix rho=20% --json").json
    assert held["parameters"] == {"rho": 0.2}
    assert run(f"{LINE} --set rho=0.2 --fix rho --json").json == held
    one_maturity = "calibrate itraxx-s9 --maturity 2013-06-20 --model gaussian --fix rho=0.2 --json"
    assert run(one_maturity).json["tranches"][0] == pytest.approx(held["tranches"][0])
    (tmp_path / "curve.csv").write_text("tenor,zero_rate_pct\n5Y,5")
    by_rate, by_curve = (
        run(f"{LINE} --fix rho=0.2 {rates} --json").json["mae"]
        for rates in ("--rate 5%", f"--curve {tmp_path}/curve.csv")
    )
    assert by_rate == pytest.approx(by_curve) != held["mae"]


def test_an_unconverged_fit_is_printed_with_status_1(run):
    status, out, err = run(f"{LINE} --set rho=0.95 --starts 1 --max-steps 1 --json")
    assert (status, json.loads(out)["converged"]) == (1, False)
    assert "error: The fit did not converge" in err.splitlines()[-1]


def test_price_takes_from_a_fit_what_is_not_given(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    fitted = run(f"{LINE} --save fit.json --json").json["tranches"]
    trade = "--tranches 0-3,3-6,6-9 --coupon 500bp --json --maturity"
    again = run(f"price --fit fit.json {trade} 2013-06-20").json["tranches"]
    assert [row["upfront"] for row in again] == pytest.approx(
        [row["model_upfront"] for row in fitted[:3]], abs=1e-9
    )
    given = f"--set rho=0.2 --hazard 1% --rate 3% {trade} 5y"
    assert run(f"price --fit fit.json {given}").json == run(f"price --model gaussian {given}").json


@pytest.mark.slow
def test_a_fits_inputs_are_kept_or_their_loss_is_told(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rho = run(f"{LINE} --rate 6% --save fit.json --json").json["parameters"]["rho"]
    smile = run("implied itraxx-s9-5y --smile-of fit.json --json").json["tranches"]
    assert [row["base_correlation"] for row in smile] == pytest.approx([rho] * 5, abs=1e-6)
    trade = "--fit fit.json --tranches 0-3,3-6,6-9 --maturity 2013-06-20"
    assert not run(f"price {trade}").err
    assert "no longer reprice" in run(f"price {trade} --rate 3%").err
    assert run(f"risk {trade} --market-risk --recovery-model krekel").status == 2


@pytest.mark.slow
def test_a_pool_that_ignores_the_quotes_recovery_is_told():
    quotes = [
        dataclasses.replace(quote, recovery=0.3) for quote in dc.example("itraxx-s9-5y").quotes
    ]
    with pytest.warns(dc.DiffcdoWarning, match="recovery of 30%"):
        dc.calibrate(dc.models.Gaussian(), dc.Market(quotes), pool=dc.Pool.flat(0.01))
