"""Every date of a pool's or a curve's file at once."""

import datetime as dt
import io

import equinox as eqx
import numpy as np
import pytest

import diffcdo as dc
from diffcdo.io import UndatedError

DAYS = [dt.date(2025, 6, day) for day in (2, 3, 4)]
WIDE = """date,name,3Y,5Y,recovery,defaulted
2025-06-03,Bolt,81,101,0.25,no
2025-06-02,Acme,40,60,0.4,no
2025-06-02,Bolt,80,100,0.25,no
2025-06-03,Acme,41,61,0.4,no
2025-06-04,Acme,42,62,0.4,no
2025-06-04,Bolt,,,0.1,yes
"""
LONG = "date,ticker,tenor,spread_bp\n" + "".join(
    f"{day},{name},{tenor}Y,{base + tenor + day.day}\n"
    for name, base in (("ACME", 40), ("BOLT", 90))
    for day in DAYS
    for tenor in (3, 5)
)
ACROSS = "Date,ACME CDS USD SR 5Y Corp,BOLT CDS USD SR 5Y Corp\n" + "".join(
    f"{day},{40 + day.day},{190 + day.day}\n" for day in DAYS
)
KEYED = "".join(
    f"{day:%Y%m%d} CDS/CREDIT_SPREAD/{name}/SNRFOR/USD/5Y 0.00{base}{day.day}\n"
    for day in DAYS
    for name, base in (("ACME", 4), ("BOLT", 9))
)
ZEROS = "date,tenor,zero_rate_pct\n" + "".join(
    f"{day},{tenor},3.{day.day}{i}\n" for day in DAYS for i, tenor in enumerate(("6M", "5Y"))
)
SWAPS = "date,1Y ois %,2Y ois %\n" + "".join(f"{day},3.{day.day},3.5\n" for day in DAYS)


@pytest.mark.parametrize(
    ("reader", "text"),
    [(dc.read_pool, text) for text in (WIDE, LONG, ACROSS, KEYED)]
    + [(dc.read_curve, text) for text in (ZEROS, SWAPS)],
    ids=["wide", "long", "across", "keyed", "zeros", "swaps"],
)
def test_each_date_is_what_it_is_alone(reader, text, compilations):
    alone = {day: reader(io.StringIO(text), date=day) for day in DAYS[:1]}
    compilations.clear()
    history = reader(io.StringIO(text), date="all")
    assert list(history) == DAYS and not compilations
    alone |= {day: reader(io.StringIO(text), date=day) for day in DAYS[1:]}
    assert eqx.tree_equal(history, alone)


def test_a_default_on_the_way():
    pools = dc.read_pool(io.StringIO(WIDE), date="all")
    assert [pool.names for pool in pools.values()] == [
        ("Acme", "Bolt"),
        ("Bolt", "Acme"),
        ("Acme",),
    ]
    np.testing.assert_array_equal(pools[DAYS[1]].spreads, [[0.0081, 0.0101], [0.0041, 0.0061]])
    assert float(pools[DAYS[2]].realised_loss) == pytest.approx(0.45)


def test_a_date_with_fewer_names_is_told():
    with pytest.warns(dc.DiffcdoWarning, match="1 names on 2025-06-04, but 2 on the date before"):
        dc.read_pool(io.StringIO(WIDE.rpartition("2025-06-04")[0]), date="all")


def test_an_unstated_unit_holds_for_every_date():
    def read(*rates):
        rows = "".join(f"{day},5Y,{rate}\n" for day, rate in zip(DAYS, rates, strict=False))
        return dc.read_curve(io.StringIO("date,tenor,zero rate\n" + rows), date="all")

    assert float(read(0.5, 0.15)[DAYS[1]].forwards[0]) == pytest.approx(0.0015)
    with pytest.raises(dc.InputError, match="like decimals on 2025-06-03, but like percent"):
        read(0.5, 0.05)


@pytest.mark.parametrize(
    ("reader", "text"),
    [
        (dc.read_pool, "name,5Y\nAcme,60\n"),
        (dc.read_curve, "tenor,zero_rate_pct\n5Y,3\n"),
        (dc.read_curve, "date,discount factor\n2026-06-02,0.97\n2027-06-02,0.94\n"),
    ],
)
def test_a_file_without_quote_dates_is_refused(reader, text):
    with pytest.raises(UndatedError, match="no column of quote dates"):
        reader(io.StringIO(text), date="all")


def test_a_fault_names_its_row_or_its_date():
    with pytest.raises(dc.InputError, match="row 5, column '5Y': 'x1' is not a number"):
        dc.read_pool(io.StringIO(WIDE.replace("41,61", "41,x1")), date="all")
    with pytest.raises(dc.InputError, match=r"row 4, column 'zero_rate_pct': 'c. 3.3' is not a"):
        dc.read_curve(io.StringIO(ZEROS.replace("3.30", "c. 3.3")), date="all")
    with pytest.raises(dc.InputError, match=r"On 2025-06-03: .*end together"):
        text = ZEROS + "2025-06-03,2025-12-03,3.1\n"
        dc.read_curve(io.StringIO(text), date="all")
