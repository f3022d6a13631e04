"""CDX.NA.IG Series 43 and the made-up names, against clean upfronts in points from ORE 1.8.17.0."""

import functools

import numpy as np
import pytest

import diffcdo as dc

pytestmark = pytest.mark.slow
DATE, STRIKES = "2025-02-10", [0, 0.03, 0.07, 0.15, 1]
CORRELATIONS = [0.4743590812, 0.5662010436, 0.6936376419]
# ORE's example market, which discounts on another curve: see docs/validation.md.
EXAMPLE = {
    "fixed": np.array([29.695, 5.272, -0.930, -3.749]),
    "three-point": np.array([27.440, 4.318, -1.423, -3.578]),
}
# ORE on our inputs, through `benchmarks.peer.Ore`. It values at the trade date.
SAME_INPUTS = {
    "fixed": np.array([29.7994, 5.2985, -0.9305, -3.7620]),
    "three-point": np.array([27.5358, 4.3401, -1.4252, -3.5905]),
}
# The same, on the bundled names and curve.
MADE_UP = {
    "fixed": np.array([31.2082, 5.7554, -0.4715, -3.8844]),
    "three-point": np.array([28.7970, 4.6509, -1.0425, -3.6935]),
}


@functools.cache
def priced(wild, recovery):
    """Upfronts in points, and the discount factor to their settlement."""
    with pytest.warns(dc.DiffcdoWarning):  # five cells are empty
        pool = dc.read_pool(wild / "cdx-ig43-names.csv")
    rates = dc.read_curve(wild / "cdx-ig43-curve.csv", date=DATE)
    tranches = dc.Tranches(STRIKES[:-1], STRIKES[1:], "2029-12-20", 0.01, date=DATE)
    model = dc.models.BaseCorrelation(CORRELATIONS, STRIKES[1:-1])
    if recovery != "fixed":
        model = dc.models.with_recovery(model, recovery)
    return 100 * dc.price(model, pool, tranches, rates).upfront, rates.discount(3 / 365)


@pytest.mark.parametrize("recovery", EXAMPLE)
def test_upfronts_are_near_those_of_ores_example(recovery, wild):
    np.testing.assert_allclose(priced(wild, recovery)[0], EXAMPLE[recovery], rtol=0, atol=0.15)


@pytest.mark.parametrize("recovery", SAME_INPUTS)
def test_upfronts_match_ore_on_the_same_inputs(recovery, wild):
    upfronts, discount = priced(wild, recovery)
    np.testing.assert_allclose(upfronts * discount, SAME_INPUTS[recovery], rtol=0, atol=0.002)


def test_three_point_recovery_moves_upfronts_as_in_ores_example(wild):
    change = priced(wild, "three-point")[0] - priced(wild, "fixed")[0]
    np.testing.assert_allclose(change, EXAMPLE["three-point"] - EXAMPLE["fixed"], rtol=0, atol=0.02)


@pytest.mark.parametrize("recovery", MADE_UP)
def test_upfronts_match_ore_on_mixed_recoveries(recovery):
    date = "2025-11-19"
    tranches = dc.Tranches(STRIKES[:-1], STRIKES[1:], "2030-12-20", 0.01, date=date)
    model = dc.models.BaseCorrelation([0.5, 0.6, 0.72], STRIKES[1:-1], rule=recovery)
    rates = dc.example("made-up-curve", date=date)
    upfronts = dc.price(model, dc.example("made-up-names"), tranches, rates).upfront
    discounted = 100 * upfronts * rates.discount(5 / 365)
    np.testing.assert_allclose(discounted, MADE_UP[recovery], rtol=0, atol=0.002)
