"""A workbook, in any of the four usual formats, to rows of cells."""

import io
import warnings
import zipfile

from ...._core.errors import DiffcdoError, InputError, unknown_name
from ..._cells import MAX_CELLS, MAX_UNPACKED_BYTES
from ._base import LAST_ROW, Rows, TooManyCells, Workbook, as_cell
from ._ods import open_ods
from ._xls import open_xls
from ._xlsb import open_xlsb
from ._xlsx import open_xlsx

__all__ = ["Rows", "as_cell", "is_workbook", "worksheets"]

_ZIP, _COMPOUND_FILE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


def is_workbook(data: bytes) -> bool:
    return data.startswith((_ZIP, _COMPOUND_FILE))


def worksheets(data: bytes, source: str, wanted: str | None) -> tuple[Workbook, dict[str, Rows]]:
    """The rows of the sheet named `wanted`, or of every visible sheet that is not empty."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # openpyxl remarks on styles and extensions
            workbook = _opened(data, source)
            return workbook, _filled_rows(workbook, wanted)
    except TooManyCells:
        raise InputError(
            f"{source} has over {MAX_CELLS:,} cells, the limit. Split it, or delete any stray "
            "cells far from the table."
        ) from None
    except (DiffcdoError, ImportError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException:  # a damaged file can raise anything; calamine's panics are no Exception
        raise InputError(
            f"{source} is damaged, has a password, or is not a workbook. Save it again as xlsx "
            "or CSV."
        ) from None


def _opened(data: bytes, source: str) -> Workbook:
    """Open a workbook in the format that its content shows, as a file's ending is often wrong."""
    if data.startswith(_COMPOUND_FILE):
        return open_xls(data)
    archive = zipfile.ZipFile(io.BytesIO(data))
    # zipfile never unpacks more than a member declares.
    if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
        raise InputError(
            f"{source} unpacks to over {MAX_UNPACKED_BYTES // 2**20} MB, the limit. "
            "Save the one sheet as CSV."
        )
    parts = archive.namelist()
    if "xl/workbook.bin" in parts:
        return open_xlsb(data, archive)
    return open_ods(data, archive) if "content.xml" in parts else open_xlsx(data, archive)


def _filled_rows(workbook: Workbook, wanted: str | None) -> dict[str, Rows]:
    titles = {title.strip().lower(): title for title in workbook.visible}
    if wanted is None:
        chosen = [title for title, visible in workbook.visible.items() if visible]
    elif (key := str(wanted).strip().lower()) in titles:
        chosen = [titles[key]]
    else:
        raise unknown_name("sheet", wanted, workbook.visible)
    found, budget = {}, MAX_CELLS
    for title in chosen:
        rows = []
        for number, cells in enumerate(workbook.rows(title), start=1):
            budget -= len(cells)
            if budget < 0 or number > LAST_ROW:
                raise TooManyCells
            if any(cell != "" for cell in cells):
                rows.append((number, cells))
        if rows:
            found[title] = rows
    return found
