"""Tranche prices against published tables, and an independent implementation's check of them."""

import numpy as np
import pytest

import diffcdo as dc

NORMAL = np.inf
# Hull and White (2004), table 7: rho, nu common, nu own, published bp, check bp.
HULL_WHITE = [
    (0.1, NORMAL, NORMAL, [2279, 450, 89, 1], [2274.69, 455.19, 91.09, 0.70]),
    (0.3, NORMAL, NORMAL, [1487, 472, 203, 7], [1488.05, 474.14, 204.25, 7.39]),
    (0.3, NORMAL, 5, [1766, 420, 161, 6], [1763.23, 423.49, 163.65, 6.27]),
    (0.3, 5, NORMAL, [1444, 408, 171, 10], [1460.70, 412.64, 173.43, 10.29]),
    (0.3, 5, 5, [1713, 359, 136, 9], [1708.14, 361.32, 137.40, 9.47]),
]


@pytest.mark.slow
@pytest.mark.parametrize("rho, nu_common, nu_own, published, check", HULL_WHITE)
def test_hull_and_white_table_7(rho, nu_common, nu_own, published, check):
    tranches = dc.Tranches([0, 0.03, 0.06, 0.1], [0.03, 0.06, 0.1, 1], 5.0)
    models = [dc.models.DoubleT(rho=rho, nu_common=nu_common, nu_own=nu_own)]
    if nu_common == nu_own == NORMAL:
        models.append(dc.models.Gaussian(rho=rho))
    for model in models:
        value = dc.price(model, dc.Pool.flat(0.01, size=100), tranches, dc.DiscountCurve.flat(0.05))
        spreads = 1e4 * np.asarray(value.par_spread)
        np.testing.assert_allclose(spreads, check, rtol=0, atol=0.1)
        np.testing.assert_allclose(spreads, published, rtol=0.015, atol=1)


def test_hull_example_25_2():
    value = dc.price(
        dc.models.Gaussian(rho=0.15),
        dc.Pool.from_spreads([0.005], [5.0]),
        dc.Tranches(0.03, 0.06, 5.0),
        dc.DiscountCurve.flat(0.035),
    )
    assert 1e4 * value.par_spread[0] == pytest.approx(347.6, abs=0.1)


def test_basaga_gaussian_row_for_cdx():
    points = [0, 0.03, 0.07, 0.1, 0.15, 0.3]
    value = dc.price(
        dc.models.Gaussian(rho=0.3655),
        dc.Pool.flat(0.01124 / 0.6),
        dc.Tranches(points[:-1], points[1:], 5.0, 0.01, convention="period-end"),
        dc.DiscountCurve.flat(0.025),
    )
    np.testing.assert_allclose(100 * value.upfront, [59.06, 29.15, 15.64, 7.54, -0.69], atol=0.02)


@pytest.mark.slow
def test_cdx_ig7_names_against_financepy(wild):
    points = [0, 0.03, 0.07, 0.1, 0.15, 0.3]
    value = dc.price(
        dc.models.Gaussian(rho=0.3),
        dc.read_pool(wild / "cdx-ig7-names.csv"),
        dc.Tranches(points[:-1], points[1:], "2011-12-20", date="2007-03-02"),
        dc.DiscountCurve.flat(0.05),
    )
    np.testing.assert_allclose(1e4 * value.par_spread, [930.48, 185.97, 58.05, 20.09, 2.525], 0.01)
