import numpy as np
import pytest

import diffcdo as dc

TRANCHES = dc.Tranches([0, 0.1], [0.1, 0.3], 1.0)
RATES = dc.DiscountCurve.flat(0.03)
POOL = dc.Pool.flat(0.05)
GAUSSIAN = dc.models.Gaussian()


def test_a_grid_equals_a_loop_and_is_labelled():
    over = {"rho": [0.1, 0.5, 0.9], "hazard": [0.01, 0.2], "rate": [0.0, 0.05]}
    found = dc.grid(GAUSSIAN, POOL, TRANCHES, RATES, over=over, chunk=5)
    assert found.upfront.shape == (3, 2, 2, 2)
    frame = found.to_frame()
    for (rho, hazard, rate, tranche), row in frame.iterrows():
        model, rates = GAUSSIAN.replace(rho=rho), dc.DiscountCurve.flat(rate)
        value = dc.price(model, dc.Pool.flat(hazard), TRANCHES, rates).to_frame().loc[tranche]
        np.testing.assert_allclose(row, value[row.index], rtol=1e-10)
    assert "par spread (bp)" in str(found)


@pytest.mark.slow
@pytest.mark.parametrize("quoted", [True, False])
def test_spreads_are_bootstrapped_at_each_recovery(quoted):
    pool = dc.Pool.from_spreads([0.02], [1.0]) if quoted else POOL
    over = {"spread_multiple": [1.0, 3.0]} if quoted else {"spread": [0.02, 0.06]}
    found = dc.grid(GAUSSIAN, pool, TRANCHES, RATES, over={**over, "recovery": [0.2, 0.6]})
    value = dc.price(GAUSSIAN, dc.Pool.from_spreads([0.06], [1.0], 0.2), TRANCHES, RATES)
    np.testing.assert_allclose(found.upfront[1, 0], value.upfront, rtol=1e-9)


@pytest.mark.slow
def test_points_beyond_a_joint_limit_are_nan_and_counted():
    class Capped(dc.models.AbstractScenarioModel):
        cap: float = dc.models.parameter(0.5, dc.models.Domain(0.0, 1.0))
        rho: float = dc.models.parameter(0.3, dc.models.Domain(0.0, 1.0))

        def scenarios(self, request):
            return dc.models.Gaussian(rho=self.rho).scenarios(request)

        def domain_given(self, name, known):
            return dc.models.Domain(0.0, known.get("cap", 1.0))

    with pytest.warns(dc.DiffcdoWarning, match=r"1 of 2 grid points are NaN.*rho=0\.7"):
        found = dc.grid(Capped(), POOL, TRANCHES, RATES, over={"rho": [0.2, 0.7]})
    assert np.isnan(found.upfront).all(axis=1).tolist() == [False, True]


@pytest.mark.parametrize(
    "over, message",
    [
        ({}, "at least one"),
        ({"roh": [0.1]}, "Did you mean 'rho'"),
        ({"rho": [0.1, 30]}, "has 30"),
        ({"recovery": [40]}, "has 40"),
        ({"rho": []}, "flat list"),
        ({"hazard": [0.1], "spread": [0.1]}, "Keep one"),
        ({"rho": np.full(4000, 0.3), "hazard": np.full(4000, 0.1)}, "the limit is"),
    ],
)
def test_bad_grids(over, message):
    with pytest.raises(dc.InputError, match=message):
        dc.grid(GAUSSIAN, POOL, TRANCHES, RATES, over=over)
