"""Small workbooks in each format. A sheet maps (row, column) to text, a number or a date."""

import datetime as dt
import io
import struct
import zipfile

import openpyxl
import xlwt
from openpyxl.utils.datetime import CALENDAR_MAC_1904


class Percent(float):
    """A number that the sheet shows in percent."""


def serial(date, from_1904):
    return (date - (dt.date(1904, 1, 1) if from_1904 else dt.date(1899, 12, 30))).days


def _style(value):
    return 2 if isinstance(value, dt.date) else int(isinstance(value, Percent))


_FORMATS = ["General", "0.00%", "yyyy-mm-dd"]


def _saved(book):
    book.save(out := io.BytesIO())
    return out.getvalue()


def _zipped(parts):
    with zipfile.ZipFile(out := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in parts.items():
            archive.writestr(name, content)
    return out.getvalue()


def xlsx(sheets, from_1904=False):
    book = openpyxl.Workbook()
    book.remove(book.active)
    if from_1904:
        book.epoch = CALENDAR_MAC_1904
    for title, cells in sheets.items():
        sheet = book.create_sheet(title)
        for (i, j), value in cells.items():
            sheet.cell(i + 1, j + 1, value).number_format = _FORMATS[_style(value)]
    return _saved(book)


def xls(sheets, from_1904=False):
    book = xlwt.Workbook()
    book.dates_1904 = from_1904
    styles = [xlwt.easyxf(num_format_str=form) for form in _FORMATS]
    for title, cells in sheets.items():
        sheet = book.add_sheet(title)
        for (i, j), value in cells.items():
            plain = serial(value, from_1904) if isinstance(value, dt.date) else value
            sheet.write(i, j, plain, styles[_style(value)])
    return _saved(book)


def ods(sheets, from_1904=False):
    def cell(value):
        if isinstance(value, str):
            typed, text = '"string"', f"<text:p>{value}</text:p>"
        else:
            kind = ["float", "percentage", "date"][_style(value)]
            typed, text = f'"{kind}" office:{"date-" * (kind == "date")}value="{value}"', ""
        return f"<table:table-cell office:value-type={typed}>{text}</table:table-cell>"

    gap = '<table:table-cell table:number-columns-repeated="{}"/>'.format
    body = '<table:null-date table:date-value="1904-01-01"/>' * from_1904
    body = f"<table:calculation-settings>{body}</table:calculation-settings>"
    for title, cells in sheets.items():
        body, top = f'{body}<table:table table:name="{title}">', 0
        for i in sorted({i for i, _ in cells}):
            if i > top:
                body += f'<table:table-row table:number-rows-repeated="{i - top}">{gap(9)}'
                body += "</table:table-row>"
            body, top, left = f"{body}<table:table-row>", i + 1, 0
            for j in sorted(j for row, j in cells if row == i):
                body, left = body + gap(j - left) * (j > left) + cell(cells[i, j]), j + 1
            body += f"{gap(1000)}</table:table-row>"
        body += "</table:table>"
    urn = "urn:oasis:names:tc:opendocument:xmlns"
    spaces = " ".join(f'xmlns:{name}="{urn}:{name}:1.0"' for name in ("office", "table", "text"))
    return _zipped(
        {
            "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
            "META-INF/manifest.xml": f'<manifest:manifest xmlns:manifest="{urn}:manifest:1.0"/>',
            "content.xml": f"<office:document-content {spaces}><office:body><office:spreadsheet>"
            f"{body}</office:spreadsheet></office:body></office:document-content>",
        }
    )


def _record(kind, body=b""):
    def number(n):
        return bytes([n]) if n < 128 else bytes([n & 127 | 128, n >> 7])

    return number(kind) + number(len(body)) + body


def _wide(text):
    return struct.pack("<I", len(text)) + text.encode("utf-16-le")


def xlsb(sheets, from_1904=False):
    """The records are numbered as in Microsoft's specification, [MS-XLSB]."""
    parts, links = {}, ""
    book = _record(131) + _record(153, struct.pack("<III", from_1904, 0, 0)) + _record(143)
    for n, (title, cells) in enumerate(sheets.items(), start=1):
        book += _record(156, struct.pack("<II", 0, n) + _wide(f"rId{n}") + _wide(title))
        links += f'<Relationship Id="rId{n}" Target="worksheets/sheet{n}.bin"/>'
        sheet = _record(129) + _record(148, struct.pack("<4I", 0, 9, 0, 9)) + _record(145)
        for (i, j), value in sorted(cells.items()):
            sheet += _record(0, struct.pack("<I", i) + bytes(13))
            place = struct.pack("<II", j, _style(value))
            if isinstance(value, str):
                sheet += _record(6, place + _wide(value))
            else:
                number = serial(value, from_1904) if isinstance(value, dt.date) else value
                sheet += _record(5, place + struct.pack("<d", number))
        parts[f"xl/worksheets/sheet{n}.bin"] = sheet + _record(146) + _record(130)
    styles = b"".join(_record(47, struct.pack("<HH", 0, form) + bytes(12)) for form in (0, 10, 14))
    package = "http://schemas.openxmlformats.org/package/2006/relationships"
    links = f'<Relationships xmlns="{package}">{links}</Relationships>'
    return _zipped(
        parts
        | {
            "xl/workbook.bin": book + _record(144) + _record(157) + _record(132),
            "xl/_rels/workbook.bin.rels": links,
            "xl/styles.bin": _record(617, struct.pack("<I", 3)) + styles + _record(618),
        }
    )
