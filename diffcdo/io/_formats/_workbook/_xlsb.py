"""Excel's binary format, xlsb.

calamine reads the values. The records are scanned here for what it does not give: percent
formats, the epoch, and a sheet's size before memory is taken for it.
"""

import io
import posixpath
import struct
import zipfile
from collections.abc import Iterator
from xml.etree import ElementTree

from ..._cells import MAX_CELLS, Cell
from ._base import LAST_ROW, TooManyCells, Workbook, calamine_rows, is_percent

# The types of record, as Microsoft's specification [MS-XLSB] numbers them.
_ROW, _FORMAT, _STYLE, _PROPERTIES, _SHEET, _CELL_STYLES = 0, 44, 47, 153, 156, 617
_FILLED_CELLS = range(2, 12)
_BUILT_IN_PERCENT_FORMATS: tuple[int, ...] = (9, 10)


def open_xlsb(data: bytes, archive: zipfile.ZipFile) -> Workbook:
    from python_calamine import CalamineWorkbook

    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.bin.rels"))
    targets = {link.get("Id"): link.get("Target", "") for link in links}
    parts, visible, from_1904 = {}, {}, False
    for kind, body in _records(archive.read("xl/workbook.bin")):
        if kind == _PROPERTIES:
            from_1904 = bool(body[0] & 1)
        elif kind == _SHEET:
            link, end = _text(body, 8)
            if "worksheets/" in targets.get(link, ""):
                title, _ = _text(body, end)
                parts[title] = posixpath.join("xl", targets[link]).lstrip("/")
                visible[title] = body[0] == 0
    for member in archive.namelist():  # a false size fails here, as calamine would not check it
        archive.read(member)
    styles, book = _percent_styles(archive), CalamineWorkbook.from_filelike(io.BytesIO(data))

    def rows(title: str) -> Iterator[list[Cell]]:
        percents = _percent_cells(archive.read(parts[title]), styles)
        return calamine_rows(book.get_sheet_by_name(title), percents)

    return Workbook("xlsb", visible, rows, from_1904)


def _records(part: bytes) -> Iterator[tuple[int, bytes]]:
    """Each record's type and body. Type and length have seven bits a byte, the lowest first."""
    at = 0

    def number() -> int:
        nonlocal at
        value = 0
        for shift in (0, 7, 14, 21):
            byte, at = part[at], at + 1
            value |= (byte & 127) << shift
            if byte < 128:
                break
        return value

    while at < len(part):
        kind, length = number(), number()
        yield kind, part[at : at + length]
        at += length


def _text(body: bytes, start: int) -> tuple[str, int]:
    """The string at `start`, and where it ends."""
    end = start + 4 + 2 * max(struct.unpack_from("<i", body, start)[0], 0)
    return body[start + 4 : end].decode("utf-16-le"), end


def _percent_styles(archive: zipfile.ZipFile) -> set[int]:
    if "xl/styles.bin" not in archive.namelist():
        return set()
    formats, styles = set(_BUILT_IN_PERCENT_FORMATS), []
    for kind, body in _records(archive.read("xl/styles.bin")):
        if kind == _FORMAT and is_percent(_text(body, 2)[0]):
            formats.add(struct.unpack_from("<H", body)[0])
        elif kind == _CELL_STYLES:
            styles = []  # those before were named styles, to which no cell points
        elif kind == _STYLE:
            styles.append(struct.unpack_from("<H", body, 2)[0])
    return {i for i, form in enumerate(styles) if form in formats}


def _percent_cells(part: bytes, styles: set[int]) -> set[tuple[int, int]]:
    percents, row, height, width = set(), 0, 0, 0
    for kind, body in _records(part):
        if kind == _ROW:
            (row,) = struct.unpack_from("<I", body)
        elif kind in _FILLED_CELLS:
            column, style = struct.unpack_from("<II", body)
            height, width = max(height, row + 1), max(width, column + 1)
            if height * width > MAX_CELLS or height > LAST_ROW:
                raise TooManyCells
            if style & 0xFFFFFF in styles:
                percents.add((row, column))
    return percents
