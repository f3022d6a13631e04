"""Excel's format until 2003, xls. xlrd reads it, as calamine gives neither formats nor epoch."""

import io
from collections.abc import Iterator
from typing import Any

from ..._cells import MAX_CELLS, Cell
from ._base import TooManyCells, Workbook, as_cell, is_percent


def open_xls(data: bytes) -> Workbook:
    import xlrd

    book: Any = xlrd.open_workbook(
        file_contents=data,
        formatting_info=True,
        ragged_rows=True,
        on_demand=True,
        logfile=io.StringIO(),
    )
    visible, budget = {}, MAX_CELLS
    for sheet in book:  # loaded one at a time, so that the limit stops it early
        visible[sheet.name] = sheet.visibility == 0
        budget -= sum(map(sheet.row_len, range(sheet.nrows)))
        if budget < 0:
            raise TooManyCells
    percent_formats = {key for key, form in book.format_map.items() if is_percent(form.format_str)}
    percent_styles = {i for i, xf in enumerate(book.xf_list) if xf.format_key in percent_formats}

    def value(cell: Any) -> Cell:
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        if cell.ctype == xlrd.XL_CELL_BOOLEAN:
            return as_cell(bool(cell.value))
        if cell.ctype == xlrd.XL_CELL_DATE:
            try:
                moment = xlrd.xldate_as_datetime(cell.value, book.datemode)
            except OverflowError:
                return "#VALUE!"  # what openpyxl gives for a date out of range
            return as_cell(moment.time() if 0 <= cell.value < 1 else moment)
        return as_cell(cell.value, percent=cell.xf_index in percent_styles)

    def rows(title: str) -> Iterator[list[Cell]]:
        return ([value(cell) for cell in row] for row in book.sheet_by_name(title).get_rows())

    return Workbook("xls", visible, rows, book.datemode == 1)
