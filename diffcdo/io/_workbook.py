"""An xlsx workbook to rows of cells."""

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

from .._core.errors import DiffcdoError, InputError, unknown_name
from ._cells import Cell, Percent, tidy
from ._limits import MAX_CELLS, MAX_UNPACKED_BYTES

Rows = list[tuple[int, list[Cell]]]
_LAST_ROW = 1_048_576
_LITERAL = re.compile(r'"[^"]*"|[\\_*].')


def worksheets(data: bytes, source: str, wanted: str | None) -> dict[str, Rows]:
    """The rows of the sheet named `wanted`, or of every visible sheet that is not empty."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # openpyxl remarks on styles and extensions
            return _worksheets(data, source, wanted)
    except DiffcdoError:
        raise
    except Exception:  # a damaged archive fails in zipfile, zlib, XML or openpyxl, in any way
        raise InputError(
            f"{source} is damaged, or is not an xlsx workbook. Save it again as xlsx or CSV."
        ) from None


def _worksheets(data: bytes, source: str, wanted: str | None) -> dict[str, Rows]:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        # zipfile never unpacks more than a member declares.
        if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
            raise InputError(
                f"{source} unpacks to over {MAX_UNPACKED_BYTES // 2**20} MB, the limit. "
                "Save the one sheet as CSV."
            )
        parts = (archive.read(name) for name in archive.namelist() if "worksheets/" in name)
        has_formulas = any(re.search(rb"<(\w+:)?f[ >/]", part) for part in parts)

    import openpyxl  # slow to import, and only workbooks need it

    def load(data_only: bool) -> Any:
        stream = io.BytesIO(data)
        return openpyxl.load_workbook(stream, read_only=True, data_only=data_only, keep_links=False)

    values, formulas = load(True), load(False) if has_formulas else None
    titles = {sheet.title.strip().lower(): sheet for sheet in values.worksheets}
    if wanted is None:
        sheets = [sheet for sheet in values.worksheets if sheet.sheet_state == "visible"]
    elif (key := str(wanted).strip().lower()) in titles:
        sheets = [titles[key]]
    else:
        raise unknown_name("sheet", wanted, values.sheetnames)
    found, budget = {}, MAX_CELLS
    for sheet in sheets:
        rows = []
        for number, cells in enumerate(_cells(sheet, formulas), start=1):
            budget -= len(cells)
            if budget < 0 or number > _LAST_ROW:
                raise InputError(f"{source} has over {MAX_CELLS:,} cells, the limit. Split it.")
            if any(cell != "" for cell in cells):
                rows.append((number, cells))
        if rows:
            found[sheet.title] = rows
    return found


def _cells(sheet: Any, formulas: Any) -> Iterator[list[Cell]]:
    sheet.reset_dimensions()  # the size that a sheet declares is often wrong
    if formulas is None:
        return ([_value(cell) for cell in row] for row in sheet.iter_rows())
    twin = formulas[sheet.title]
    twin.reset_dimensions()
    # A formula that was never calculated must not pass for an empty cell.
    return (
        [
            "=formula without a saved value"
            if formula.data_type == "f" and cell.value is None and cell.data_type == "n"
            else _value(cell)
            for cell, formula in zip(row, formula_row, strict=True)
        ]
        for row, formula_row in zip(sheet.iter_rows(), twin.iter_rows(), strict=True)
    )


def _value(cell: Any) -> Cell:
    value = as_cell(cell.value)
    if isinstance(value, float):
        form = cell.number_format or ""
        if "%" in _LITERAL.sub("", form):
            return Percent(value)
    return value


def as_cell(value: Any) -> Cell:
    """A value of a workbook or a frame as text, a number or a date."""
    if isinstance(value, datetime.datetime):
        return value.date()
    if isinstance(value, datetime.date):
        return value
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    return "" if value is None else tidy(str(value))
