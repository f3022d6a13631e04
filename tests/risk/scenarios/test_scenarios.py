import dataclasses

import numpy as np
import pytest

import diffcdo as dc
from tests.risk.markets import GAUSSIAN, POOL, RATES, TRANCHES, flat_case
from tests.risk.revalued import Revalued

CASE = Revalued(GAUSSIAN, POOL, TRANCHES, RATES)


@pytest.mark.filterwarnings("ignore:Past defaults have used up")
def test_stress_is_a_revaluation():
    with pytest.warns(dc.DiffcdoWarning, match="No price for correlation"):
        table = dc.stress(
            *(GAUSSIAN, POOL, TRANCHES, RATES),
            spread_multiples=[2],
            correlation_shifts=[0.1, 0.8],
            defaults=[1, 3, 20],
        )
    gain, before = table.to_frame(), CASE.upfront()
    np.testing.assert_allclose(gain.loc["spreads x2"], CASE.upfront(pool=POOL.scaled(2)) - before)
    shifted = CASE.upfront(model=dc.models.Gaussian(0.4))
    np.testing.assert_allclose(gain.loc["correlation +0.1"], shifted - before, atol=1e-14)
    assert gain.loc["correlation +0.8"].isna().all()
    riskiest = np.argsort(
        -np.asarray(POOL.bootstrap(RATES, date=TRANCHES.date).default_probability([2.2]))[0]
    )
    for label, count in (("1 default", 1), ("3 defaults", 3)):
        np.testing.assert_allclose(
            gain.loc[label], CASE.gain_on_default(riskiest[:count]), atol=1e-7
        )
    lost = [1, 1, 1, (0.62 - 0.25) / 0.55, 0]
    np.testing.assert_allclose(gain.loc["20 defaults"], lost - before, atol=1e-12)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"defaults": [1.5]}, "whole numbers"),
        ({"defaults": [126]}, "from 1 to 125"),
        ({"spread_multiples": [-1]}, "0 or more"),
        ({"parameter_shifts": {"roh": [0.1]}}, "Did you mean 'rho'"),
        ({"order": [3, 3]}, "twice"),
        ({"spread_multiples": (), "correlation_shifts": (), "defaults": ()}, "no scenario"),
    ],
)
def test_bad_stress(options, message):
    with pytest.raises(dc.InputError, match=message):
        dc.stress(*flat_case(), **options)


def explained(size, pool=POOL, **options):
    moved = dataclasses.replace(pool.scaled(1 + 0.1 * size), recovery=0.38 + 0.002 * size)
    new = {"model": dc.models.Gaussian(0.3 + 0.02 * size), "pool": moved}
    new["rates"] = RATES.shifted(0.002 * size)
    keywords = {f"new_{key}": value for key, value in new.items()}
    return dc.explain(GAUSSIAN, POOL, TRANCHES, RATES, **keywords, **options), new


def test_explanation_leaves_a_residual_of_third_order():
    (large, new), (small, _) = explained(1), explained(0.5)
    np.testing.assert_allclose(large.total, CASE.upfront(**new) - CASE.upfront(), atol=1e-14)
    assert np.abs(large.residual).max() / np.abs(small.residual).max() == pytest.approx(8, rel=0.1)

    risk = dc.greeks(GAUSSIAN, POOL, TRANCHES, RATES)
    rise = 1e4 * 0.1 * np.nan_to_num(POOL.spreads)
    expected = {
        "spreads": np.einsum("tnk,nk->t", np.asarray(risk.cs01_by_tenor), rise),
        "rho": 0.02 * np.asarray(risk.parameter_sensitivity["rho"]),
        "recovery": 0.2 * np.asarray(risk.rec01),
        "rates": 20 * np.asarray(risk.ir01),
    }
    for cause, term in expected.items():
        np.testing.assert_allclose(large.terms[cause], term, rtol=1e-6, atol=1e-12)
    np.testing.assert_allclose(explained(0, days=1)[0].terms["time"], risk.theta, atol=1e-14)


def test_explanation_counts_defaults():
    result, _ = explained(0.5, POOL.after_default(4))
    np.testing.assert_allclose(result.terms["defaults"], CASE.gain_on_default(4), atol=1e-14)
    assert np.abs(result.residual).max() < 1e-5


def test_explanation_needs_the_same_names():
    before, after = POOL.after_default(4), POOL
    with pytest.raises(dc.InputError, match="different names"):
        dc.explain(GAUSSIAN, before, TRANCHES, RATES, new_pool=after)
