import jax
import numpy as np
import pytest

import diffcdo as dc
from diffcdo.engines._leave_one_out import _conditional_means
from diffcdo.risk._greeks._result import FIGURES
from tests.risk.markets import GAUSSIAN, POOL, RATES, SPREADS, TENORS, TRANCHES, flat_case
from tests.risk.revalued import BP, Revalued, bend, relative_error, slope
from tests.tiers import quick_only

MODELS = {
    "gaussian": (GAUSSIAN, "all"),
    "nig": (dc.models.NIG(), None),
    "three-state": (dc.models.ThreeState(), "all"),
    "base-correlation": (dc.models.BaseCorrelation([0.25, 0.33, 0.42], [0.07, 0.14, 0.31]), "all"),
}


def assert_agrees(errors):
    assert errors
    for figure, error in errors.items():
        assert error < (1e-4 if "gamma" in figure else 1e-5), figure


@pytest.mark.parametrize("name", quick_only(["gaussian"], MODELS))
def test_every_greek_agrees_with_revaluation(name):
    model, include = MODELS[name]
    risk = dc.greeks(model, POOL, TRANCHES, RATES, include=include)
    for position in (4, 11):  # the first has a gap in its quotes
        assert_agrees(Revalued(model, POOL, TRANCHES, RATES).errors(risk, position))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Past defaults have used up")
def test_unequal_notionals_and_recoveries():
    recovery, notional = np.resize([0.25, 0.4, 0.4], 21), np.resize([1, 2], 21)
    pool = dc.Pool.from_spreads(SPREADS, TENORS, recovery, notional=notional, defaulted=[1])
    risk = dc.greeks(GAUSSIAN, pool, TRANCHES, RATES, include=["cs01", "jump_to_default"])
    assert_agrees(Revalued(GAUSSIAN, pool, TRANCHES, RATES).errors(risk, 2))


def test_recovery_slope_at_a_kink_is_the_mean_of_both_sides():
    on_kink = dc.Pool.from_spreads(SPREADS, TENORS, 0.37, defaulted=[1])  # five defaults lose 15%
    risk = dc.greeks(GAUSSIAN, on_kink, TRANCHES, RATES, include="rec01")
    assert_agrees(Revalued(GAUSSIAN, on_kink, TRANCHES, RATES).errors(risk, 0))


@pytest.mark.parametrize("chances", [[0.5] * 7, [0, 1, 0.5, 0.5, 1e-12, 0.9, 0.3], [0.2] * 6])
def test_leaving_a_name_out_matches_convolution(chances):
    payoffs = np.clip(np.arange(len(chances) + 1.0) - 1.5, 0, 3)[None, :]
    both = jax.value_and_grad(lambda names: _conditional_means(payoffs, names[None])[0, 0])
    value, slopes = jax.jit(both)(np.array(chances, dtype=float))

    def convolved(names):
        return np.polynomial.Polynomial([1]) * np.prod(
            [np.polynomial.Polynomial([1 - p, p]) for p in names]
        )

    def mean(values, names):
        mass = convolved(names).coef
        return values[: mass.size] @ mass

    assert value == pytest.approx(mean(payoffs[0], chances), abs=1e-14)
    steps = [mean(np.diff(payoffs[0]), np.delete(chances, i)) for i in range(len(chances))]
    np.testing.assert_allclose(slopes, steps, atol=1e-14)


def test_hedges_offset_the_index_and_each_cds():
    risk = dc.greeks(GAUSSIAN, POOL, TRANCHES, RATES, index_coupon=0.01)
    terms = {"date": TRANCHES.date}
    index = dc.Tranches([0] * 5, [1] * 5, TRANCHES.maturity, 0.01, **terms)
    tranche, hedge = (Revalued(GAUSSIAN, POOL, each, RATES) for each in (TRANCHES, index))
    assert relative_error(risk.index_delta, tranche.cs01() / hedge.cs01()) < 1e-5
    # A name is one of 20 in the index, and its CDS is that much of it.
    assert relative_error(risk.hedge_notional[:, 4], tranche.cs01(4) / hedge.cs01(4) / 20) < 1e-5

    def hedged_error(rise):
        moves = [each.upfront(pool=each.risen(rise)) - each.upfront() for each in (tranche, hedge)]
        return moves[0] - np.asarray(risk.index_delta) * moves[1]

    np.testing.assert_allclose(hedged_error(2 * BP) / hedged_error(BP), 4, rtol=0.02)


def test_deltas_of_a_capital_structure_add_up_to_the_index():
    structure = dc.Tranches(
        TRANCHES.attach, TRANCHES.detach, TRANCHES.maturity[0], date="2025-03-27"
    )
    risk = dc.greeks(GAUSSIAN, POOL, structure, RATES)
    widths = np.asarray(structure.detach - structure.attach) * np.asarray(risk.value.outstanding)
    assert widths @ np.asarray(risk.index_delta) / widths.sum() == pytest.approx(1, abs=1e-9)


@pytest.mark.slow
def test_equity_seller_is_long_correlation_and_the_top_seller_short():
    model, pool, tranches, rates = flat_case()
    to_buyer = dc.greeks(model, pool, tranches, rates).parameter_sensitivity["rho"]
    assert to_buyer[0] < 0 < to_buyer[-1]


