import numpy as np
import pytest

import diffcdo as dc
from diffcdo.models import BaseCorrelation, Gaussian, ThreePoint, with_recovery
from tests.engines.enumeration import conditional, layer_means, outcomes

RATES = dc.DiscountCurve.flat(0.03)
ATTACH, DETACH = np.array([0, 0.07, 0.23, 0.61]), np.array([0.07, 0.23, 0.61, 1])
TRANCHES = dc.Tranches(ATTACH, DETACH, 1.0)
HAZARDS, RECOVERIES = np.array([0.05, 0.1, 0.2, 0.3, 0.4]), np.array([0.4, 0.05, 0.3, 0.4, 0.7])
IG, HY = (
    ([0.47, 0.57, 0.69], [0.03, 0.07, 0.15], 0.002, 0.03),
    ([0.4, 0.5, 0.62], [0.15, 0.25, 0.35], 0.01, 0.2),
)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("index", "recoveries", "expected"),
    [
        (IG, [0.4], [0.410554842, 0.122771308, 0.048592846, 0.010381203]),
        (IG, [0.4, 0.4, 0.4, 0.4, 0.25], [0.423330546, 0.130244769, 0.052093363, 0.011084892]),
        (HY, [0.3, 0.3, 0.4, 0.2, 0.05], [0.748597610, 0.308734070, 0.144732294, 0.047004335]),
    ],
)
def test_base_correlation_matches_an_independent_recursion(index, recoveries, expected):
    rho, strikes, low, high = index
    pool = dc.Pool.flat(np.geomspace(low, high, 125), np.resize(recoveries, 125))
    model = with_recovery(BaseCorrelation(rho, strikes), "three-point")
    value = dc.price(model, pool, dc.Tranches([0, *strikes], [*strikes, 1], 5.0), RATES)
    np.testing.assert_allclose(value.expected_loss, expected, rtol=0, atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "high", "low"),
    [
        ({}, [0.7, 0.05, 0.5, 0.7, 1.0], [0.1, 0.05, 0.1, 0.1, 0.4]),
        (
            {"probabilities": (0.5, 0.25, 0.25), "floor": 0.2},
            [0.5, 0.05, 0.35, 0.5, 0.95],
            [0.2, 0.05, 0.2, 0.2, 0.2],
        ),
    ],
)
def test_three_point_matches_enumeration(options, high, low):
    model = with_recovery(Gaussian(0.3), "three-point", **options)
    shares = np.cumsum(model.probabilities[::-1])[::-1]
    within = np.stack([conditional(-np.expm1(-HAZARDS) * share, 0.3) for share in shares], axis=2)
    losses = 1 - np.column_stack([high, RECOVERIES, low])
    expected = layer_means(*outcomes(-np.diff(within, append=0), losses / 5), ATTACH, DETACH)
    value = dc.price(model, dc.Pool.flat(HAZARDS, RECOVERIES), TRANCHES, RATES)
    np.testing.assert_allclose(value.expected_loss, expected, rtol=0, atol=2e-6)


@pytest.mark.slow
@pytest.mark.parametrize("rule", ["three-point", "krekel", "amraoui-hitier"])
def test_tranches_add_up_to_the_index_under_every_rule(rule):
    model = with_recovery(BaseCorrelation([0.3, 0.4, 0.6], DETACH[:-1]), rule)
    pool = dc.Pool.flat(HAZARDS, RECOVERIES)
    value = dc.price(model, pool, TRANCHES, RATES)
    index = dc.price(Gaussian(), pool, dc.Tranches(0, 1, 1.0), RATES, engine="lhp")
    assert model.name == f"base-correlation+{rule}"
    for leg in ("protection", "annuity"):
        total = getattr(value, leg) @ (DETACH - ATTACH)
        np.testing.assert_allclose(total, getattr(index, leg)[0], rtol=0, atol=1e-12)


@pytest.mark.slow
def test_a_tranche_on_the_strikes_is_the_same_beside_one_between_them():
    model = BaseCorrelation([0.3, 0.4, 0.6], DETACH[:-1], rule="three-point")
    pool = dc.Pool.flat(HAZARDS, RECOVERIES)
    between = dc.Tranches([0, 0.07, 0.1, 0.61], [0.07, 0.1, 0.23, 1], 1.0)
    alone, beside = (dc.price(model, pool, each, RATES) for each in (TRANCHES, between))
    np.testing.assert_allclose(alone.upfront[::3], beside.upfront[::3], rtol=0, atol=1e-10)
    parts = beside.expected_loss[1:3] @ np.array([0.03, 0.13])
    np.testing.assert_allclose(parts, 0.16 * alone.expected_loss[1], rtol=0, atol=1e-10)


def test_a_rule_is_set_changed_and_taken_off():
    model = with_recovery(BaseCorrelation(), "three-point", floor=0.2)
    assert (model.rule.floor, model.replace(floor=0.05).rule.floor) == (0.2, 0.05)
    assert with_recovery(model, "three_point").rule.floor == 0.2
    assert with_recovery(model, "fixed").name == "base-correlation"
    assert with_recovery(with_recovery(dc.models.NIG(), "three-point"), "fixed").name == "nig"
    krekel = with_recovery(model, "krekel", recovery_dispersion=0.5)
    assert krekel.parameters["recovery_dispersion"] == 0.5
    assert krekel.declarations()["recovery_dispersion"]["held"]


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: ThreePoint(probabilities=(35, 30, 35)), "add up to 1"),
        (lambda: ThreePoint(probabilities=0.3), "not a list"),
        (lambda: ThreePoint(floor=10), "10% is 0.1"),
        (lambda: with_recovery(Gaussian(), "three-point", flor=0.1), "floor"),
        (lambda: with_recovery(dc.models.ImpliedCopula(), "three-point"), "another credit curve"),
        (lambda: ThreePoint(BaseCorrelation()), "with_recovery"),
    ],
)
def test_bad_rules_are_refused(build, message):
    with pytest.raises(dc.InputError, match=message):
        build()
