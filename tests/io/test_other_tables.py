"""Pools, curves, positions and correlation matrices, each form against its clean twin."""

import datetime

import numpy as np
import pandas as pd
import pytest

import diffcdo as dc
from diffcdo.io._reading import read

POOL = "name,6M,5Y,recovery\nAcme,20,44.5,0.4\nBolt,900,1250,0.25\n"
NAMES = [
    {"name": name, "recovery": recovery, "notional": 1.0, "defaulted": False, "spreads": spreads}
    for name, recovery, spreads in (
        ("Acme", 0.4, {"6M": 0.002, "5Y": 0.00445}),
        ("Bolt", 0.25, {"6M": 0.09, "5Y": 0.125}),
    )
]
POOLS = {
    "clean": POOL,
    "spelt out": POOL.replace("name,6M,5Y,recovery", "Company,6 Mo,5 Yr,Recovery Rate"),
    "prefixed": POOL.replace("name,6M,5Y,recovery", "Ticker,Spread6m,Spread_5Y,RR"),
    "bare years": POOL.replace("6M,5Y", "0.5,5"),
    "no heading over names": POOL.replace("name", ""),
    "reversed": "Issuer,60M,0.5Y,Rec (%)\nAcme,44.5,20,40\nBolt,1250,900,25",
    "decimals": "name,6M,5Y,recovery\nAcme,0.002,0.00445,40%\nBolt,0.09,0.125,25%".replace(
        "5Y", "5Y decimal"
    ).replace("6M", "6M decimal"),
    "percent cells": [
        ["name", "6M", "5Y", "recovery"],
        ["Acme", (0.002, "0.00%"), (0.00445, "0.00%"), (0.4, "0%")],
        ["Bolt", (0.09, "0.00%"), (0.125, "0.00%"), (0.25, "0%")],
    ],
    "long": "name,tenor,spread,recovery\nAcme,6M,20,.4\nAcme,5Y,44.5,.4\n"
    "Bolt,6M,900,.25\nBolt,5Y,1250,",
    "loss given default": "name,P6M,Y5,LGD\nAcme,20,44.5,60%\nBolt,900,1250,75%",
    "thousands": POOL.replace("1250", '"1,250"'),
    "other columns": "name,sector,coupon,6M,5Y,5Y change,recovery\nAcme,Auto,100,20,44.5,-1,0.4\n"
    "Bolt,Tech,500,900,1250,3,0.25",
    "other numbers by tenor": POOL.replace("\n", ",3\n").replace("y,3", "y,Depth 7Y"),
    "average row": POOL + "Average,460,647,0.33",
}


@pytest.mark.parametrize("form", POOLS)
def test_pool_equals_its_twin(saved, form):
    reading = read(saved(POOLS[form]))
    assert (reading.kind, reading.rows) == ("pool", NAMES)


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("Société Générale", "cp1252"), ("Газпром нефть и Сбербанк России", "cp1251")],
)
def test_names_in_a_code_page(saved, name, encoding):
    reading = read(saved(POOL.replace("Acme", name).encode(encoding)))
    assert reading.rows[0]["name"] == name
    assert "--encoding" in reading.warnings[0]


def test_a_missing_tenor_keeps_the_others(saved):
    reading = read(saved(POOL.replace("20,", "#N/A N/A,")))
    assert reading.rows[0]["spreads"] == {"5Y": 0.00445}
    assert "row 2: Acme has no 6M spread" in reading.warnings[0]


def test_notionals_and_defaults(saved):
    text = 'name,5Y,notional,defaulted,recovery\nA,50,10m,no,0.4\nB,,"$5,000,000",yes,0.1'
    rows = read(saved(text)).rows
    assert [(row["notional"], row["defaulted"]) for row in rows] == [(1e7, False), (5e6, True)]


