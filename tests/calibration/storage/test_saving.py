"""Saved fits and histories. A file of every released format version stays in tests/data."""

import dataclasses
import json
from pathlib import Path

import equinox as eqx
import numpy as np
import pytest

import diffcdo as dc
from tests.calibration.markets import MARKET, reprice, three_days

pytestmark = pytest.mark.xdist_group("test_calibrate")
DATA = Path(__file__).parents[2] / "data"
THREE_POINT = {"probabilities": (0.25, 0.5, 0.25), "floor": 0.05}
MODELS = [dc.models.get(name)() for name in dc.models.names()] + [
    dc.models.get("cgmy")(diffusion=1.0, diffusion_rho=0.2),
    dc.models.Krekel(levels=(0.5, 0.1), chances=(0.75, 0.25)),
    dc.models.with_recovery(dc.models.NIG(), "amraoui-hitier"),
    dc.models.FirstPassage(law=dc.laws.StudentT.standard(4), rho_bad=0.5),
    dc.models.MultiFactorCopula([[0.5, 0.1], [0.4, -0.2]], nu=5.0),
    dc.models.ImpliedCopula(recovery_fall=0.3, smoothness=2.0),
    dc.models.DoubleT(nu_own=np.inf),
    dc.models.with_recovery(dc.models.NIG(), "three-point", **THREE_POINT),
    dc.models.with_recovery(dc.models.BaseCorrelation(), "three-point", **THREE_POINT),
    dc.models.with_recovery(dc.models.BaseCorrelation(), "amraoui-hitier", recovery_min=0.1),
    dc.models.with_recovery(dc.models.BaseCorrelation(), "krekel", recovery_dispersion=0.5),
]


@pytest.fixture(scope="module")
def fit():
    return dc.calibrate(dc.models.ThreeState(), MARKET)


def test_a_loaded_fit_prices_identically(fit, tmp_path):
    fit.save(tmp_path / "fit.json")
    loaded = dc.load_fit(tmp_path / "fit.json")
    np.testing.assert_array_equal(reprice(loaded).upfront, reprice(fit).upfront)
    assert loaded.to_dict() == fit.to_dict() and str(loaded) == str(fit)


@pytest.mark.parametrize("model", MODELS, ids=lambda model: model.name)
def test_every_model_is_saved_whole(fit, model, tmp_path):
    engine, pool = dc.engines.MonteCarlo(7, paths=4096), dc.example("made-up-pool")
    dataclasses.replace(fit, model=model, engine=engine, constituents=pool).save(
        tmp_path / "f.json"
    )
    loaded = dc.load_fit(tmp_path / "f.json")
    for found, given in ((loaded.model, model), (loaded.constituents, pool)):
        assert eqx.tree_equal(found, given)
    assert loaded.engine.paths == 4096 and loaded.engine.key == engine.key


@pytest.mark.parametrize("path", sorted(DATA.glob("fit-v*.json")), ids=lambda path: path.stem)
def test_fits_of_every_format_version_open_and_reprice(path):
    fit = dc.load_fit(path)
    assert fit.converged and len(fit.market) == 5 and fit.uncertainty
    np.testing.assert_allclose(reprice(fit).upfront, fit.model_upfront, atol=1e-5)


@pytest.mark.parametrize("path", sorted(DATA.glob("history-v*.jsonl")), ids=lambda path: path.stem)
def test_histories_of_every_format_version_open_and_resume(path, tmp_path):
    copy = tmp_path / path.name
    copy.write_bytes(path.read_bytes())
    loaded = dc.load_history(copy)
    assert [day.stale for day in loaded] == [False, True, False] and len(loaded.fits) == 3
    assert dc.history(dc.models.Gaussian(), three_days(), path=copy).to_list() == loaded.to_list()


def test_a_version_2_fit_keeps_its_contract():
    fit = dc.load_fit(DATA / "fit-v2.json")
    quote, rule = fit.market.quotes[0], fit.model.recovery_rule
    assert (quote.version, quote.size, quote.index_quote_type) == (4, 97, "price")
    assert float(fit.pool.realised_loss) == 0.027 and fit.convention == "isda+new-york"
    assert fit.constituents.quote_type == "conventional" and rule.floor == 0.05


def test_a_version_1_fit_stays_unseasoned_whatever_its_indexs_name(tmp_path):
    text = (DATA / "fit-v1.json").read_text()
    (tmp_path / "f.json").write_text(text.replace('"iTraxx Europe S9"', '"CDX HY 41 V4"'))
    quote = dc.load_fit(tmp_path / "f.json").market.quotes[0]
    assert (quote.index, quote.size, quote.recovery, quote.factor) == ("CDX HY 41 V4", 125, 0.4, 1)


def test_a_version_1_history_becomes_version_2_only_when_it_grows(tmp_path):
    path, lines = tmp_path / "h.jsonl", (DATA / "history-v1.jsonl").read_text().splitlines(True)
    path.write_text("".join(lines))
    dc.history(dc.models.Gaussian(), three_days(), path=path)
    assert path.read_text() == "".join(lines)
    path.write_text("".join(lines[:-1]))
    found = dc.history(dc.models.Gaussian(), three_days(), path=path)
    header, *kept, _ = path.read_text().splitlines(True)
    assert json.loads(header)["format_version"] == 2 and kept == lines[1:-1]
    assert dc.load_history(path).to_list() == found.to_list()


@pytest.mark.slow
def test_a_history_keeps_its_recovery_rule_and_calendar(tmp_path):
    model = dc.models.with_recovery(dc.models.BaseCorrelation(), "three-point", **THREE_POINT)
    junior = dc.Market(MARKET.quotes[:1])
    terms = {"path": tmp_path / "h.jsonl", "convention": "isda+target"}
    (found,) = dc.history(model, junior, **terms).fits
    (loaded,) = dc.load_history(terms["path"]).fits
    assert eqx.tree_equal(loaded.model, found.model) and loaded.model.rule.floor == 0.05
    assert loaded.convention == "isda+target"
    with pytest.raises(dc.InputError, match="its model differs"):
        dc.history(model.replace(floor=0.1), junior, **terms)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format_version": 99}, "Upgrade diffcdo"),
        ({"model": "os.system"}, "Unknown model"),
        ({"parameters": {"rho": 7}}, "outside its domain"),
        ({"annuity": [1]}, "damaged"),
        ({"pool": None}, "damaged"),
    ],
)
def test_a_bad_file_is_named(change, message, tmp_path):
    record = json.loads((DATA / "fit-v1.json").read_text()) | change
    (tmp_path / "bad.json").write_text(json.dumps(record))
    with pytest.raises(dc.InputError, match=rf"bad\.json.*{message}"):
        dc.load_fit(tmp_path / "bad.json")
