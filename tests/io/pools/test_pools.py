"""What the numbers and the rows of a pool's file mean. All names and figures are made up."""

import numpy as np
import pytest

import diffcdo as dc
from diffcdo.io._pools._pool import quotes_of
from diffcdo.io._reading import read

pytestmark = pytest.mark.filterwarnings("ignore::diffcdo.DiffcdoWarning")

DATE = "2025-06-02"


def lines(*rows):
    return "\n".join(rows) + "\n"


def curves(reading):
    return [(r.get("quote_type", "par"), r.get("coupon"), quotes_of(r)) for r in reading.rows]


PRICES = lines(
    "Name,5Y CDS Price,Coupon,Recovery",
    "A,108.40,500,0.3",
    "B,101.25,500,0.3",
    "C,93.10,500,0.3",
    "D,81.65,500,0.3",
)
POINTS = lines(
    "Name,CDS Points,Coupon,Recovery",
    "A,12.40,500,0.3",
    "B,21.25,500,0.3",
    "C,33.10,500,0.3",
    "D,18.65,500,0.3",
)
SETTLEMENTS = lines(
    "clearingDate,name,instrumentName,eodPrice",
    *(
        f"{DATE},{name} Corp,{name}.SNRFOR.USD.XR14.500.2030-06-20,{price}"
        for name, price in zip("ABCD", (108.4, 101.25, 93.1, 81.65), strict=True)
    ),
)
CONVENTIONAL = lines(
    "Ticker,Tier,Ccy,RunningCoupon,ConvSpread1y,ConvSpread3y,ConvSpread5y,Recovery",
    "A,SNRFOR,USD,0.01,0.0060,0.0190,0.0340,0.4",
    "B,SNRFOR,USD,0.01,0.0150,0.0380,0.0610,0.4",
    "C,SNRFOR,USD,0.01,0.0020,0.0070,0.0130,0.4",
    "D,SNRFOR,USD,0.01,0.0300,0.0620,0.0850,0.4",
)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("text", "coupon", "upfront"),
    [
        (PRICES, 0.05, 0.039),
        (POINTS, 0.05, 0.2135),
        (SETTLEMENTS, 0.05, 0.039),
        (CONVENTIONAL, 0.01, 0.13935912),  # QuantLib's, from its ISDA engine
    ],
    ids=["prices", "points", "settlements", "conventional"],
)
def test_the_index_upfront(saved, text, coupon, upfront):
    index = dc.Tranches([0], [1], maturity="2030-06-20", coupon=coupon, date=DATE)
    pool, rates = dc.read_pool(saved(text)), dc.DiscountCurve.flat(0.03)
    value = dc.price(dc.models.Gaussian(0.3), pool, index, rates)
    assert float(value.upfront[0]) == pytest.approx(upfront, abs=1e-8)


MEMBERS = lines(
    "Member,Wgt,SW_SPREAD,CDS_QUOTED_PRICE,cds_flat_spread",
    "A,50,500,115.1,158.2",
    "B,50,100,92.45,279.6",
)
AS_CONVENTIONAL = [("conventional", 0.05, {"5Y": 0.01582}), ("conventional", 0.01, {"5Y": 0.02796})]
AS_PRICES = [("price", 0.05, {"5Y": 1.151}), ("price", 0.01, {"5Y": 0.9245})]
AS_POINTS = [("upfront", 0.05, {"5Y": -0.151}), ("upfront", 0.01, {"5Y": 0.0755})]


def two(heading, first, second):
    return lines(f"Name,Coupon,{heading}", f"A,500,{first}", f"B,100,{second}")


