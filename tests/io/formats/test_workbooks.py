"""Each format of workbook reads as the same table in text does."""

import datetime as dt
import io
import zipfile

import openpyxl
import pandas as pd
import pytest

import diffcdo as dc
from diffcdo.io._formats import _workbook
from diffcdo.io._reading import read

from . import workbooks
from .workbooks import Percent, serial

DATE, MATURITY = dt.date(2025, 6, 2), dt.date(2030, 6, 20)
HEADINGS = ["date", "maturity", "tranche", "upfront", "running_bp", "index_spread_bp", "rate_pct"]
TEXT = ",".join(HEADINGS) + f"\n{DATE},{MATURITY},0-3%,0.5%,100,56,3"


@pytest.fixture(params=["xlsx", "xls", "xlsb", "ods"])
def write(request):
    return getattr(workbooks, request.param)


def quotes(date=DATE, maturity=MATURITY):
    """Away from the corner, with an upfront that only its format shows to be 0.5%."""
    rows = [HEADINGS, [date, maturity, "0-3%", Percent(0.005), 100, 56, 3]]
    return {(i + 2, j + 1): cell for i, row in enumerate(rows) for j, cell in enumerate(row)}


@pytest.mark.parametrize("from_1904", [False, True])
@pytest.mark.parametrize("formatted", [False, True])
def test_dates_and_percents(saved, write, from_1904, formatted):
    dates = [day if formatted else serial(day, from_1904) for day in (DATE, MATURITY)]
    reading = read(saved(write({"Quotes": quotes(*dates)}, from_1904)))
    assert reading.rows == read(saved(TEXT)).rows
    assert (reading.rows[0].date, reading.rows[0].maturity) == (DATE, MATURITY)
    assert ("1904" in reading.notes[0]) == from_1904


def test_sheets_are_found_by_kind_or_name(saved, write):
    curve = {(0, 0): "tenor", (0, 1): "zero rate", (1, 0): "5Y", (1, 1): Percent(0.03)}
    path = saved(write({"Rates": curve, "Quotes": quotes()}))
    assert read(path, "curve").rows == [{"tenor": "5Y", "zero_rate": 0.03}]
    assert read(path, sheet="quotes").kind == "quotes"
    with pytest.raises(dc.InputError, match="Unknown sheet"):
        read(path, sheet="Pool")


def test_an_error_names_the_sheets_row(saved, write):
    with pytest.raises(dc.InputError, match="row 4, column 'date'"):
        read(saved(write({"Quotes": quotes("soon")})))


def test_the_limit_on_cells(saved, write, monkeypatch):
    for module in (_workbook, _workbook._xls, _workbook._xlsb, _workbook._ods):
        monkeypatch.setattr(module, "MAX_CELLS", 10)
    with pytest.raises(dc.InputError, match="cells, the limit"):
        read(saved(write({"Quotes": quotes()})))


@pytest.mark.parametrize("write", [workbooks.xlsb, workbooks.ods])
def test_a_stray_cell_takes_no_memory(saved, write):
    with pytest.raises(dc.InputError, match="stray cells"):
        read(saved(write({"Quotes": quotes() | {(1_000_000, 16_000): "x"}})))


@pytest.mark.parametrize("write", [workbooks.xlsx, workbooks.xlsb, workbooks.ods])
def test_the_limit_on_unpacked_size(saved, write, monkeypatch):
    monkeypatch.setattr(_workbook, "MAX_UNPACKED_BYTES", 2**20)
    with zipfile.ZipFile(data := io.BytesIO(write({"Quotes": quotes()})), "a") as archive:
        archive.writestr("padding", bytes(2**20))
    with pytest.raises(dc.InputError, match="unpacks to over 1 MB"):
        read(saved(data.getvalue()))


def test_a_workbook_cut_short_is_refused(saved, write):
    with pytest.raises(dc.InputError, match="damaged"):
        read(saved(write({"Quotes": quotes()})[:600]))


@pytest.mark.parametrize("ending", ["csv", "xlsx"])
def test_times_with_a_zone_keep_their_day(tmp_path, ending):
    tokyo = dt.timezone(dt.timedelta(hours=9))
    times = pd.DatetimeIndex(["2025-06-02 01:30", None], name="date").tz_localize(tokyo)
    path = tmp_path / f"out.{ending}"
    dc.write_table(path, pd.DataFrame({"again": times, "at": dt.time(1, tzinfo=tokyo)}, times))
    if ending == "csv":
        assert path.read_text().splitlines()[1].count("2025-06-02 01:30:00+09:00") == 2
    else:
        _, first, second = openpyxl.load_workbook(path).active.values
        assert (first[:2], second[:2]) == ((dt.datetime(2025, 6, 2, 1, 30),) * 2, (None, None))