def test_names_across(saved):
    by_tenor = read(saved("Tenor,Acme,Bolt\n6M,20,900\n5Y,44.5,1250")).rows
    assert [row["spreads"] for row in by_tenor] == [row["spreads"] for row in NAMES]
    history = saved("Date,Acme,Bolt\n2020-01-02,1,2\n2020-01-03,44.5,1250")
    by_date = read(history, date="2020-01-03", tenor="5y").rows
    assert [(row["name"], row["spreads"]["5Y"]) for row in by_date] == [
        ("Acme", 0.00445),
        ("Bolt", 0.125),
    ]


def test_the_objects_hold_what_was_read(saved):
    text = (
        "name,6M,5Y,recovery,defaulted\nA,20,44.5,0.4,\nB,900,1250,0.25,\nC,,,0.1,yes\nA,20,30,0.4,"
    )
    with pytest.warns(dc.DiffcdoWarning, match="A is on more than one row"):
        pool = dc.read_pool(saved(text))
    assert pool.names == ("A", "B", "A #2")
    assert pool.spreads.tolist() == [[0.002, 0.00445], [0.09, 0.125], [0.002, 0.003]]
    assert float(pool.realised_loss) == pytest.approx(0.9 / 4)
    curve = dc.read_curve(saved("tenor,zero rate,discount factor\n0Y,1,1\n2Y,1,0.9"))
    assert float(curve.discount(2.0)) == pytest.approx(0.9)
    assert dc.example("made-up-pool").spreads.shape == (125, 4)


def test_one_date_of_a_pool_history(saved):
    path = saved("date,name,5Y\n2020-01-02,A,50\n2020-01-03,A,60")
    assert read(path, date="2020-01-03").rows[0]["spreads"] == {"5Y": 0.006}
    with pytest.raises(dc.InputError, match="--date"):
        read(path)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (POOL.replace("0.4", "500"), "row 2, column 'recovery'.*outside the range"),
        (POOL.replace("0.4", "500").replace("0.25", "500"), "outside the range of recovery"),
        (POOL.replace("0.4", "40"), "recovery"),
        (POOL.replace("44.5", "-44.5"), "outside the range of spread"),
        (POOL.replace("20,44.5", ","), "row 2: Acme has no spread"),
        (POOL + "Cog,,,\n", "row 4: Cog has no spread"),
        ("name,5Y\nA,2.5\nB,3.5", "basis points or percent.*--units"),
        ("name,3Y,5Y\nA,0.004,50\nB,0.005,60\n", "different units"),
        ("name,5Y,5 Yr\nA,50,51", "could both be"),
        ("Acme,14,24,34\nBolt,15,25,35", "Add a row of headings"),
        ("name,Hazard 5Y\nA,0.01", "--column 5Y="),
        ("name,5Y,defaulted\nA,50,maybe", "neither yes nor no"),
    ],
)
def test_bad_pool(saved, text, message):
    with pytest.raises(dc.InputError, match=message):
        dc.read_pool(saved(text))


@pytest.mark.parametrize(
    ("text", "options", "role"),
    [
        ("tenor,zero_rate_pct\n6M,-0.5\n5Y,3.25", {}, "zero_rate"),
        ("Term;Zero\n5 Years;3,25%\n6 Mo;(0,5%)", {}, "zero_rate"),
        ("years,zero rate (bp)\n0,-50\n0.5,-50\n5,325", {}, "zero_rate"),
        ("tenor,par_rate_pct\n6M,-0.5\n5Y,3.25", {}, "par_rate"),
        ("tenor,OIS Mid\n6M,-0.5\n1Y,.\n5Y,3.25", {}, "par_rate"),
        ("Term,Unit,Swap Rate\n6,MO,-0.5\n5,YR,3.25", {}, "par_rate"),
        ("tenor,OIS bid,OIS ask\n6M,-0.5,-0.5\n5Y,3.125,3.375", {}, "par_rate"),
        ("tenor,Level (bp) now\n6M,-50\n5Y,325", {"curve_kind": "zero"}, "zero_rate"),
        ("tenor,Rate\n6M,-0.5\n5Y,3.25", {"curve_kind": "par"}, "par_rate"),
        ("Date,6 Mo,5 Yr\n2020-01-02,-0.5,3.25", {"curve_kind": "zero"}, "zero_rate"),
    ],
)
def test_curve_equals_its_twin(saved, text, options, role):
    reading = read(saved(text), **options)
    assert reading.kind == "curve"
    assert reading.rows == [{"tenor": "6M", role: -0.005}, {"tenor": "5Y", role: 0.0325}]


