"""Which index and which currency each row of a blotter says it is on."""

import re
from collections.abc import Sequence

from ..market import find_index
from ..market.indices import is_index_name, name_parts
from ._cells import Cell, code, folded, is_missing, parse_instrument, shown, tranche_match
from ._tables import Entry, Row, Sheet, series_in

_SENIORITY = re.compile(r"\b(equity|mezz(anine)?|junior|super.?senior|senior$)\b", re.IGNORECASE)
_SERIES = re.compile(r"(?:s[a-z]*[ .]*)?(\d{1,3})", re.IGNORECASE)
_IN_AN_AMOUNT = re.compile(r"[€£]|(?<![a-z])(usd|eur|gbp|jpy|chf)(?![a-z])|(?<![a-z])\$")
_SPELLINGS = {"€": "EUR", "euro": "EUR", "£": "GBP", "$": "USD", "us$": "USD", "dollar": "USD"}
_SPELLINGS |= {"us dollar": "USD", "sterling": "GBP", "yen": "JPY"}


def row_index(sheet: Sheet, row: Row, texts: Sequence[str], label: str) -> str | None:
    """The index of a tranche or an index swap, from the `texts` that say what it is on."""
    stated = [text for text in _cells(sheet, row, "index") if re.search(r"[^\W\d_]", text)]
    name = next(filter(None, map(_index_in, [*stated, *texts])), None)
    if name is None and re.search("cdx|itraxx|itrx", label.lower()):
        contract = find_index(_index_in(label))
        name = contract and contract.family.name  # a number in a label need not be a series
    name = name or next((text for text in stated if name_parts(text)[0]), None)
    series = next(filter(None, map(_SERIES.fullmatch, _cells(sheet, row, "series"))), None)
    if series and not name_parts(name or "")[1]:
        return f"{name} S{series[1]}" if name else f"Series {series[1]}"
    return name


def row_currency(sheet: Sheet, row: Row, texts: Sequence[str]) -> str | None:
    """From a column of currencies, or else the notional's cell, a CDS's ticker or a heading."""
    for text in _cells(sheet, row, "currency"):
        return _currency(text)
    notionals = sheet.having("notional")
    found = [_IN_AN_AMOUNT.search(folded(text)) for text in _cells(sheet, row, "notional")]
    found += [_IN_AN_AMOUNT.search(folded(column.cell)) for column in notionals]
    tickers = [terms.currency for terms in map(parse_instrument, texts) if terms]
    amounts = [_currency(match[0]) for match in found if match] if len(notionals) == 1 else []
    return next(filter(None, [*amounts, *tickers]), None)


def _cells(sheet: Sheet, row: Row, role: str) -> list[str]:
    cells: list[Cell] = [Entry(row, column).cell for column in sheet.having(role)]
    return [shown(cell) for cell in cells if not is_missing(cell)]


def _currency(text: str) -> str | None:
    found = _SPELLINGS.get(folded(text).removesuffix("s"), code(text))
    return found if re.fullmatch("[A-Z]{3}", found) else None


def _index_in(text: str) -> str | None:
    """As it is written if that is all, and else without its tranche."""
    if find_index(text):
        return text
    points = tranche_match(folded(text))
    bare = points.string.replace(points[0], " ") if points else text
    bare = " ".join(_SENIORITY.sub(" ", bare.strip()).split())
    if contract := find_index(bare) or next(series_in(text), None):
        return str(contract) if is_index_name(bare) else None
    return bare if is_index_name(bare) else None
