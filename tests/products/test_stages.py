"""Rounded shapes and the quick rule's first try give the plain price, and spare compilations."""

import jax
import numpy as np
import pytest

import diffcdo as dc
from diffcdo.products import PricingContext

pytestmark = pytest.mark.slow
RATES = dc.DiscountCurve.flat(0.03)
POINTS = [0, 0.03, 0.07, 0.15, 0.6, 1]


def tranches(date="2025-03-20"):
    return dc.Tranches(POINTS[:-1], POINTS[1:], "2026-12-20", date=date)


def seasoned(recovery, gone=(3, 40, 77)):
    return dc.Pool.flat(np.geomspace(0.002, 0.2, 75 + 13), recovery).after_default(list(gone))


def plain(model, pool):
    pool = pool.unlabelled()
    return jax.jit(lambda p, *a: p(*a))(
        PricingContext().pricer(model, pool, tranches()), model, pool, RATES
    )


MIXED = np.where(np.arange(88) % 11, 0.4, 0.25)
THREE_POINT = dc.models.BaseCorrelation(rule="three-point", rho=(0.3, 0.5), detach=(0.03, 0.15))


@pytest.mark.parametrize(
    ("model", "recovery"),
    [
        (dc.models.Gaussian(0.3), 0.4),
        (dc.models.Gaussian(0.97), 0.4),
        (dc.models.ThreeState(), MIXED),
        (THREE_POINT, MIXED),
    ],
)
def test_fillers_and_further_dates_change_nothing(model, recovery):
    pool = seasoned(recovery)
    ours, theirs = dc.price(model, pool, tranches(), RATES), plain(model, pool)
    for field in ("upfront", "annuity", "outstanding", "times", "expected_loss_curve"):
        np.testing.assert_allclose(getattr(ours, field), getattr(theirs, field), atol=1e-9, rtol=0)


@pytest.mark.parametrize(
    "model",
    [dc.models.Gaussian(0.3), dc.models.with_recovery(dc.models.Gaussian(0.6), "amraoui-hitier")],
)
def test_equal_names_keep_their_price_and_their_program_through_defaults(model, compilations):
    def pool(defaults):
        return dc.Pool.flat(0.15, size=88).after_default(list(range(defaults)))

    dc.price(model, pool(1), tranches(), RATES)
    compilations.clear()
    ours = dc.price(model, pool(3), tranches(), RATES)
    assert not compilations
    theirs = plain(model, pool(3))
    for field in ("upfront", "annuity", "outstanding", "expected_loss_curve"):
        np.testing.assert_allclose(getattr(ours, field), getattr(theirs, field), atol=1e-9, rtol=0)


def test_an_ageing_trade_on_a_shrinking_pool_compiles_nothing(compilations):
    def price(size, date):
        spreads = np.geomspace(0.002, 0.03, size)[:, None] * np.array([[0.8, 1.0]])
        pool = dc.Pool.from_spreads(spreads, ["1Y", "3Y"])
        return dc.price(dc.models.Gaussian(), pool, tranches(date), RATES).upfront

    first = price(88, "2025-03-20")
    compilations.clear()
    later = [price(87, "2025-06-20"), price(80, "2025-09-19")]
    assert not compilations
    assert all(abs(each[0] - first[0]) > 1e-3 for each in later)


def test_a_second_model_compiles_one_program(compilations):
    pool = dc.Pool.flat(0.013, size=17)
    dc.price(dc.models.Gaussian(), pool, tranches(), RATES)
    compilations.clear()
    dc.price(dc.models.NIG(), pool, tranches(), RATES)
    assert len(compilations) == 1


def test_a_first_price_still_refuses_a_quote_that_has_no_hazard():
    pool = dc.Pool.from_spreads([[0.05, 0.001, 0.01]] * 3, ["1Y", "2Y", "3Y"])
    with pytest.raises(dc.NoSolutionError, match="2Y spread of 10bp is so far below"):
        dc.price(dc.models.Gaussian(), pool, tranches(), RATES)
