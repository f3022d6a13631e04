import pytest

import diffcdo as dc

pytestmark = pytest.mark.slow
MODEL = dc.models.BaseCorrelation([0.2, 0.45], [0.05, 0.2])
INDEX, RATES = dc.Pool.flat(0.015), dc.DiscountCurve.flat(0.03)
TRANCHES = dc.Tranches([0.04], [0.12], 1.0)


def pool(spread):
    return dc.Pool.from_spreads([spread], [1.0], size=40)


def mapped(spread, **options):
    return dc.map_base_correlation(MODEL, INDEX, pool(spread).bootstrap(RATES), **options)


def test_greeks_are_those_of_mapping_again():
    step = 2e-6
    down, level, up = (
        float(dc.price(mapped(spread), pool(spread), TRANCHES, RATES).upfront[0])
        for spread in (0.02 - step, 0.02, 0.02 + step)
    )
    moving = mapped(0.02, moving=True)
    found = dc.greeks(moving, pool(0.02), TRANCHES, RATES, include=["cs01", "gamma"])
    assert found.value.upfront[0] == pytest.approx(level, abs=1e-12)
    assert found.cs01.sum() == pytest.approx(1e-4 * (up - down) / (2 * step), rel=1e-6)
    assert found.gamma[0] == pytest.approx(1e-8 * (up + down - 2 * level) / step**2, rel=1e-3)
    held = dc.price(mapped(0.02), pool(0.02 + step), TRANCHES, RATES).upfront[0]
    assert abs((held - level) / (up - level) - 1) > 0.02


def test_only_base_correlation_is_mapped(run):
    with pytest.raises(dc.InputError, match="no base correlations"):
        dc.map_base_correlation(dc.models.Gaussian(), INDEX, INDEX, moving=True)
    line = "risk --model gaussian --spread 90bp --tranches 0-3 --maturity 5y --rate 3%"
    assert "--fit of base-correlation" in run(f"{line} --move-mapping").err