TYPED = {
    "members": (MEMBERS, {}, AS_CONVENTIONAL),
    "members by price": (MEMBERS, {"quote_type": "price"}, AS_PRICES),
    "price chosen by column": (MEMBERS, {"columns": {"5Y": "CDS_QUOTED_PRICE"}}, AS_PRICES),
    "spread chosen": (MEMBERS, {"columns": {"spread": "cds_flat_spread"}}, AS_CONVENTIONAL),
    "coupon called spread": (MEMBERS.replace("SW_SPREAD", "Spread"), {}, AS_CONVENTIONAL),
    "quoted spread": (two("Quoted Spread (bp)", 158.2, 279.6), {}, AS_CONVENTIONAL),
    "run together": (two("convspread", 158.2, 279.6), {}, AS_CONVENTIONAL),
    "told": (two("Spread", 158.2, 279.6), {"quote_type": "conventional"}, AS_CONVENTIONAL),
    "settlement price": (two("Settlement Price", 115.1, 92.45), {}, AS_PRICES),
    "decimal price": (two("Price", 1.151, 0.9245), {}, AS_PRICES),
    "bid and ask": (two("Bid Price,Ask Price", "115,115.2", "92.4,92.5"), {}, AS_PRICES),
    "beside a bond": (two("Bond Price,CDS Price", "99,115.1", "98,92.45"), {}, AS_PRICES),
    "told price": (two("PX_LAST", 115.1, 92.45), {"quote_type": "price"}, AS_PRICES),
    "named price": (two("Mark", 115.1, 92.45), {"columns": {"price": "Mark"}}, AS_PRICES),
    "upfront": (two("Upfront5y", "-15.1%", "7.55%"), {}, AS_POINTS),
    "puf": (two("PUF", -15.1, 7.55), {}, AS_POINTS),
    "points": (two("5Y Points", "(15.1)", 7.55), {}, AS_POINTS),
    "a type on each row": (
        two("Quote Type,5Y", "Price,115.1", "Conventional,279.6"),
        {},
        [AS_PRICES[0], AS_CONVENTIONAL[1]],
    ),
    "points where there is no spread": (
        two("Quoted Spread,Upfront", "158.2,", ",7.55"),
        {},
        [AS_CONVENTIONAL[0], AS_POINTS[1]],
    ),
    "one of two coupons": (
        "Instrument,Price\nA.SNRFOR.USD.XR14.100.5Y,92.45\nA.SNRFOR.USD.XR14.500.5Y,115.1",
        {"coupon": 0.05},
        AS_PRICES[:1],
    ),
    "a price's ticker": ("Ticker,Last\nA CDS USD SR 5Y PRC,115.1", {"coupon": 0.05}, AS_PRICES[:1]),
    "strike": (MEMBERS.replace("SW_SPREAD", "Strike"), {}, AS_CONVENTIONAL),
    "maturities in names": (
        "Ticker,Price\nA 500 06/20/30,108\nB_SNRFOR_USD_100bp_Dec29,98",
        {},
        [("price", 0.05, {"2030-06-20": 1.08}), ("price", 0.01, {"2029-12-20": 0.98})],
    ),
    "coupon given": ("Name,Price\nA,115.1", {"coupon": 0.05}, AS_PRICES[:1]),
    "the file's coupon stays": (two("Price", 115.1, 92.45), {"coupon": 0.05}, AS_PRICES),
    "keyed": (
        lines(
            "2025-06-02,CDS/CONV_CREDIT_SPREAD/A/SNRFOR/USD/XR14/5Y/500,0.01582",
            "2025-06-02,CDS/PRICE/B/SNRFOR/USD/5Y/100,0.0755",
        ),
        {},
        [AS_CONVENTIONAL[0], AS_POINTS[1]],
    ),
}


@pytest.mark.parametrize("form", TYPED)
def test_each_quote_has_its_type_and_coupon(saved, form):
    text, options, expected = TYPED[form]
    assert curves(read(saved(text), **options)) == [
        (kind, coupon, pytest.approx(quotes, abs=1e-15)) for kind, coupon, quotes in expected
    ]
    pool = dc.read_pool(saved(text), **options)
    assert set(pool.quote_type.split(", ")) == {kind for kind, *_ in expected}
    np.testing.assert_array_equal(pool.coupon, [coupon for _, coupon, _ in expected])


def test_the_notes_say_which_quote_is_used(saved):
    notes = " ".join(read(saved(MEMBERS)).notes)
    assert "'SW_SPREAD' as coupon" in notes
    assert "'cds_flat_spread': conventional spreads" in notes


def test_a_defaulted_name_needs_no_price(saved):
    pool = dc.read_pool(saved("name,price,coupon,defaulted\nA,,,yes\nB,92,500,no"))
    assert (pool.names, pool.quote_type, float(pool.realised_loss)) == (("B",), "price", 0.3)


