"""The index's own level beside tranche quotes: a spread, an upfront or a price, and its coupon."""

import re
from typing import Any

from ...market import IndexLevel, find_index
from ...market.indices import usual_coupon
from .._cells import folded, is_missing, parse_number, shown
from .._tables import Column, Entry, Sheet
from ._legs import Values, mid
from ._slots import Contract, Slot, is_index_row

Fields = dict[str, Any]
_FIELDS = {"par": "index_spread", "conventional": "index_spread"}
_FIELDS |= {"upfront": "index_upfront", "price": "index_price"}
_TYPE_WORDS = {
    "conventional": r"conv(entional)?|quoted(?! as)|flat",
    "par": "par",
    "price": "price|px|prc",
    "upfront": "upfront|points?|pts|puf",
}
# High yield has never traded this tight in basis points, and its price is always below this.
_HIGHEST_PRICE = 130


def stated_type(cell: Any) -> str | None:
    """The quote type that a heading or a cell spells out."""
    text = re.sub(r"[\W_]+", " ", folded(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", shown(cell))))
    text = re.sub(r"basis points?", "bp", text)
    found = (kind for kind, words in _TYPE_WORDS.items() if re.search(rf"\b({words})\b", text))
    return next(found, None)


def type_index_cells(sheet: Sheet, slots: dict[Contract, Slot]) -> dict[Contract, str]:
    """File each index level under the field of its type. Returns the types of the spreads."""
    column, types = _type_column(sheet), {}
    for contract, slot in slots.items():
        if is_index_row(sheet, contract):
            slot.move("price", "index_price")
            if slot.has_nonzero_upfront():
                slot.move("upfront", "index_upfront")
            if slot.has("index_price") or slot.has("index_upfront"):
                slot.move("running", "index_coupon")
            for field in ("quote", "par_spread", "spread", "running"):
                slot.move(field, "index_spread")
        entries = {key: entry for key, entry in slot.cells.items() if key[0] == "index_spread"}
        if not entries:
            continue
        entry = next(iter(entries.values()))
        own = column and _own_type(sheet, Entry(sheet.rows[slot.row], column))
        heading = stated_type(entry.column.cell)
        kind = (
            sheet.options.index_quote_type
            or own
            or (heading in ("par", "conventional") and heading)
        )
        if not kind:
            _check_not_a_price(sheet, contract, entry)
        elif kind in ("par", "conventional"):
            types[contract] = kind
        elif not slot.has(_FIELDS[kind]):
            if not own and _says_spread(entry):
                raise sheet.error(
                    f"holds spreads, and --index-quote-type says {kind}. Give --column "
                    f"{_FIELDS[kind]}={entry.column} if the heading is wrong.",
                    entry,
                )
            slot.cells |= {key: found._replace(unit=None) for key, found in entries.items()}
            slot.move("index_spread", _FIELDS[kind])
    return types


def _type_column(sheet: Sheet) -> Column | None:
    for column in sheet.columns:
        words = set(column.heading.words)
        if {"index", "idx", "ref"} & words and {"type", "convention", "as"} & words:
            cells = sheet.cells(column)
            if any(map(stated_type, cells)):
                return sheet.use(column, "index quote type")
    return None


def _own_type(sheet: Sheet, entry: Entry) -> str | None:
    kind = stated_type(entry.cell)
    if kind is None and not is_missing(entry.cell) and "spread" not in folded(entry.cell):
        raise sheet.error("is not a quote type. Write par, conventional, points or price.", entry)
    return kind


def _says_spread(entry: Entry) -> bool:
    in_bp = "bp" in (entry.unit, parse_number(entry.cell)[1])
    return in_bp or bool({"spread", "sprd", "spd"}.intersection(entry.column.heading.words))


def _check_not_a_price(sheet: Sheet, contract: Contract, entry: Entry) -> None:
    """Stop where the bare level of an index that trades in price could be that price."""
    index, numbers = find_index(contract.underlying), parse_number(entry.cell)[0].values()
    if not (
        index and index.family.quoted_in_price and 50 < min(numbers, default=0) < _HIGHEST_PRICE
    ):
        return
    if not _says_spread(entry):
        raise sheet.error(
            f"the index level {shown(entry.cell)} could be a price or a spread. Give "
            "--index-quote-type price, or par or conventional.",
            entry,
        )
    sheet.warn(
        f"the index spread {shown(entry.cell)} looks like a price of {index.family.name}. If it "
        f"is, give --column 'index price %={shown(entry.column.cell)}'.",
        entry.row,
        grave=True,
    )


def level_fields(sheet: Sheet, contract: Contract, values: Values, stated: str | None) -> Fields:
    """A quote's fields for the index level among `values`; empty if there is none.

    A price or an upfront with a known coupon is preferred to a spread of no `stated` type.
    """
    options = sheet.options
    spread, upfront, price = (mid(values, f"index_{key}") for key in ("spread", "upfront", "price"))
    found = {"price": price, "upfront": upfront, stated or "par": spread}
    usual = usual_coupon(contract.underlying, contract.date or options.date)
    has_coupon = {options.index_coupon, mid(values, "index_coupon"), usual} != {None}
    has_coupon = has_coupon or bool(sheet.having("index_coupon"))
    order = [stated, "price", "upfront", "par"] if has_coupon else [stated, "par", "price"]
    order.insert(0, options.index_quote_type)
    kind = next((kind for kind in order if found.get(kind) is not None), None)
    if kind is None:
        if upfront is not None:
            sheet.warn("the index's upfront has no coupon, and is not used. Give --index-coupon.")
        return {}
    if sum(value is not None for value in found.values()) > 1:
        what = f"{kind} spread" if kind in ("par", "conventional") else kind
        sheet.notes.append(f"Of the index's levels, its {what} is used; see --index-quote-type.")
    return _fields(kind, found[kind]) | {"index_coupon": mid(values, "index_coupon")}


def given_level(sheet: Sheet) -> Fields:
    """The index level of the options, if they have one."""
    options = sheet.options
    kind = options.index_quote_type if options.index_quote_type == "conventional" else "par"
    given = {kind: options.index_spread, "upfront": options.index_upfront}
    given["price"] = options.index_price
    levels = [_fields(kind, value) for kind, value in given.items() if value is not None]
    if len(levels) > 1:
        raise sheet.error("give one of --index-spread, --index-upfront and --index-price.")
    if options.index_spread is not None and options.index_quote_type in ("upfront", "price"):
        wanted = f"--index-{options.index_quote_type}"
        raise sheet.error(f"--index-spread is a par or conventional spread. Give {wanted}.")
    return levels[0] if levels else {}


def curve_fields(level: IndexLevel) -> Fields:
    return _fields(level.quote_type, level.value) | {"index_coupon": level.coupon}


def _fields(kind: str, value: Any) -> Fields:
    if kind in ("par", "conventional"):
        return {"index_spread": value, "index_quote_type": None if kind == "par" else kind}
    upfront = round(1 - value, 15) if kind == "price" else value
    return {"index_upfront": upfront, "index_quote_type": kind}


def shared_levels(sheet: Sheet, levels: dict[Contract, Fields]) -> dict[tuple[Any, ...], Fields]:
    """The index level of each date and maturity, wherever in the table it stands."""
    own: dict[tuple[Any, ...], Fields] = {}
    whole: dict[tuple[Any, ...], Fields] = {}
    for contract, fields in levels.items():
        if fields:
            is_whole = contract.tranche is not None and is_index_row(sheet, contract)
            (whole if is_whole else own).setdefault(contract[:3], fields)
    if whole.keys() & own.keys():
        sheet.warn("the 0-100% quotes are left out, because the index has its own column.")
    elif whole:
        sheet.notes.append("The 0-100% quote is read as the index spread.")
    return whole | own
