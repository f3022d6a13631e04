import jax
import numpy as np
import pytest

import diffcdo as dc
from diffcdo.models import AmraouiHitier, Gaussian, Krekel
from tests.engines.enumeration import conditional, layer_means, outcomes

RATES = dc.DiscountCurve.flat(0.03)
ATTACH, DETACH = np.array([0, 0.07, 0.23, 0.61]), np.array([0.07, 0.23, 0.61, 1])
TRANCHES = dc.Tranches(ATTACH, DETACH, 1.0)
HAZARDS, RECOVERIES = np.array([0.05, 0.1, 0.2, 0.3, 0.4]), np.array([0.4, 0.05, 0.3, 0.4, 0.5])


def amraoui_hitier(probability, recovery, floor):
    worst = 1 - np.minimum(recovery, floor)
    chance = conditional(probability, 0.3)
    loss = worst * conditional(probability * (1 - recovery) / worst, 0.3) / chance
    return layer_means(*outcomes(chance[..., None], loss[..., None] / 5), ATTACH, DETACH)


def krekel(probability, recovery):
    within = [conditional(probability * share, 0.3) for share in (1, 0.6, 0.3, 0.1)]
    chances = -np.diff(np.stack(within, axis=2), append=0)
    losses = 1 - np.outer(recovery, [1.5, 1, 0.5, 0])
    return layer_means(*outcomes(chances, losses / 5), ATTACH, DETACH)


@pytest.mark.parametrize("mixed", [True, False])
def test_both_rules_match_enumeration(mixed):
    hazards, recoveries = (HAZARDS, RECOVERIES) if mixed else (0.2, 0.4)
    pool, probability = dc.Pool.flat(hazards, recoveries, 5), -np.expm1(-hazards) * np.ones(5)
    recoveries = recoveries * np.ones(5)
    loss = dc.price(AmraouiHitier(recovery_min=0.1), pool, TRANCHES, RATES).expected_loss
    # The payoff has kinks in the factor, which limit both quadratures.
    np.testing.assert_allclose(loss, amraoui_hitier(probability, recoveries, 0.1), atol=1e-4)
    loss = dc.price(Krekel(), pool, TRANCHES, RATES).expected_loss
    np.testing.assert_allclose(loss, krekel(probability, recoveries), atol=2e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "hazard", "recovery"),
    [
        (Gaussian(0.5), np.geomspace(0.01, 0.3, 20), np.linspace(0.1, 0.6, 20)),
        (AmraouiHitier(Gaussian(0.5)), np.geomspace(0.01, 0.3, 20), np.linspace(0.1, 0.6, 20)),
        (AmraouiHitier(dc.models.ThreeState()), 0.1, 0.4),
        (Krekel(Gaussian(0.5), 0.77), 0.1, 0.4),
        (dc.models.BaseCorrelation(), 0.1, 0.4),
    ],
    ids=lambda value: getattr(value, "name", ""),
)
def test_seasoned_tranches_add_up_to_the_index_in_both_legs(model, hazard, recovery):
    pool = dc.Pool.flat(hazard, recovery, 20).after_default([3, 11], recovery=[0.15, 0.7])
    strikes = np.array([0, 0.07, 0.15, 0.3, 0.75, 1])
    tranches = dc.Tranches(strikes[:-1], strikes[1:], "1y", date="2025-03-28")
    value = dc.price(model, pool, tranches, RATES)
    index = dc.CDS("1y", date="2025-03-28", index=True).price(pool, RATES)
    notionals = np.diff(strikes) * value.outstanding
    assert notionals.sum() == pytest.approx(0.9)
    assert notionals @ value.protection == pytest.approx(0.9 * index.protection.item(), abs=1e-8)
    assert notionals @ value.annuity == pytest.approx(0.9 * index.annuity.item(), abs=1e-8)


def test_inner_and_own_parameters_share_one_namespace():
    model = dc.models.with_recovery(dc.models.NIG(), "amraoui-hitier")
    assert model.name == "nig+amraoui-hitier"
    assert list(model.parameters) == ["rho", "alpha", "beta", "recovery_min"]
    changed = model.replace(rho=0.5, recovery_min=0.2)
    assert (changed.model.rho, changed.recovery_min) == (0.5, 0.2)
    again = model.at_positions(model.positions(changed.parameters))
    np.testing.assert_allclose(jax.tree.leaves(again), jax.tree.leaves(changed), atol=1e-9)
    with pytest.raises(dc.InputError, match="outside its domain"):
        model.replace(recovery_min=1.2)


@pytest.mark.slow
def test_derivatives_match_finite_differences():
    pool = dc.Pool.flat(0.05)

    @jax.jit
    def upfront(x):
        model = AmraouiHitier(Gaussian(x[0]), x[1])
        return dc.price(model, pool, TRANCHES, RATES).upfront

    at = np.array([0.4, 0.1])
    expected = [(upfront(at + h) - upfront(at - h)) / 2e-7 for h in 1e-7 * np.eye(2)]
    np.testing.assert_allclose(jax.jacfwd(upfront)(at).T, expected, atol=1e-6)


@pytest.mark.parametrize(
    ("model", "rule", "message"),
    [
        (dc.models.NIG(), "krekel", "for the gaussian model"),
        (dc.models.ImpliedCopula(), "amraoui-hitier", "needs a factor model"),
        (Gaussian(), "kreckel", "Did you mean 'krekel'"),
    ],
)
def test_a_rule_that_does_not_apply_is_refused(model, rule, message):
    with pytest.raises(dc.InputError, match=message):
        dc.models.with_recovery(model, rule)