TIERS = lines(
    "Ticker,Tier,Ccy,DocClause,Spread3y,Spread5y,Recovery",
    "A,SNRFOR,EUR,MM14,0.41%,0.63%,40%",
    "A,SUBLT2,EUR,MM14,0.88%,1.29%,20%",
    "B,SNRFOR,EUR,MM14,1.015%,1.475%,40%",
    "B,SNRFOR,USD,MM14,1.06%,1.55%,40%",
)
ROWS = [("A", "3Y", 41), ("A", "5Y", 63), ("B", "3Y", 101.5), ("B", "5Y", 147.5)]


def each(heading, row):
    return lines(heading, *(row.format(n=n, t=t, bp=bp, d=bp / 1e4) for n, t, bp in ROWS))


LONG_TIERS = each(
    "name,tier,ccy,tenor,spread",
    "{n},Senior,EUR,{t},{bp}\n{n},Sub,EUR,{t},300\n{n},Senior,USD,{t},200",
)
KEYED = each(
    "# date, key, value\n20250602 FX/RATE/EUR/USD 1.14",
    "20250602 CDS/CREDIT_SPREAD/{n}/SNRFOR/USD/{t} {d}",
)
SENIOR = {"tier": "SNRFOR", "currency": "eur"}
SIDE = lines("Company,3Y,5Y,,1M,4.31", "A,41,63,,3M,4.32", "B,101.5,147.5,,1Y,4.10")
SHAPES = {
    "tiers": (TIERS, SENIOR),
    "full-width letters": (TIERS.replace("SNRFOR", "\uff33\uff2e\uff32", 1), SENIOR),
    "tiers by tenor": (LONG_TIERS, SENIOR),
    "clauses": (
        each("name,clause,term,cds", "{n},MM14,{t},{bp}\n{n},XR14,{t},30"),
        {"clause": "mm14"},
    ),
    "tickers": (each("Security,PX_LAST", "{n} CDS USD SR {t} D14 Corp,{bp}"), {}),
    "tickers of two tiers": (
        each("Ticker,Mid", "{n} CDS EUR SR {t} Corp,{bp}\n{n} CDS EUR SUB {t} Corp,300"),
        SENIOR,
    ),
    "name and tenor": (each("Contract,Spread", "{n}_{t},{bp}"), {}),
    "long": (
        each(
            "date,ticker,redcode,tier,currency,tenor,parspread,cdsassumedrecovery",
            "2025-06-02,{n},0{n}0{n},SNRFOR,USD,{t},{d},0.4",
        ),
        {},
    ),
    "melted": (each("name,variable,value", "{n},Spread{t},{bp}") + "A,Recovery,0.4", {}),
    "merged names": ("name,tenor,spread\nA,3Y,41\n,5Y,63\nB,3Y,101.5\n,5Y,147.5", {}),
    "keyed": (KEYED, {}),
    "keyed with commas": (each("", "2025-06-02,CDS/CREDIT_SPREAD/{n}/SNRFOR/USD/MR14/{t},{d}"), {}),
    "tickers across": (
        lines(
            "Dates," + ",".join(f"{n} CDS USD SR {t} D14 Corp" for n, t, _ in ROWS),
            ",PX_LAST" * 4,
            "2025-05-30,40,61.5,99,143",
            "2025-06-02,41,63,101.5,147.5",
        ),
        {"date": DATE},
    ),
    "tickers across, dates last": (
        lines(
            ",".join(f"{n} CDS USD SR {t} D14 Corp" for n, t, _ in ROWS) + ",Dates,Remarks",
            "PX_LAST,PX_MID,PX_LAST,PX_LAST,,none",
            "41,63,101.5,147.5,2025-06-02,checked",
        ),
        {},
    ),
    "bids and asks across": (
        lines(
            "," + ",".join(f"{n} CDS USD SR {t} Corp," for n, t, _ in ROWS),
            "Date" + ",PX_BID,PX_ASK" * 4,
            "2025-06-02,40,42,62,64,101,102,147,148",
        ),
        {},
    ),
    "codes beside": (
        "Issuer,CDS Code,3Y,5Y,5Y CDS Ticker\nA,CA1E5,41,63,CA\nB,CB1E5,101.5,147.5,CB",
        {},
    ),
    "a table beside": (SIDE, {}),
    "a longer table beside": (SIDE.replace("1M,4.31", "Tenor,Rate") + ",,,,5Y,4.02", {}),
    "a table before": ("Tenor,OIS,,Name,3Y,5Y\n1Y,4.1,,A,41,63\n5Y,4,,B,101.5,147.5", {}),
    "row numbers": ("index,name,3Y,5Y\n0,A,41,63\n1,B,101.5,147.5", {}),
    "a spacer": ("Name,3Y,,5Y,Recovery\nA,41,,63,0.4\nB,101.5,,147.5,0.4", {}),
}