@pytest.mark.slow
def test_equal_names_of_a_pool_of_hazards():
    model, pool, tranches, rates = flat_case()
    risk = dc.greeks(model, pool, tranches, rates)
    case = Revalued(model, pool, tranches, rates)

    def at_spread(rise):
        # Under midpoint legs a flat hazard gives one par spread, whatever the maturity.
        quoted = dc.Pool.from_spreads(pool.par_spreads(rates, [5.0])[0] + rise, [5.0])
        return case.upfront(pool=quoted)

    assert risk.cs01.shape == risk.jump_to_default.shape == (3, 125)
    assert np.ptp(risk.cs01, axis=1).max() == 0
    assert relative_error(risk.cs01.sum(axis=1), BP * slope(at_spread, 0.02 * BP)) < 1e-5
    assert relative_error(risk.gamma, BP**2 * bend(at_spread, BP)) < 1e-4
    assert relative_error(risk.jump_to_default[:, 7], case.gain_on_default(7)) < 1e-5
    tomorrow = dc.Tranches(tranches.attach, tranches.detach, 5 - 1 / 365)
    np.testing.assert_allclose(risk.theta, case.upfront(tranches=tomorrow) - case.upfront())
    np.testing.assert_allclose(risk.carry, -0.01 / 365)


def test_a_bootstrapped_pool_keeps_its_quotes():
    hazards = POOL.bootstrap(RATES, date=TRANCHES.date)
    found, expected = (dc.greeks(GAUSSIAN, pool, TRANCHES, RATES) for pool in (hazards, POOL))
    for figure in ("cs01_by_tenor", "rec01", "theta"):
        assert relative_error(getattr(found, figure), getattr(expected, figure)) < 1e-7


@pytest.mark.slow
def test_tied_names_share_the_parallel_move():
    model, pool = (
        MODELS["three-state"][0],
        POOL.with_spreads(np.tile([0.01, 0.012, 0.015], (20, 1))),
    )
    risk = dc.greeks(model, pool, TRANCHES, RATES)
    assert relative_error(risk.cs01, np.tile(risk.cs01[:, :1], 20)) < 1e-9
    assert (
        relative_error(risk.cs01.sum(axis=1), Revalued(model, pool, TRANCHES, RATES).cs01()) < 1e-5
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", ["gaussian", "three-state", "base-correlation"])
def test_riskless_and_doomed_names_have_finite_greeks(name):
    spreads = np.array(POOL.spreads)
    spreads[0], spreads[1] = 0.0, 4.0
    risk = dc.greeks(MODELS[name][0], POOL.with_spreads(spreads), TRANCHES, RATES, include="all")
    leaves = jax.tree.leaves([getattr(risk, figure) for figure in FIGURES])
    assert all(np.isfinite(leaf).all() for leaf in leaves)
    case = Revalued(MODELS[name][0], POOL.with_spreads(spreads), TRANCHES, RATES)
    assert relative_error(risk.cs01[0, 1], case.cs01(1)[0]) < 1e-5


def test_a_long_book_is_its_positions_in_money():
    rows = [(row % 5, 1e6 * (row + 1), "sell" if row % 3 else "buy") for row in range(9)]
    terms = [np.asarray(x).tolist() for x in (TRANCHES.attach, TRANCHES.detach, TRANCHES.coupon)]
    book = dc.Book(
        [
            dc.Position("same", terms[0][i], terms[1][i], TRANCHES.maturity[i], terms[2][i], *size)
            for i, *size in rows
        ]
    )
    include = ["cs01", "rec01", "index_delta"]
    risk = dc.greeks(GAUSSIAN, POOL, book, RATES, date=TRANCHES.date, include=include)
    unit = dc.greeks(GAUSSIAN, POOL, TRANCHES, RATES, include=include)
    which = np.array([row[0] for row in rows])
    size = np.array([p.signed_notional for p in book.positions]) * unit.value.outstanding[which]
    np.testing.assert_allclose(risk.cs01, size[:, None] * unit.cs01[which], rtol=1e-8, atol=1e-9)
    frame = risk.to_frame()
    assert list(frame.index[:2]) == ["same", "same #2"]
    assert frame.loc["total", "index_delta"] == pytest.approx(size @ unit.index_delta[which])
    assert "money" in frame.attrs["units"]["cs01"]


def test_frames_are_labelled():
    risk = dc.greeks(GAUSSIAN, POOL, TRANCHES, RATES)
    label = "7-15% 2027-06-20"
    assert risk.to_frame("name").loc[(label, "6"), "cs01"] == risk.cs01[1, 4]
    by_tenor = risk.to_frame("tenor")["cs01_by_tenor"]
    assert by_tenor[label, "6", "3Y"] == risk.cs01_by_tenor[1, 4, 2]
    assert by_tenor[label, "6", "2Y"] == 0
    assert (
        risk.to_frame("parameter").loc[label, "rho"].item() == risk.parameter_sensitivity["rho"][1]
    )


def test_new_numbers_compile_nothing(compilations):
    dc.greeks(GAUSSIAN, POOL, TRANCHES, RATES)
    compilations.clear()
    dc.greeks(dc.models.Gaussian(0.35), POOL.scaled(1.1), TRANCHES, RATES.shifted(0.01))
    assert not compilations


@pytest.mark.slow
def test_works_under_jit():
    model, pool, tranches, rates = flat_case()
    traced = jax.jit(lambda *inputs: dc.greeks(*inputs, include=["index_delta", "carry"]))
    expected = dc.greeks(model, pool, tranches, rates).index_delta
    np.testing.assert_allclose(traced(model, pool, tranches, rates).index_delta, expected)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"include": "cs1"}, "Did you mean 'cs01'"),
        ({"include": []}, "empty"),
        ({"index_coupon": 100}, "decimal"),
        ({"date": "2025-03-27"}, "for a Book"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(dc.InputError, match=message):
        dc.greeks(*flat_case(), **options)
