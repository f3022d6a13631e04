"""Tables out, as CSV, TSV or xlsx in which no text can act as a formula."""

import csv
import datetime
import io
import math
import os
import re
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from ..._core.errors import InputError
from ..._core.files import PathLike, write_atomically
from ..._core.tables import Table, Tabular, printable
from .._cells import FORMULA_STARTS
from ._text import FORMULA_AFTER_BREAK

if TYPE_CHECKING:
    import pandas as pd

# Terminal control and bidirectional-text characters. Line breaks and tabs are part of a name.
_UNSAFE = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def write_table(
    path: PathLike,
    table: "Tabular | Table | pd.DataFrame",
    *,
    inputs: Iterable[PathLike | None] = (),
) -> None:
    """Write a result's main table, or a pandas frame, in decimals.

    A failed write leaves the old file whole. A workbook has no time zones, so there a time that
    has one is written as its local date and time.

    Args:
        path: The file to write. Its ending chooses .csv, .tsv or .xlsx.
        table: A result of this library, or a pandas frame.
        inputs: Files that must not be written over. A `path` among them is refused.
    """
    ending = os.path.splitext(path)[1].lower()
    if ending not in (".csv", ".tsv", ".xlsx"):
        raise InputError(f"Cannot write {path}: end the name with .csv, .tsv or .xlsx.")
    found = table._tables()[0] if isinstance(table, Tabular) else table
    rows = [[_plain(value, zones=ending != ".xlsx") for value in row] for row in _rows(found)]
    separator, quote_all = (
        "\t" if ending == ".tsv" else ",",
        not isinstance(found, Table) or found.quotes_all_text,
    )
    content = _xlsx(rows) if ending == ".xlsx" else _text(rows, separator, quote_all=quote_all)
    write_atomically(path, content, inputs=[*inputs, getattr(table, "__dict__", {}).get("source")])


def _rows(table: Any) -> list[Iterable[Any]]:
    if isinstance(table, Table):
        body = zip(*(column.entries() for column in table.columns), strict=True)
        return [[column.key for column in table.columns], *body]
    if not hasattr(table, "itertuples"):
        raise InputError(f"Cannot write a {type(table).__name__}; give a result or a pandas frame.")
    if any(table.index.names) or table.index.dtype.kind not in "iu":
        table = table.reset_index()
    cells = table.astype(object).where(table.notna(), None)
    return [list(table.columns), *cells.itertuples(index=False)]


def _plain(value: Any, *, zones: bool) -> str | float | datetime.date | None:
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    if isinstance(value, datetime.datetime) and value.tzinfo is not None and not zones:
        return value.replace(tzinfo=None)  # the local time, so that the day stays the same
    if value is None or isinstance(value, int | float | datetime.date):
        return value
    if isinstance(value, list | tuple):
        value = " ".join(map(str, value))
    return _UNSAFE.sub(lambda found: printable(found[0]), str(value))


def _text(rows: list[list[Any]], separator: str, *, quote_all: bool) -> str:
    def inert(value: Any) -> Any:
        if not isinstance(value, str):
            return value
        # A spreadsheet that splits at another mark may start a cell after a line break or a tab.
        value = re.sub(rf"(?<=[\t\r\n]){FORMULA_AFTER_BREAK}", "'", value)
        return "'" + value if value.lstrip().startswith(FORMULA_STARTS) else value

    out = io.StringIO()
    # Text is quoted, so that a spreadsheet which splits on ";" cannot start a cell inside a name.
    for row in rows:
        needs_all = quote_all or any(isinstance(v, str) and re.search("[,;\t\r]", v) for v in row)
        quoting = csv.QUOTE_NONNUMERIC if needs_all else csv.QUOTE_MINIMAL
        writer = csv.writer(out, delimiter=separator, lineterminator="\n", quoting=quoting)
        writer.writerow(map(inert, row))
    return out.getvalue()


def _xlsx(rows: list[list[Any]]) -> bytes:
    import openpyxl  # slow to import, and only workbooks need it

    workbook = openpyxl.Workbook()
    sheet = workbook.worksheets[0]
    for row_number, row in enumerate(rows, start=1):
        for column_number, value in enumerate(row, start=1):
            # XML would turn a carriage return into a line feed. This is Excel's spelling of one.
            value = value.replace("\r", "_x000D_") if isinstance(value, str) else value
            cell = sheet.cell(row_number, column_number, value)
            if isinstance(value, str):
                cell.data_type = "s"  # openpyxl takes any text that starts with = for a formula
    out = io.BytesIO()
    workbook.save(out)
    return out.getvalue()
