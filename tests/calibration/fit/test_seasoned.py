"""Fits to an index that has had defaults, or whose level is not a par spread."""

import dataclasses

import equinox as eqx
import numpy as np
import pytest

import diffcdo as dc
from diffcdo.calibration._fit._problem import Problem
from diffcdo.market._index_pool import par_spreads
from diffcdo.risk._market_implied._through_fit import Fitted

pytestmark = pytest.mark.slow
DATE, END = "2025-06-02", "2028-12-20"
RATES = dc.DiscountCurve.flat(0.04)
POINTS = [0.0, 0.15, 0.25], [0.15, 0.25, 0.35]
TRANCHES = dc.Tranches(*POINTS, END, 0.05, date=DATE)
NEW = dc.Pool.from_spreads([0.033], [END], 0.3, size=100)
SEASONED = NEW.after_default([0, 1, 2], recovery=0.1)
HEAD = "index,version,realised_loss_pct,date,maturity,attach,detach,upfront,running_bp,"
HEAD += "index_spread_bp,rate_pct\n"


def rows(pool, rho, index="CDX.NA.HY.41", version=4, loss=2.7, date=DATE, end=END):
    """What a Gaussian copula quotes on `pool`."""
    tranches = dc.Tranches(*POINTS, end, 0.05, date=date)
    upfronts = dc.price(dc.models.Gaussian(rho), pool, tranches, RATES).upfront.tolist()
    return "".join(
        f"{index},{version},{loss},{date},5Y,{low},{high},{100 * upfront!r}%,500,330,4\n"
        for low, high, upfront in zip(*POINTS, upfronts, strict=True)
    )


def market_of(text, folder):
    (folder / "quotes.csv").write_text(HEAD + text)
    return dc.read_market(folder / "quotes.csv", units={"tranche": "decimal"})


def changed(market, **fields):
    return dc.Market([dataclasses.replace(quote, **fields) for quote in market.quotes])


@pytest.fixture(scope="module")
def market(tmp_path_factory):
    return market_of(rows(SEASONED, 0.4), tmp_path_factory.mktemp("seasoned"))


@pytest.fixture(scope="module")
def fit(market):
    return dc.calibrate(dc.models.Gaussian(), market)


def test_a_file_fits_as_a_pool_after_its_defaults(market, fit):
    unsaid = changed(market, index=None, version=None, factor=None, realised_loss=None)
    by_hand = dc.calibrate(dc.models.Gaussian(), unsaid, pool=SEASONED)
    assert float(fit.model.rho) == pytest.approx(0.4, abs=1e-7)
    assert float(fit.model.rho) == pytest.approx(float(by_hand.model.rho), abs=1e-9)
    np.testing.assert_allclose(fit.model_upfront, by_hand.model_upfront, rtol=0, atol=1e-9)


def test_implied_correlations_honour_the_defaults(market):
    np.testing.assert_allclose(dc.implied_correlations(market).base_correlation, 0.4, atol=1e-7)


def test_risk_through_a_fit_honours_the_defaults(market):
    """On a skew: where base correlations are flat, their interpolation has a kink."""
    skew = dc.models.BaseCorrelation([0.35, 0.45, 0.55], POINTS[1])
    pairs = zip(
        market.quotes, dc.price(skew, SEASONED, TRANCHES, RATES).upfront.tolist(), strict=True
    )
    market = dc.Market([dataclasses.replace(quote, upfront=upfront) for quote, upfront in pairs])

    def value(market):
        fit = dc.calibrate(dc.models.BaseCorrelation(), market)
        return fit, float(dc.price(fit.model, fit.pool, bespoke, RATES).upfront[0])

    bespoke = dc.Tranches(0.1, 0.2, END, 0.05, date=DATE)
    up, down = (value(changed(market, index_spread=0.033 + h))[1] for h in (1e-5, -1e-5))
    slope = dc.market_risk(value(market)[0], bespoke).sensitivity[0, -1]
    assert slope == pytest.approx((up - down) / 2e-5, rel=1e-4)


def test_risk_through_a_fit_keeps_the_shape_of_an_index_curve(market):
    curved = changed(market, index_curve=[("2026-12-20", "par", 0.02, None, None)])
    fit = dc.calibrate(dc.models.Gaussian(), curved, objective="rmse")
    fit_map = Fitted.of(fit).fit_map
    moved = fit_map.inputs(np.array([0.0, np.log(0.035)]))[1]
    ratios = np.asarray(moved.default_probability([0.01]) / fit.pool.default_probability([0.01]))
    np.testing.assert_allclose(ratios, 0.035 / 0.033, rtol=1e-2)
    np.testing.assert_allclose(par_spreads(moved, [END], RATES, date=DATE), 0.035, rtol=1e-9)
    assert float(moved.realised_loss) == 0.027
    assert np.isfinite(dc.market_risk(fit, TRANCHES).sensitivity).all()


