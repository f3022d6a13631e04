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
