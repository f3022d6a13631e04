"""Which of a contract's cells is its upfront, and which its spread or its coupon."""

import collections
from typing import Any

from ..._core.tables import tranche_labels
from .._cells import parse_number, shown
from .._tables import Entry, Sheet
from ._slots import INDEX_FIELDS, LEGS, Contract, Slot

Values = dict[tuple[str, str], float]
_SPREADS = ("par_spread", "spread", "running")
INDEX_COUPONS = (0.0025, 0.01, 0.03, 0.05)


def is_unlabelled(slots: dict[Contract, Slot]) -> bool:
    """Whether quotes stand under headings that say neither upfront nor spread."""
    tranches = [slot for contract, slot in slots.items() if contract.tranche]
    labelled = any(slot.has("upfront") or "upfront" in slot.blanks for slot in tranches)
    return not labelled and any(slot.has("quote") for slot in tranches)


def tell_upfronts_from_spreads(sheet: Sheet, slots: dict[Contract, Slot]) -> None:
    """Reclassify each generic "quote" cell as an upfront, a price or a spread."""
    options, listed = sheet.options, sheet.options.upfront_tranches()
    if options.upfront is None and is_unlabelled(slots) and options.quote_type == "price":
        for contract, slot in slots.items():
            if contract.tranche:
                slot.move("quote", "price")
    if options.upfront is None and is_unlabelled(slots):
        raise sheet.error(
            "nothing says which quotes are upfronts and which are spreads. List the upfronts, as "
            "in --upfront 0-3,3-6 (or all, or none), and give their --coupon. If they are prices, "
            "100 less the upfront, give --quote-type quotes:price (quote_type='price' in Python)."
        )
    points = {c: (round(c.tranche[0], 9), round(c.tranche[1], 9)) for c in slots if c.tranche}
    for absent in sorted((listed or set()) - set(points.values())):
        raise sheet.error(f"--upfront lists {tranche_labels(*absent)[0]}, which the file lacks.")
    for contract, tranche in points.items():
        slot = slots[contract]
        if slot.has("price"):
            continue
        if slot.has("upfront"):
            paid = slot.has_nonzero_upfront()
            sides_only = ("quote", "") not in slot.cells and not sheet.is_wide
            slot.move("quote", ("upfront" if paid else "running") if sides_only else "par_spread")
        elif options.upfront == "all" or tranche in (listed or ()):
            field = next((field for field in ("quote", *_SPREADS) if slot.has(field)), "quote")
            if "upfront" in slot.blanks and field != "quote":
                continue  # the file has a place for this upfront, and leaves it empty
            for key, entry in slot.cells.items():
                if key[0] == field and entry.unit == "bp":  # meant for the spreads beside it
                    slot.cells[key] = entry._replace(unit=None)
            slot.move(field, "upfront")
        else:
            slot.move("quote", "spread" if ("quote", "") in slot.cells else _first_spread(slot))


def _first_spread(slot: Slot) -> str:
    return next((field for field in _SPREADS if slot.has(field)), "spread")


def read_values(sheet: Sheet, slots: dict[Contract, Slot]) -> dict[Contract, Values]:
    """Every cell as a number. Cells of one field are read together, so that they share a unit."""
    groups = collections.defaultdict(list)
    for contract, slot in slots.items():
        for key, entry in slot.cells.items():
            groups[key[0]].append((contract, key, entry))
    values: dict[Contract, Values] = {contract: {} for contract in slots}
    for field in (*_SPREADS, *INDEX_FIELDS, "upfront", "price"):
        quantity = "running" if field in _SPREADS else field
        quantity = field.removeprefix("index_") if field in INDEX_FIELDS[1:] else quantity
        entries = [entry for *_, entry in groups[field]]
        prefer = sheet.units.get("running") if quantity != "upfront" else shared_unit(sheet)
        for (contract, key, _), value in zip(
            groups[field], sheet.numbers(entries, quantity, prefer), strict=True
        ):
            if value is not None and field == "price":  # a bid in price is an ask in upfront
                side = {"bid": "ask", "ask": "bid"}.get(key[1], "")
                values[contract]["upfront", side] = round(1 - value, 15)
            elif value is not None:
                values[contract][key] = value
    return values