def test_a_later_version_needs_its_realised_loss(market):
    unsaid = changed(market, realised_loss=None)
    with pytest.raises(dc.InputError, match="--realised-loss"):
        dc.calibrate(dc.models.Gaussian(), unsaid)
    assert float(Problem.build(unsaid, pool=SEASONED).pool.realised_loss) == pytest.approx(0.027)


def test_a_pool_of_the_live_names_gains_the_indexs_defaults(market):
    live = dc.Pool.from_spreads([0.033], [END], 0.3, size=97)
    pool = Problem.build(market, pool=live).pool
    past = float(pool.realised_loss), float(pool.realised_recovery)
    assert past == pytest.approx((0.027, 0.003))
    with pytest.warns(dc.DiffcdoWarning, match="100 live names, and 'CDX.NA.HY.41' has 97"):
        Problem.build(market, pool=NEW)


def test_a_history_crosses_a_default_and_a_roll(tmp_path):
    rolled = dc.Pool.from_spreads([0.033], ["2029-06-20"], 0.3, size=100)
    text = rows(
        NEW.after_default([0, 1], recovery=0.1), 0.35, version=3, loss=1.8, date="2025-05-30"
    )
    text += rows(SEASONED, 0.4)
    text += rows(rolled, 0.45, "CDX.NA.HY.42", 1, 0, "2025-06-03", "2029-06-20")
    path, market = tmp_path / "history.jsonl", market_of(text, tmp_path)
    found = dc.history(dc.models.Gaussian(), market, path=path)
    assert [fit.pool.size for fit in found.fits] == [98, 97, 100]
    np.testing.assert_allclose([fit.model.rho for fit in found.fits], [0.35, 0.4, 0.45], atol=1e-6)
    assert dc.load_history(path).to_list() == found.to_list()
    assert dc.history(dc.models.Gaussian(), market, path=path).to_list() == found.to_list()


def index_upfront(pool, end=END):
    whole = dc.Tranches(0.0, 1.0, end, 0.05, date=DATE)
    return float(dc.price(dc.models.Gaussian(), pool, whole, RATES).upfront[0])


@pytest.mark.parametrize("kind", ["conventional", "upfront", "price"])
def test_every_type_of_index_level_gives_the_same_pool(market, fit, kind):
    level = {"index_spread": None, "index_upfront": index_upfront(SEASONED)}
    level = {} if kind == "conventional" else level  # to one maturity it is the par spread
    problem = Problem.build(changed(market, index_quote_type=kind, **level))
    np.testing.assert_allclose(problem.pool.hazards, fit.pool.hazards, rtol=1e-7)
    np.testing.assert_allclose(problem.index_spreads, 0.033, rtol=1e-7)


def test_unequal_names_are_scaled_to_the_indexs_price(market):
    names = dc.Pool.from_spreads(np.geomspace(0.005, 0.2, 97), ["5Y"], 0.3)
    problem = Problem.build(changed(market, index_spread=None, index_upfront=-0.04), pool=names)
    assert index_upfront(problem.pool) == pytest.approx(-0.04, abs=1e-6)


def test_an_index_curve_shapes_the_pool_and_is_saved(market, fit, tmp_path):
    short = ("2026-12-20", "price", None, -0.04, 0.05)
    curved = changed(market, index_spread=None, index_upfront=-0.05, index_curve=[short])
    pool = Problem.build(curved).pool
    found = index_upfront(pool, "2026-12-20"), index_upfront(pool)
    assert found == pytest.approx((-0.04, -0.05), abs=1e-6)
    dataclasses.replace(fit, market=curved, pool=pool).save(tmp_path / "fit.json")
    assert dc.load_fit(tmp_path / "fit.json").market == curved


@pytest.mark.parametrize("kind", ["conventional", "price", ["par", "upfront"]])
@pytest.mark.parametrize("solved", [False, True])
def test_a_saved_fit_keeps_its_names_quote_types(fit, tmp_path, kind, solved):
    quotes = [1.04, 0.9] if kind == "price" else [0.02, 0.06]
    pool = dc.Pool.from_spreads(quotes, ["5Y"], quote_type=kind, coupon=0.05).scaled(1.1)
    pool = pool.bootstrap(RATES, date=DATE) if solved else pool
    dataclasses.replace(fit, constituents=pool).save(tmp_path / "fit.json")
    found, given = (
        eqx.partition(p, eqx.is_array)
        for p in (dc.load_fit(tmp_path / "fit.json").constituents, pool)
    )
    assert found[1] == given[1]
    for name in ("hazards", "spreads", "upfronts", "coupon", "spread_multiple"):
        np.testing.assert_array_equal(getattr(found[0], name), getattr(given[0], name))
