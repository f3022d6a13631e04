import itertools

import jax
import numpy as np
import pytest
from scipy.special import ndtr, ndtri

import diffcdo as dc
from diffcdo.models import DoubleT, Gaussian
from tests.engines.enumeration import SCORES, WEIGHTS

RATES = dc.DiscountCurve.flat(0.05)
HAZARDS, RECOVERIES = np.array([0.01, 0.02, 0.05, 0.09]), np.array([0.7, 0.1, 0.4, 0.25])
MIXED = dc.Pool.flat(HAZARDS, RECOVERIES)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "published"),
    [
        (Gaussian(0.0), [603, 98, 12, 1, 0, 0, 0, 0, 0, 0]),
        (Gaussian(0.3), [440, 139, 53, 21, 8, 3, 1, 0, 0, 0]),
        (Gaussian(0.6), [293, 137, 79, 49, 31, 19, 12, 7, 3, 1]),
        (DoubleT(0.3, 5, np.inf), [419, 127, 51, 24, 13, 8, 5, 3, 2, 1]),
        (DoubleT(0.3, np.inf, 5), [474, 127, 44, 18, 7, 3, 1, 0, 0, 0]),
        (DoubleT(0.3, 5, 5), [455, 116, 44, 22, 13, 8, 5, 4, 2, 1]),
    ],
)
def test_hull_and_white_2004(model, published):
    pool = dc.Pool.flat(0.01, 0.4, 10)
    value = dc.basket(model, pool, "2011-09-20", RATES, date="2006-09-20")
    assert 1e4 * np.asarray(value.par_spread) == pytest.approx(published, rel=0.02, abs=1)


def test_hull_example_25_3():
    value = dc.basket(Gaussian(0.3), dc.Pool.flat(0.02, 0.4, 10), 5, RATES, frequency=1)
    assert 1e4 * value.par_spread[2] == pytest.approx(153, abs=0.5)


@pytest.mark.slow
def test_each_rank_pays_the_loss_of_the_name_that_defaults_then():
    thresholds = ndtri(-np.expm1(-np.linspace(0, 5, 1001)[:, None] * HAZARDS))
    chance = ndtr((thresholds[:, None] - np.sqrt(0.4) * SCORES[:, None]) / np.sqrt(0.6))
    middle, step, expected = (chance[1:] + chance[:-1]) / 2, np.diff(chance, axis=0), np.zeros(4)
    for name, gone in itertools.product(range(4), itertools.product([False, True], repeat=3)):
        others = np.delete(middle, name, axis=2)
        flow = np.where(gone, others, 1 - others).prod(axis=2) * step[..., name]
        expected[sum(gone)] += (1 - RECOVERIES[name]) * flow.sum(axis=0) @ WEIGHTS
    value = dc.basket(Gaussian(0.4), MIXED, 5, RATES)
    np.testing.assert_allclose(value.expected_loss, expected, rtol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("model", [Gaussian(1.0), dc.models.ThreeState(q_common=1.0)])
def test_names_that_move_as_one_default_from_the_riskiest_down(model):
    expected = ((1 - RECOVERIES) * -np.expm1(-5 * HAZARDS))[::-1]
    np.testing.assert_allclose(dc.basket(model, MIXED, 5, RATES).expected_loss, expected, rtol=1e-4)


@pytest.mark.slow
def test_all_ranks_together_protect_every_name_also_with_random_recovery():
    value = dc.basket(dc.models.AmraouiHitier(Gaussian(0.5)), MIXED, 5, RATES)
    singles = dc.CDS(5).price(MIXED, RATES)
    assert value.protection.sum() == pytest.approx(singles.protection.sum().item(), rel=3e-4)
    assert (np.diff(value.expected_loss / value.probability) > 0).all()


@pytest.mark.slow
def test_the_derivative_matches_finite_differences():
    def spread(rho):
        return dc.basket(Gaussian(rho), MIXED, 5, RATES).par_spread[1]

    assert jax.grad(spread)(0.4) == pytest.approx(
        float(spread(0.4001) - spread(0.3999)) / 2e-4, rel=1e-5
    )


def test_past_defaults_count_toward_the_rank():
    value = dc.basket(
        Gaussian(), dc.Pool.flat(0.02, 0.4, 12, defaulted=[0, 5]), 5, RATES, frequency=1
    )
    assert value.rank.tolist() == list(range(3, 13))


@pytest.mark.slow
def test_what_a_basket_cannot_use_is_said():
    with pytest.raises(dc.InputError, match="model with scenarios"):
        dc.basket(dc.models.BaseCorrelation(), MIXED, 5, RATES)
    with pytest.raises(dc.InputError, match="midpoint or period-end"):
        dc.basket(Gaussian(), MIXED, "5y", RATES, date="2025-03-28", frequency=1)
    with pytest.warns(dc.DiffcdoWarning, match="notionals differ"):
        dc.basket(Gaussian(), dc.Pool.flat(HAZARDS, RECOVERIES, notional=[1, 2, 3, 4]), 5, RATES)


@pytest.mark.slow
def test_a_users_factor_model_gives_the_spreads_of_the_one_that_it_wraps():
    class Wrapped(dc.models.AbstractScenarioModel):
        is_factor = True

        def scenarios(self, request):
            return dc.models.Gaussian(0.5).scenarios(request)

    rest = dc.Pool.flat([0.05] * 5, np.linspace(0.1, 0.7, 5)), 1.0, dc.DiscountCurve.flat(0.03)
    ours, theirs = (dc.basket(model, *rest) for model in (Wrapped(), dc.models.Gaussian(0.5)))
    np.testing.assert_allclose(ours.par_spread, theirs.par_spread, rtol=1e-10)