@pytest.mark.parametrize("form", SHAPES)
def test_two_names_with_two_tenors(saved, form):
    text, options = SHAPES[form]
    pool = dc.read_pool(saved(text), **options)
    assert (pool.names, pool.quote_type, float(pool.recovery)) == (("A", "B"), "par", 0.4)
    assert [str(tenor) for tenor in pool.tenors] == ["3Y", "5Y"]
    np.testing.assert_allclose(pool.spreads, [[0.0041, 0.0063], [0.01015, 0.01475]], rtol=1e-14)


def test_keyed_recoveries(saved):
    more = "20250602 RECOVERY_RATE/RATE/A/SNRFOR/USD 0.35\n20250602 RECOVERY_RATE/RATE/B 0.25"
    assert [row["recovery"] for row in read(saved(KEYED + more)).rows] == [0.35, 0.25]


def test_one_name_alone(saved):
    reading = read(saved("tenor,spread_bp\n1Y,11\n3Y,19.5\n5Y,28\n10Y,46.5"))
    expected = {"1Y": 0.0011, "3Y": 0.00195, "5Y": 0.0028, "10Y": 0.00465}
    assert curves(reading) == [("par", None, expected)]
    history = "Date,A CDS USD SR 3Y D14 Corp\n,PX_LAST\n2025-05-30,40\n2025-06-02,41"
    assert curves(read(saved(history), date=DATE)) == [("par", None, {"3Y": 0.0041})]


def test_text_is_never_the_spread(saved):
    reading = read(saved("Issuer,CDS Code,Ask,Change,Low\nA,CA1E5,63,1.5,41\nB,CB1E5,147.5,4,96"))
    assert [row["spreads"] for row in reading.rows] == [{"5Y": 0.0063}, {"5Y": 0.01475}]


def test_names_under_the_heading_index_are_no_index_curve(saved):
    assert dc.read_pool(saved("index,5Y\nAcme,50\nBolt,60")).size == 2


def test_a_ticker_for_each_name_stays_whole(saved):
    rows = read(saved("Security,Last\n3M Co CDS USD SR 7Y Corp,41\nB CDS USD SR 7Y Corp,50")).rows
    assert (rows[0]["name"], rows[0]["spreads"]) == ("3M Co CDS USD SR 7Y Corp", {"7Y": 0.0041})


