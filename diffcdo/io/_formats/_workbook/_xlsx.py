"""Excel's usual format, xlsx."""

import io
import re
import zipfile
from collections.abc import Iterator
from typing import Any

from ..._cells import Cell
from ._base import UNSAVED_FORMULA, Workbook, as_cell, is_percent


def open_xlsx(data: bytes, archive: zipfile.ZipFile) -> Workbook:
    import openpyxl  # slow to import, and only workbooks need it

    def load(data_only: bool) -> Any:
        stream = io.BytesIO(data)
        return openpyxl.load_workbook(stream, read_only=True, data_only=data_only, keep_links=False)

    parts = (archive.read(name) for name in archive.namelist() if "worksheets/" in name)
    has_formulas = any(re.search(rb"<(\w+:)?f[ >/]", part) for part in parts)
    values, formulas = load(True), load(False) if has_formulas else None
    return Workbook(
        "xlsx",
        {sheet.title: sheet.sheet_state == "visible" for sheet in values.worksheets},
        lambda title: _cells(values[title], formulas),
        values.epoch.year == 1904,
    )


def _cells(sheet: Any, formulas: Any) -> Iterator[list[Cell]]:
    sheet.reset_dimensions()  # the size that a sheet declares is often wrong
    if formulas is None:
        return ([_value(cell) for cell in row] for row in sheet.iter_rows())
    twin = formulas[sheet.title]
    twin.reset_dimensions()
    # A formula that was never calculated must not pass for an empty cell.
    return (
        [
            UNSAVED_FORMULA
            if formula.data_type == "f" and cell.value is None and cell.data_type == "n"
            else _value(cell)
            for cell, formula in zip(row, formula_row, strict=True)
        ]
        for row, formula_row in zip(sheet.iter_rows(), twin.iter_rows(), strict=True)
    )


def _value(cell: Any) -> Cell:
    if isinstance(cell.value, str):  # openpyxl leaves a carriage return as Excel spells it
        return as_cell(cell.value.replace("_x000D_", "\r"))
    is_number = isinstance(cell.value, int | float)
    return as_cell(cell.value, percent=is_number and is_percent(cell.number_format))
