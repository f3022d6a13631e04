"""Which index and which currency each row of a blotter says it is on."""

import re
from collections.abc import Sequence

from ..market import find_index
from ..market.indices import is_index_name, name_parts
from ._cells import code, folded, is_missing, parse_instrument, shown, tranche_match
from ._tables import Column, Entry, Row, Sheet, series_in

_SENIORITY = re.compile(r"\b(equity|mezz(anine)?|junior|super.?senior|senior$)\b", re.IGNORECASE)
_DESCRIPTIONS = {"description", "desc", "instrument", "product", "security", "contract"}
_CURRENCY = {"currency", "ccy", "curr", "crncy"}
_OF_THE_TRADE = {"trade", "deal", "notional", "settlement", "settle", "contract", "local", "code"}
_SERIES = re.compile(r"(?:s[a-z]*[ .]*)?(\d{1,3})", re.IGNORECASE)
_IN_AN_AMOUNT = re.compile(r"[€£]|(?<![a-z])(usd|eur|gbp|jpy|chf)(?![a-z])|(?<![a-z])\$")
_SPELLINGS = {"€": "EUR", "euro": "EUR", "£": "GBP", "$": "USD", "us$": "USD", "dollar": "USD"}
_SPELLINGS |= {"us dollar": "USD", "sterling": "GBP", "yen": "JPY"}


def row_index(sheet: Sheet, row: Row, texts: Sequence[str], label: str) -> str | None:
    """The index of a tranche or an index swap, from the `texts` that say what it is on."""
    stated = [
        text for text in row_texts(row, sheet.having("index")) if re.search(r"[^\W\d_]", text)
    ]
    described = row_texts(row, [c for c in sheet.columns if _DESCRIPTIONS & set(c.heading.words)])
    found = [*map(_index_in, [*stated, *texts]), *filter(find_index, map(_index_in, described))]
    found += map(_family_in, [*described, label])
    found += (text for text in stated if name_parts(text)[0])
    name = next(filter(None, found), None)
    series = next(
        filter(None, map(_SERIES.fullmatch, row_texts(row, sheet.having("series")))), None
    )
    if series and not name_parts(name or "")[1]:
        return f"{name} S{series[1]}" if name else f"Series {series[1]}"
    return name


def currency_columns(sheet: Sheet) -> list[Column]:
    """Columns of the trade's currency, such as Ccy or Trade Currency, not a reporting currency."""
    return sheet.having("currency") or [
        column
        for column in sheet.columns
        if (words := set(column.heading.words)) & _CURRENCY and words <= _CURRENCY | _OF_THE_TRADE
    ]


def row_currency(sheet: Sheet, row: Row, texts: Sequence[str]) -> str | None:
    """A row's currency: from its column, or else the notional's cell or heading, or a ticker."""
    for text in row_texts(row, currency_columns(sheet)):
        if (stated := _currency(text)) is None:
            message = f"'{text[:40]}' is no currency, so it is not checked. Write one such as USD."
            sheet.warn(message, row)
        return stated
    # With several notional columns, some are converted to another currency, so none is used.
    notionals = sheet.having("notional") if len(sheet.having("notional")) == 1 else []
    amounts = [*row_texts(row, notionals), *(column.cell for column in notionals)]
    found = [_currency(m[0]) for m in map(_IN_AN_AMOUNT.search, map(folded, amounts)) if m]
    found += [terms.currency for terms in map(parse_instrument, texts) if terms]
    return next(filter(None, found), None)


def row_texts(row: Row, columns: Sequence[Column | None]) -> list[str]:
    """A row's cells under `columns`, less those that are missing."""
    cells = (Entry(row, column).cell for column in columns if column)
    return [shown(cell) for cell in cells if not is_missing(cell)]


def _family_in(text: str) -> str | None:
    """The one family that free text mentions, or its brand. Its numbers may not be a series."""
    parts = re.split(r"(?=\b(?:cdx|itraxx|itrx))", text[:300].lower())[1:]
    if len(parts) != 1:
        return None
    words = re.findall(r"[a-z]+", parts[0])[:6]
    named = (find_index(" ".join(words[:end])) for end in range(len(words), 1, -1))
    # "iTraxx" alone is short for Europe, but here it may be any of that brand.
    contract = next((c for c in named if c and words[1] not in ("s", "series", "tranche")), None)
    return contract.family.name if contract else "CDX" if words[0][0] == "c" else "iTraxx"


def _currency(text: str) -> str | None:
    found = _SPELLINGS.get(folded(text).removesuffix("s"), code(text))
    return found if re.fullmatch("[A-Z]{3}", found) else None


def _index_in(text: str) -> str | None:
    """The index that `text` names: as written, or with any tranche or seniority removed."""
    if find_index(text):
        return text
    points = tranche_match(folded(text))
    bare = points.string.replace(points[0], " ") if points else text
    bare = " ".join(_SENIORITY.sub(" ", bare.strip()).split())
    if contract := find_index(bare) or next(series_in(text), None):
        return str(contract) if is_index_name(bare) else None
    return bare if is_index_name(bare) else None
