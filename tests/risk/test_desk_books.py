"""Books of a desk's size: many tranches and several maturities."""

import io
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import diffcdo as dc

RATES = dc.DiscountCurve.flat(0.03)


def test_two_maturities_on_a_pool_of_hazards():
    ends = ["2028-12-20", "2030-12-20"]
    tranches = dc.Tranches([0, 0], [0.03, 0.03], ends, 0.01, date="2025-11-19")
    model, pool = dc.models.Gaussian(0.3), dc.Pool.flat(0.01)
    found = dc.greeks(model, pool, tranches, RATES, include="index_delta")
    np.testing.assert_allclose(found.index_delta, [14.334, 10.418], atol=5e-4)


@pytest.mark.slow
@pytest.mark.xdist_group("users' settings")
def test_a_book_equals_its_positions_under_the_compiler_settings_that_users_get():
    environment = {key: value for key, value in os.environ.items() if key != "XLA_FLAGS"}
    command = [sys.executable, "-m", "tests.risk.desk_books", "3", "--alone", "3"]
    root = Path(__file__).parents[2]
    done = subprocess.run(command, env=environment, cwd=root, capture_output=True, text=True)
    assert done.returncode == 0 and "Equal" in done.stdout, done.stderr[-3000:]


@pytest.mark.slow
def test_hedge_and_crif_of_more_tranches_than_one_program_takes():
    names = "name,3Y,7Y,bucket\n" + "".join(f"N{i},{60 + 9 * i},{90 + 9 * i},3\n" for i in range(9))
    pool = dc.read_pool(io.StringIO(names))
    points, ends = np.linspace(0, 0.55, 12), ["2028-12-20", "2030-12-20"]
    positions = [
        dc.Position(f"t{i}", points[i], points[i + 1], ends[i % 2], 0.01, 1e7, "buy")
        for i in range(11)
    ]
    inputs = dc.models.Gaussian(0.3), pool, dc.Book(positions), RATES

    def worth(rise):
        tranches = dc.Tranches(
            points[:-1], points[1:], np.resize(ends, 11).tolist(), date="2025-11-19"
        )
        moved = pool.with_spreads(pool.spreads + rise)
        return 1e7 * float(dc.price(inputs[0], moved, tranches, RATES).upfront.sum())

    cs01 = (worth(1e-6) - worth(-1e-6)) * 50
    rows = dc.crif(*inputs, index="CDX.NA.IG.45", date="2025-11-19").to_frame()
    assert rows[rows.RiskType == "Risk_CreditQ"].Amount.sum() == pytest.approx(cs01, rel=1e-6)
    assert dc.hedge(*inputs, date="2025-11-19").before["cs01"] == pytest.approx(cs01, rel=1e-6)


@pytest.mark.slow
def test_the_deltas_of_a_market_of_three_maturities(run):
    rows = run("risk cdx-ig7 --model gaussian --greeks index_delta --json").json["tranches"]
    assert len(rows) == 15 and all(0 < row["index_delta"] < 40 for row in rows)