INDEX_CURVE = lines(
    "Date,Name,Series,Version,Term,Maturity,Composite Price,Composite Spread",
    "02-JUN-25,MADEUP HY,44,1,3Y,20-JUN-28,105.9%,2.85%",
    "02-JUN-25,MADEUP HY,44,1,5Y,20-JUN-30,106.3%,3.48%",
)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (TIERS, {}, "--tier and --currency"),
        (LONG_TIERS, {}, "--tier and --currency"),
        (TIERS, {"tier": "senior"}, "B has rows for EUR and USD.*with --currency"),
        (TIERS, {"tier": "SECDOM"}, "no row is SECDOM; there are SNRFOR, SUBLT2"),
        (INDEX_CURVE, {}, "--index-curve"),
        ("name,tenor,spread\nCDX.NA.IG.44,3Y,33\nCDX.NA.IG.44,5Y,55", {}, "--index-curve"),
        ("Name,Price\nA,108.4", {}, "without the contract's coupon.*--pool-coupon"),
        ("Name,Conventional Spread\nA,108.4", {}, "without the contract's coupon"),
        ("Name,Price,Coupon\nA,99,100\nA,115,500", {}, "at 100bp and 500bp.*--pool-coupon"),
        (two("Last", 115.1, 92.45), {}, "nothing says what they are.*--quote-type"),
        (two("5Y", 115.1, 92.45), {}, "--quote-type"),
        (two("5Y", -15.1, 7.55), {}, "--quote-type"),
        (two("CDS Price", 40, 410), {}, "too high for a price"),
        ("Name,Last Price\nA,35\nB,140", {}, "more like spreads than prices"),
        ("Name,Bond Coupon,Price\nA,4.25,98", {}, "without the contract's coupon"),
        ("Name,Coupon 3Y,Price 3Y,Coupon 5Y,Price 5Y\nA,100,98,500,110", {}, "differ by tenor"),
        (two("CDS Dirty Price", 115.1, 92.45), {}, "no column holds spreads, points or prices"),
        ("Name,Running Spread\nA,100\nB,500", {}, "A column of coupons is none of these"),
        ("tenor,spread\n5Y,50\n5Y,60", {}, "no column holds the names"),
        ("date,name,5Y\n2025-05-30,A,50\n2025-06-02,A,60", {}, r"with --date\.$"),
        ("20250602 CDS/CREDIT_SPREAD/A/5Y 0.01", {}, "row 1: the key does not end in NAME/TIER"),
    ],
)
def test_what_cannot_be_told_stops_the_read(saved, text, options, message):
    with pytest.raises(dc.InputError, match=message):
        dc.read_pool(saved(text), **options)


def history(**sizes):
    rows = (f"2025-06-{day[1:]},N{i},30,50,0.4" for day, n in sizes.items() for i in range(n))
    return lines("date,name,3Y,5Y,recovery", *rows)


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        (history(d02=4, d03=5, d04=5), {"date": DATE}, "4 names on 2025-06-02, but 5 on 2 of"),
        (history(d02=5, d03=4, d04=5), {"date": DATE}, None),
        (history(d02=3, d07=3), {"date": "2025-06-07"}, "a Saturday"),
        (history(d02=3, d07=3) + "2025-06-07,X,,0.1", {"date": "2025-06-02"}, "3 names on"),
        (history(d02=3, d07=2) + "2025-06-07,X,,0.1", {"date": DATE}, None),
        (history(d02=100), {"index": "CDX IG 44"}, "100 names, but CDX.NA.IG has 125"),
        (history(d02=100), {"index": "CDX HY 44"}, None),
        (history(d02=97), {"index": "CDX.NA.HY.41", "version": 4}, None),
        ("index,name,5Y\nCDX HY 44,A,50\nCDX HY 44,B,60", {}, "2 names, but CDX.NA.HY has 100"),
        ("name,3Y,5Y\nA,,50\nB,,60", {"columns": {"ignore": "3Y"}}, None),
        (TIERS, {"tier": "SUBLT2"}, "B has no SUBLT2 row, and is left out"),
        (SIDE, {}, "another table, starting '1M'"),
        ("name,5Y\nA,108.4\nB,101.25\nC,93.1", {}, "lie near 100 as prices do"),
        (PRICES, {}, None),
        (two("5Y Price", 115.1, 92.45).replace("00,", ","), {}, None),
    ],
)
def test_warnings_are_true(saved, text, options, expected):
    warnings = read(saved(text), **options).warnings
    assert [expected in message for message in warnings] == [True] * bool(expected), warnings


def test_warnings_about_many_names_fold(saved):
    text = "name,3Y,5Y\nAcme,30,50\nBolt Co,,60\nCog's,,70\nDyn,,80\nAcme,31,51"
    with pytest.warns(dc.DiffcdoWarning) as caught:
        dc.read_pool(saved(text))
    first, second = (str(warning.message) for warning in caught)
    assert "Acme is on more than one row" in first
    assert "Bolt Co has no 3Y spread" in second
    assert "(3 like this; also row 4, 'Cogs'; row 5, 'Dyn')" in second
    assert caught[0].filename == __file__
