"""Reading positions: one tranche trade a row."""

import re
from typing import Literal

from .._core.tables import tranche_labels
from ..market import Position
from ._cells import folded
from ._tables import Entry, Reading, Sheet, row_tranches

Side = Literal["buy", "sell"]
_BUY = {"buy", "b", "buyer", "bought", "pay", "payer"}
_SELL = {"sell", "s", "seller", "sold", "receive", "receiver", "rec"}


def read_positions(sheet: Sheet) -> Reading:
    options = sheet.options
    tranches = row_tranches(sheet)
    labels = sheet.names("name", "id")
    if not sheet.having("notional"):
        raise sheet.missing("the notionals", "notional")
    notionals = sheet.column_numbers("notional")
    column = sheet.find("running", "spread")
    coupons = sheet.numbers(sheet.entries(column), "coupon") if column else [None] * len(tranches)
    maturities, sides = sheet.find("maturity", "tenor"), sheet.find("side")
    if sides is None:
        sides = next(
            (c for c in sheet.having("name", "type", None) if _holds_sides(sheet.entries(c))), None
        )
    if sides is None and options.long is None:
        raise sheet.missing(
            "the side", "side", "say what a positive notional is long of: --long protection or risk"
        )
    positions = []
    for i, row in enumerate(sheet.rows):
        points, notional = tranches[i][0] or (0.0, 1.0), notionals[i]
        coupon = options.coupon if coupons[i] is None else coupons[i]
        entry = maturities and Entry(row, maturities)
        maturity = sheet.maturity(entry) if entry and entry.cell != "" else options.maturity
        if notional is None:
            raise sheet.error("the notional is blank. Fill it in.", row)
        if coupon is None or maturity is None:
            what = "coupon" if coupon is None else "maturity"
            raise sheet.error(f"the position has no {what}. Fill it in, or give --{what}.", row)
        if sides is None:
            side = "buy" if (notional >= 0) == (options.long == "protection") else "sell"
        elif notional < 0:
            raise sheet.error(
                "has both a side and a negative notional, which may or may not reverse it. "
                "Make the notional positive.",
                row,
            )
        else:
            side = _side(sheet, Entry(row, sheet.use(sides, "side")))
        label = (labels[i] if labels else "") or f"{tranche_labels(*points)[0]} {maturity}"
        with sheet.at(row):
            positions.append(Position(label, *points, maturity, coupon, abs(notional), side))
    sheet.notes.append("Buy and sell refer to protection.")
    return sheet.reading("book", positions)


def _holds_sides(entries: list[Entry]) -> bool:
    words = {"buy", "sell", "long", "short", "bought", "sold"}
    return all(folded(entry.cell).partition(" ")[0] in words for entry in entries)


def _side(sheet: Sheet, entry: Entry) -> Side:
    words = set(re.findall(r"[+-]?\d+|[a-z]+", folded(entry.cell).removesuffix(".0")))
    named = {"protection", "risk"} & (words | set(entry.column.heading.words))
    of = named.pop() if len(named) == 1 else sheet.options.long
    words -= {"protection", "prot", "risk"}
    word = words.pop() if len(words) == 1 else ""
    if word in ("long", "l", "short", "+1", "1", "-1"):
        if of is None:
            raise sheet.error(
                f"'{folded(entry.cell)}' could refer to protection or to credit risk. "
                "Give --long protection or --long risk.",
                entry,
            )
        is_long = word not in ("short", "-1")
    elif word in _BUY or word in _SELL:
        is_long, of = word in _BUY, "risk" if "risk" in folded(entry.cell) else "protection"
        if word == "s" and sheet.options.long == "risk":  # S may be short as well as sell
            raise sheet.error("'s' could be sell or short. Write the word in full.", entry)
    else:
        raise sheet.error(f"'{folded(entry.cell)[:40]}' is not a side. Write buy or sell.", entry)
    return "buy" if is_long == (of == "protection") else "sell"
