"""One model of each kind of factor rule, through every engine, on equal and on mixed names."""

import numpy as np
import pytest

import diffcdo as dc

pytestmark = pytest.mark.slow
TRANCHES, RATES = dc.Tranches([0, 0.05, 0.2], [0.05, 0.2, 1], 0.25), dc.DiscountCurve.flat(0.03)


@pytest.mark.parametrize("name", ["student-t", "variance-gamma", "marshall-olkin"])
def test_the_engines_agree(name):
    def loss(hazard, engine, size=12):
        pool = dc.Pool.flat(hazard, size=size)
        return dc.price(dc.models.get(name)(), pool, TRANCHES, RATES, engine=engine).expected_loss

    exact, mixed = loss(0.3, "binomial"), 0.3 + 1e-9 * np.arange(12)
    np.testing.assert_allclose(loss(mixed, "fft"), exact, atol=1e-5)
    np.testing.assert_allclose(loss(mixed, "adjusted-binomial"), exact, atol=1e-5)
    np.testing.assert_allclose(loss(mixed, "lhp"), loss(0.3, "lhp"), atol=1e-5)
