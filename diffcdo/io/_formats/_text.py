"""Bytes of a text file to rows of cells: its encoding and its separator."""

import codecs
import collections
import contextlib
import csv
import io
import itertools
import re
from collections.abc import Iterator

from ..._core.errors import InputError
from .._cells import MAX_CELLS, Options, parse_heading, tidy

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp932", "gb18030", "cp949", "cp950"]
_STRAY = re.compile("[\udc80-\udcff]")
_RULED = re.compile(r"[-=:+ ]*|```\w*")
# Text after a tab or line break that a spreadsheet could run as a formula. We prefix it with '.
FORMULA_AFTER_BREAK = r"(?='* *[-=+@])"
_GUARD = re.compile(rf"(?<=[\t\r\n])'{FORMULA_AFTER_BREAK}")
_ALIGNED = "runs of spaces"
_SEPARATORS = ("\t", ";", "|", ",", _ALIGNED, " ")


def decode(data: bytes, source: str, options: Options) -> tuple[str, str, bool]:
    """The text, its encoding, and whether that encoding is a guess that affects any letter."""
    encoding, guessed = options.encoding or _declared(data), False
    if options.encoding is None and encoding in (None, "utf-8-sig"):
        text = data.decode(errors="surrogateescape")
        strays = len(_STRAY.findall(text))
        guessed = strays > 0
        if encoding or 2 * strays <= len(re.findall(r"[^\x00-\x7f]", text)) - strays:
            # UTF-8, perhaps with a few letters pasted in from Windows.
            data = _STRAY.sub(_windows_letter, text).encode()
            encoding = "utf-8"
    encoding = encoding or _code_page(data)
    try:
        text = data.decode(encoding)
    except LookupError:
        raise InputError(
            f"Unknown encoding '{encoding}'. Give one such as utf-8, utf-16 or cp1252."
        ) from None
    except UnicodeError:
        raise InputError(
            f"{source} is not whole {encoding} text. Export it again, or name its --encoding."
        ) from None
    text = text.rstrip("\0").removeprefix("\ufeff")
    if re.search(r"[\x00-\x08]", text):
        raise InputError(f"{source} is not a table of text. Save it as CSV or xlsx.")
    return text, encoding, guessed and re.search(r"[^\W\x00-\x7f]", text) is not None


def _windows_letter(stray: re.Match[str]) -> str:
    return stray[0].encode(errors="surrogateescape").decode("cp1252", "replace")


def _declared(data: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    start = data[:2000]
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _code_page(data: bytes) -> str:
    words = re.findall(r"[^\x00-\x7f]{2,}", data.decode("cp1251", "replace"))
    if any(len(word) > 3 for word in words) and all(
        word.isalpha() and (word.istitle() or word.islower() or word.isupper()) for word in words
    ):
        return "cp1251"  # no other code page makes sensible Cyrillic words by accident
    # Detection needs whole words; a lone accent or dash is nearly always Western European.
    if re.search(rb"[\x80-\xff]{3}|([\x81-\x83][\x40-\xfc]){2}", data):
        import charset_normalizer  # slow to import, and few files need it

        if best := charset_normalizer.from_bytes(data, cp_isolation=_CODE_PAGES).best():
            return best.encoding
    if re.search(rb"[\d% ]\xd0[\d ]", data):  # the Macintosh en dash
        return "mac_roman"
    return "latin-1" if re.search(rb"[\x81\x8d\x8f\x90\x9d]", data) else "cp1252"


def split(text: str, source: str, options: Options) -> tuple[list[tuple[int, list[str]]], str]:
    """The rows that are not empty, each with its line number, and the separator."""
    separator = options.separator
    if declared := re.match(r'"?sep=([^\r\n"])"?(?=[\r\n])', text, re.IGNORECASE):
        separator, text = separator or declared[1], text[declared.end() :]
    separator = separator or max(_SEPARATORS, key=lambda choice: _score(text[:200_000], choice))
    if text.count(separator) + max(text.count("\n"), text.count("\r")) > MAX_CELLS:
        raise InputError(f"{source} has over {MAX_CELLS:,} cells, the limit. Split it.")
    rows = []
    try:
        for row in _rows(text, separator):
            rows.append(row)
    except csv.Error:
        raise InputError(
            f"{source}, row {rows[-1][0] + 1 if rows else 1} or soon after: a quotation mark is "
            "never closed, or a cell is far too long. Correct it, or export the file again."
        ) from None
    return rows, separator


def _rows(text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    # Where lines end in a plain line feed, a carriage return in a quoted cell is the cell's own.
    lines = io.StringIO(text, newline=None if re.match(r"[^\r\n]*\r", text) else "")
    if separator == _ALIGNED:
        parsed = enumerate((re.split(r"\s{2,}", line.strip()) for line in lines), start=1)
    else:
        parsed = _delimited(lines, separator)
    for number, cells in parsed:
        cells = [tidy(_GUARD.sub("", cell) if "'" in cell else cell) for cell in cells]
        if not _RULED.fullmatch("".join(cells)):
            yield number, cells


def _delimited(lines: io.StringIO, separator: str) -> Iterator[tuple[int, list[str]]]:
    # The csv module ends an open quotation silently at the end of the text; a sentinel
    # last line shows whether that happened.
    end = "\x01"
    reader = csv.reader(itertools.chain(lines, [end]), delimiter=separator, skipinitialspace=True)
    for cells in reader:
        if cells and cells[-1].endswith(end):
            if cells != [end]:
                raise csv.Error
        else:
            yield reader.line_num, cells


def _score(sample: str, separator: str) -> tuple[float, int]:
    """How well a separator splits: the headings that it reveals, then how even the rows are."""
    rows = []
    with contextlib.suppress(csv.Error):  # the sample may end inside a quotation
        rows.extend(cells for _, cells in itertools.islice(_rows(sample, separator), 60))
    widths = collections.Counter(len(row) for row in rows if len(row) > 1)
    if not widths:
        return 0, 0
    width, even = widths.most_common(1)[0]
    headings = max(
        sum(parse_heading(cell).role is not None or cell[-1:].isalpha() for cell in row[:40])
        for row in rows
        if len(row) == width
    )
    if separator in (_ALIGNED, " "):  # a last resort: titles and names hold spaces too
        return 0, even
    return min(headings, 2) + (even > len(rows) / 2), even