def test_a_curve_is_never_guessed(saved):
    with pytest.raises(dc.InputError, match="--curve-kind"):
        dc.read_curve(saved("tenor,rate\n1Y,3\n5Y,3.25"))


BOOK = [
    dc.Position("T1", 0, 0.03, datetime.date(2030, 12, 20), 0.05, 1e7, "sell"),
    dc.Position("T2", 0.03, 0.07, "5Y", 0.01, 2.5e7, "buy"),
]


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (
            "label,attach_pct,detach_pct,maturity,coupon_bp,notional,side\n"
            "T1,0,3,2030-12-20,500,10000000,sell\nT2,3,7,5Y,100,25000000,buy",
            {},
        ),
        (
            "Trade ID;Tranche;Maturity;Coupon;Notional (mm);Direction\n"
            "T1;0-3%;20.12.2030;5%;10;Sell protection\nT2;3-7%;5 Yr;1%;25;Short risk",
            {},
        ),
        (
            "id,tranche,maturity,coupon,notional\nT1,0-3,Dec-30,500,(10m)\nT2,3-7,,,25m",
            {"long": "protection", "maturity": "5y", "coupon": 0.01},
        ),
    ],
)
def test_book_equals_its_twin(saved, text, options):
    assert list(dc.read_book(saved(text), **options).positions) == BOOK
    assert [position.signed_notional for position in BOOK] == [-1e7, 2.5e7]


@pytest.mark.parametrize(
    ("ending", "message"),
    [
        ("notional,side\n{},1,long", "--long"),
        ("notional\n{},1", "--long"),
        ("notional,side\n{},-1,sell", "negative notional"),
    ],
)
def test_a_side_is_never_guessed(saved, ending, message):
    with pytest.raises(dc.InputError, match=message):
        dc.read_book(saved("tranche,maturity,coupon," + ending.format("0-3,5Y,100")))


MATRIX = np.array([[1, 0.3, -0.2], [0.3, 1, 0.125], [-0.2, 0.125, 1]])


@pytest.mark.parametrize(
    "text",
    [
        "1,0.3,-0.2\n0.3,1,0.125\n-0.2,0.125,1",
        "Correlations\n\n;A;B;C\nA;1;;\nB;0,3;1;\nC;-0,2;0,125;1",
        "A\tB\tC\n100%\t30%\t-20%\n\t100%\t12.5%\n\t\t100%",
        pd.DataFrame(MATRIX).to_csv(),
    ],
)
def test_matrix_equals_its_twin(saved, text):
    np.testing.assert_array_equal(dc.read_correlation(saved(text)), MATRIX)
    assert read(saved(text)).kind == "correlation"


def test_matrix_follows_the_pool():
    frame = pd.DataFrame(MATRIX, index=list("ABC"), columns=list("ABC"))
    np.testing.assert_array_equal(
        dc.read_correlation(frame, names=["C", "a"]), [[1, -0.2], [-0.2, 1]]
    )
    with pytest.raises(dc.InputError, match="'D'"):
        dc.read_correlation(frame, names=["D"])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,.9,-.9\n.9,1,.9\n-.9,.9,1", "smallest eigenvalue is -0.8"),
        ("1,.3\n.4,1", "across the diagonal"),
        ("1,.3,.2\n.3,1,.2", "more values"),
        (",B,A\nA,1,.3\nB,.3,1", "one order"),
        (",A,B,C\nA,,.3,.2\nB,.3,1,.1\nC,.2,.1,1", "not a correlation matrix"),
        (POOL, "not a correlation matrix"),
    ],
)
def test_bad_matrix(saved, text, message):
    with pytest.raises(dc.InputError, match=message):
        dc.read_correlation(saved(text))
