"""Any dialect gives the same table, and any damage gives only our own error."""

import contextlib
import csv
import io
import zipfile

import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import diffcdo as dc
from diffcdo.io._cells import _limits
from diffcdo.io._examples import bundled_file
from diffcdo.io._reading import read

pytestmark = pytest.mark.slow
NAME = st.text("abcXYZ éüß&,;|\"'.-()", min_size=1, max_size=12).map(lambda text: f"N{text}n")
NAMES = st.lists(
    st.tuples(NAME, st.integers(1_000, 300_000), st.integers(0, 95)),
    min_size=1,
    max_size=6,
    unique_by=lambda row: row[0],
)


@settings(max_examples=150)
@given(
    names=NAMES,
    separator=st.sampled_from(",;\t|"),
    marks=st.sampled_from([(".", ""), (".", ","), (".", "'"), (",", ""), (",", "."), (",", " ")]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32"]),
    ending=st.sampled_from(["\n", "\r\n", "\r"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    titles=st.integers(0, 2),
    margin=st.integers(0, 2),
)
def test_a_pool_is_the_same_in_any_dialect(
    names, separator, marks, encoding, ending, quoting, titles, margin
):
    def number(value):
        return f"{value:,.2f}".translate({ord("."): marks[0], ord(","): marks[1]})

    rows = [["Constituents, as of today"]] * titles + [["Name", "5Y", "Recovery"]]
    rows += [
        [name, number(spread / 100), number(recovery / 100)] for name, spread, recovery in names
    ]
    text = io.StringIO()
    writer = csv.writer(text, delimiter=separator, lineterminator=ending, quoting=quoting)
    writer.writerows([""] * margin + row + [""] * margin for row in rows)
    found = read(io.BytesIO(text.getvalue().encode(encoding))).rows
    assert [(row["name"], row["spreads"]["5Y"], row["recovery"]) for row in found] == [
        (name, spread / 1e6, recovery / 100) for name, spread, recovery in names
    ]


def workbook(text):
    book, out = openpyxl.Workbook(), io.BytesIO()
    for line in text.splitlines():
        book.active.append(line.split(","))
    book.save(out)
    return out.getvalue()


QUOTES = bundled_file("cdx-ig13").read_bytes()
SAMPLES = [
    QUOTES,
    QUOTES.decode().encode("utf-16"),
    workbook(QUOTES.decode()),
    b"Tenor,Last,0-3,0-3 upfront,3-7\n3Y,34,722,16.7,141\n5Y,54,864,30.1,231\n",
    b"Tranche;3;5\nIndex;60;87,5\n0-3 upfront;30;43,9\n3-6;100;191,5\n",
    b"name,3Y,5Y,recovery,notional,defaulted\nA,20,30,0.4,1,no\nB,50,70,0.3,2,yes\n",
    b"tenor,zero_rate_pct\n1W,3\n6M,3.1\n5Y,3.3\n",
    b"id,tranche,maturity,coupon,notional,side\nT,0-3,5Y,500,1e7,buy\nU,3-7,2030-12-20,100,5m,sell\n",
    b",A,B\nA,1,0.3\nB,0.3,1\n",
]
DEBRIS = st.binary(max_size=4) | st.sampled_from(
    [b",", b"\n", b'"', b"-", b"9999", b"1e308", b"%", b"0", b"/", b"Y", b"#N/A", b"\xc2\xb2"]
)


@settings(max_examples=500)
@given(
    sample=st.sampled_from(SAMPLES),
    edits=st.lists(st.tuples(st.integers(0, 9_999), st.integers(0, 12), DEBRIS), max_size=3),
    kept=st.just(100) | st.integers(0, 100),
    kind=st.sampled_from([None, None, None, "quotes", "pool", "curve", "book", "correlation"]),
)
def test_damage_raises_only_input_errors(sample, edits, kept, kind):
    for place, length, debris in edits:
        start = place % len(sample) if sample else 0
        sample = sample[:start] + debris + sample[start + length :]
    with contextlib.suppress(dc.InputError):
        source = io.BytesIO(sample[: len(sample) * kept // 100])
        assert read(source, kind, date="2009-11-25", coupon=0.01).rows


def test_limits_are_refused_quickly(tmp_path):
    large = tmp_path / "large.csv"
    with large.open("wb") as file:
        file.truncate(_limits.MAX_FILE_BYTES + 1)
    packed = tmp_path / "packed.xlsx"
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("xl/worksheets/sheet1.xml", bytes(_limits.MAX_UNPACKED_BYTES + 1))
    cells = io.StringIO("name,5Y\n" + "A,50\n" * (_limits.MAX_CELLS // 2))
    names = io.StringIO("name,5Y\n" + "A,50\n" * 20_001)
    for source in (large, packed, cells, names):
        with pytest.raises(dc.InputError, match="limit"):
            dc.read_pool(source)
