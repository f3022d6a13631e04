"""Risk on a pool that fillers bring to a usual size: against repricing, and without compiling."""

import numpy as np
import pytest

import diffcdo as dc

pytestmark = pytest.mark.slow
RATES, MODEL, END = dc.DiscountCurve.flat(0.03), dc.models.Gaussian(0.3), "2026-06-20"
NAMES = [f"Firm {at}" for at in range(75)]
SPREADS = np.geomspace(0.004, 0.08, 75)[:, None]
BOOK = dc.Book(
    [
        dc.Position("Mezzanine", 0.03, 0.08, END, 0.05, 1.0, "buy"),
        dc.Position.index("Index", END, 0.01, 1.0, "sell"),
    ]
)


def pool(gone, spreads=SPREADS):
    terms = {"names": NAMES, "quote_type": "conventional", "coupon": 0.01}
    return dc.Pool.from_spreads(spreads, [END], **terms).after_default(NAMES[:gone])


def worth(pool, date):
    value = dc.price(
        MODEL, pool, dc.Tranches([0.03, 0], [0.08, 1], END, [0.05, 0.01], date=date), RATES
    )
    return np.array([1, -1]) * np.asarray(value.upfront * value.outstanding)


@pytest.mark.parametrize("spreads", [SPREADS, np.array([0.03])], ids=["different", "equal"])
def test_a_default_and_a_quarter_later_nothing_compiles_and_the_risk_is_right(
    spreads, compilations
):
    def risk(gone, date):
        include = ["cs01", "hedge_notional", "index_delta", "jump_to_default"]
        return dc.greeks(MODEL, pool(gone, spreads), BOOK, RATES, date=date, include=include)

    risk(1, "2025-06-23")
    compilations.clear()
    date, now = "2025-09-23", pool(3, spreads)
    found = risk(3, date)
    assert not compilations
    assert found.cs01.shape == found.hedge_notional.shape == found.jump_to_default.shape == (2, 72)

    up, down = (worth(pool(3, spreads + step), date) for step in (1e-6, -1e-6))
    slope = (up - down) / 2e-2
    np.testing.assert_allclose(found.cs01.sum(axis=1), slope, rtol=1e-6)
    # The index is its own hedge, and each name is a 75th of its original notional.
    np.testing.assert_allclose(found.hedge_notional[1], -1 / 75, rtol=1e-9)
    np.testing.assert_allclose(found.index_delta[1], -72 / 75, rtol=1e-9)
    paid = np.array([0.6 * 4 / 75 - 0.03, -0.6 / 75]) / [0.05, 1]
    jump = worth(now.after_default(NAMES[-1]), date) - worth(now, date) + paid
    np.testing.assert_allclose(found.jump_to_default[:, -1], jump, atol=1e-7)


def test_curves_convert_and_match_the_index_after_a_default_without_compiling(compilations):
    def spreads(gone, date):
        matched = pool(gone).match_index([0.02], [END], RATES, date=date)
        return matched, matched.par_spreads(RATES, date=date)

    spreads(1, "2025-06-23")
    compilations.clear()
    matched, found = spreads(3, "2025-09-23")
    assert not compilations
    assert found.shape == (72, 1)
    index = dc.price(MODEL, matched, dc.Tranches(0, 1, END, date="2025-09-23"), RATES)
    np.testing.assert_allclose(index.par_spread, 0.02, rtol=1e-7)