def shared_unit(sheet: Sheet) -> str | None:
    """The unit to prefer for other numbers: decimals, if the file's spreads are decimals."""
    return "decimal" if sheet.units.get("running") == "decimal" else None


def mid(values: Values, field: str) -> float | None:
    if (field, "") in values:
        return values[field, ""]
    if (field, "bid") in values and (field, "ask") in values:
        return (values[field, "bid"] + values[field, "ask"]) / 2
    return None


def legs_of(
    sheet: Sheet, slot: Slot, values: Values, attach: float, label: str, coupon: float | None
) -> tuple[dict[str, Any], str]:
    """One contract's upfront and running coupon with bids and asks, and the coupon's source.

    `coupon` is that of the index's contract, for an upfront that comes with none.
    """
    source = "from the file"
    row = sheet.rows[slot.row]
    for field in LEGS:
        if slot.has(field) and mid(values, field.replace("price", "upfront")) is None:
            raise sheet.error(f"the {label} {field} has a bid or an ask alone; add the other.", row)
    upfront = mid(values, "upfront")
    spreads = [field for field in _SPREADS if slot.has(field)]
    left_blank = not spreads and any(field in slot.blanks for field in _SPREADS)
    if not upfront and (left_blank or (spreads and mid(values, spreads[0]) == 0)):
        raise sheet.error(
            f"the {label} tranche has neither an upfront nor a spread. Fill one in, or leave both "
            "blank if it has no quote.",
            row,
        )
    if upfront is None or (upfront == 0 and spreads):
        field, running = spreads[0], mid(values, spreads[0])
        if upfront is None and sheet.options.upfront is None:
            _check_missing_upfront(sheet, slot, values, field, attach, label)
    else:
        field, running = "running", mid(values, "running")
        if running is None and mid(values, "spread") in INDEX_COUPONS:
            field, running = "spread", mid(values, "spread")
        if running is None and sheet.options.coupon is not None:
            running, source = sheet.options.coupon, "from an option"
        elif running is None:
            running, source = coupon, "from the index"
        if running is None:
            raise sheet.error(
                f"the {label} upfront comes with no running coupon. Give --coupon, such as "
                "--coupon 100bp, or name its column with --column running=HEADING.",
                row,
            )
    legs = {"upfront": upfront or 0.0, "running": running}
    for leg, name in (("upfront", "upfront"), ("running", field)):
        bid, ask = values.get((name, "bid")), values.get((name, "ask"))
        if (bid is None) != (ask is None):
            sheet.warn(f"the {label} {leg} has a bid or an ask alone, which is not used.", row)
        elif bid is not None and ask is not None:
            legs |= {f"{leg}_bid": bid, f"{leg}_ask": ask}
            if bid <= ask and not bid <= legs[leg] <= ask:
                sheet.warn(f"the {label} {leg} lies outside its bid and ask.", row)
    return legs, source


def _check_missing_upfront(
    sheet: Sheet, slot: Slot, values: Values, field: str, attach: float, label: str
) -> None:
    """Stop where a lone number could be a coupon without its upfront, or an upfront itself."""
    entry: Entry = next(entry for (name, _), entry in slot.cells.items() if name == field)
    blank, running = slot.blanks.get("upfront"), mid(values, field) or 0.0
    if field != "par_spread" and running in (0.01, 0.05):
        message = (
            f"the {label} tranche has no upfront, yet {1e4 * running:g}bp is a standard coupon. "
            "Fill in the upfront, with 0 for a spread quote, or give --upfront none."
        )
        if attach == 0 or (blank and shown(blank.cell).startswith("#")):
            raise sheet.error(message, blank or entry)
        sheet.warn(message, entry.row)
    in_percent = (
        parse_number(entry.cell)[1] in ("%", "decimal") and sheet.units.get("running") != "%"
    )
    if blank is None and attach == 0 and (in_percent or running < 0.01):
        raise sheet.error(
            f"the equity quote '{shown(entry.cell)}' stands among spreads but looks like an "
            f"upfront. Give --upfront {label[:-1]} and its --coupon, or --upfront none.",
            entry,
        )
