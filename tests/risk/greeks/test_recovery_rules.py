"""The desk's job: base correlation with a recovery rule on names with mixed recoveries."""

import numpy as np
import pytest

import diffcdo as dc
from diffcdo.models import BaseCorrelation
from tests.risk.revalued import Revalued

pytestmark = pytest.mark.slow
RATES, STRIKES = dc.DiscountCurve.flat(0.03), [0.06, 0.15]
SPREADS = np.geomspace(0.004, 0.04, 20)[:, None] * np.array([[0.8, 1.0]])
POOL = dc.Pool.from_spreads(SPREADS, ["1Y", "2Y"], np.where(np.arange(20) == 3, 0.25, 0.4))
TRANCHES = dc.Tranches([0, *STRIKES], [*STRIKES, 1], "2026-12-20", 0.01, date="2025-03-28")
MODEL = BaseCorrelation([0.35, 0.5], STRIKES, rule="three-point")


def test_greeks_match_bump_and_reprice():
    risk = dc.greeks(MODEL, POOL, TRANCHES, RATES, include="all")
    errors = Revalued(MODEL, POOL, TRANCHES, RATES).errors(risk, 3)
    assert len(errors) == 9
    assert {name: error for name, error in errors.items() if not error < 1e-5} == {}


def test_a_fit_recovers_the_correlations_and_is_saved_with_its_rule(tmp_path):
    upfronts = dc.price(MODEL, POOL, TRANCHES, RATES).upfront.tolist()
    points = zip([0, STRIKES[0]], STRIKES, upfronts, strict=False)
    market = dc.Market([dc.Quote("2025-03-28", "2026-12-20", *each, 0.01) for each in points])
    inputs = {"pool": POOL, "rates": RATES}
    fit = dc.calibrate(BaseCorrelation(rule="three-point"), market, **inputs)
    implied = dc.implied_correlations(market, model=MODEL, **inputs)
    for found in (fit.model.rho, implied.base_correlation):
        np.testing.assert_allclose(found, MODEL.rho, rtol=0, atol=1e-8)
    fit.save(tmp_path / "fit.json")
    assert dc.load_fit(tmp_path / "fit.json").model.name == "base-correlation+three-point"


def test_mapping_onto_the_same_pool_keeps_the_strikes_and_the_rule():
    pool = POOL.bootstrap(RATES, date="2025-03-28")
    mapped = dc.map_base_correlation(MODEL, pool, pool)
    assert mapped.name == MODEL.name
    assert mapped.detach.tolist() == pytest.approx(STRIKES, abs=1e-7)


def test_name_deltas_alone_take_a_shorter_route_to_the_same_figures():
    alone, whole = (
        dc.greeks(MODEL, POOL, TRANCHES, RATES, include=include).cs01_by_tenor
        for include in ("cs01_by_tenor", "all")
    )
    np.testing.assert_allclose(alone, whole, rtol=1e-9, atol=1e-14)
