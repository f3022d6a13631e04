import numpy as np
import pytest

import diffcdo as dc

pytestmark = pytest.mark.slow


def test_a_names_gamma_under_krekel_recovery_is_the_second_difference():
    model = dc.models.BaseCorrelation([0.3], [0.25], rule="krekel")
    spreads, step = np.array([[0.02], [0.03], [0.05]]), 1e-4
    rest = dc.Tranches([0], [0.25], 0.5), dc.DiscountCurve.flat(0.02)

    def pool(bump):
        return dc.Pool.from_spreads(spreads + np.array([[bump], [0], [0]]), [1.0])

    down, flat, up = (dc.price(model, pool(bump), *rest).upfront for bump in (-step, 0, step))
    gamma = dc.greeks(model, pool(0), *rest, include=["name_gamma"]).name_gamma
    np.testing.assert_allclose(gamma[:, 0], up - 2 * flat + down, rtol=1e-4)
