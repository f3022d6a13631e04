import numpy as np
import pytest

import diffcdo as dc
from tests.risk.books import BOOK, DATE, END, NAMED, worth
from tests.risk.markets import GAUSSIAN, RATES
from tests.risk.revalued import slope

INPUTS = (GAUSSIAN, NAMED, BOOK, RATES)
HAZARDS = NAMED.bootstrap(RATES, date=DATE)
MOVES = {
    "proportional": lambda e: HAZARDS.scaled(1 + 100 * e),
    "parallel": lambda e: NAMED.with_spreads(np.asarray(NAMED.spreads) + e),
    "one name": lambda e: NAMED.with_spreads(np.asarray(NAMED.spreads) + e * np.eye(20)[:, 3:4]),
}


def exposure(book, move):
    return slope(lambda e: worth(book, GAUSSIAN, MOVES[move](e)).sum(), 1e-6)


@pytest.mark.parametrize("move", ["proportional", "parallel"])
def test_the_index_flattens_its_move(move):
    found = dc.hedge(*INPUTS, move=move, date=DATE)
    assert [str(trade.maturity) for trade in found.trades] == [END, "2026-12-20"]
    assert abs(exposure(found.hedged, move) / exposure(BOOK, move)) < 1e-6


@pytest.mark.slow
@pytest.mark.parametrize("using", ["names", "both"])
def test_single_names_flatten_each_name(using, tmp_path):
    found = dc.hedge(*INPUTS, using=using, maturities=END, date=DATE)
    assert len(found.trades) == 20 + (using == "both")
    assert abs(exposure(found.hedged, "one name") / exposure(BOOK, "one name")) < 1e-6
    assert abs(found.after["largest_cs01"]) < 1e-8 < abs(found.before["largest_cs01"])
    dc.write_table(tmp_path / "trades.csv", found.for_file())
    assert dc.read_book(tmp_path / "trades.csv").positions == found.trades


@pytest.mark.slow
def test_a_quote_moves_with_its_delta():
    index = dc.CDS(END, 0.01, date=DATE, index=True)
    terms = {"reference": 1.063, "level": 1.061, "quote_type": "price"}
    found = dc.delta_adjusted([0.4, -0.02], [3, 0.5], index, RATES, **terms)
    np.testing.assert_allclose(found, [0.406, -0.019])

    # With the model's own delta, only the tranche's convexity is left.
    tranches = dc.Tranches(0, 0.03, END, 0.01, date=DATE)
    at = [(GAUSSIAN, dc.Pool.from_spreads([s], [END]), tranches, RATES) for s in (0.006, 0.0061)]
    risk, moved = dc.greeks(*at[0], include="index_delta"), dc.price(*at[1]).upfront
    quote = (risk.value.upfront, risk.index_delta, index, RATES)
    found = dc.delta_adjusted(*quote, reference=0.006, level=0.0061)
    assert abs(found - moved) < 0.01 * abs(moved - risk.value.upfront)
