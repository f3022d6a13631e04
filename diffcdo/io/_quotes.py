"""Reading tranche quotes: which cell is an upfront, and which a spread or a coupon."""

import collections
import datetime
from typing import Any

from .._core.tables import tranche_labels
from ..market._dates import as_maturity
from ..market._quotes import Market, Quote, resolve_maturity
from ._cells import parse_number, shown
from ._sheet import Entry, Reading, Sheet
from ._slots import LEGS, Contract, Slot, gather, is_wide

Values = dict[tuple[str, str], float]
_SPREADS = ("par_spread", "spread", "running")
_STANDARD_COUPONS = (0.0025, 0.01, 0.03, 0.05)
_WHOLE_POOL = (0.0, 1.0)


def read_quotes(sheet: Sheet) -> Reading:
    slots = _of_one_index(sheet, gather(sheet))
    if sheet.options.date is None and any(contract.date is None for contract in slots):
        raise sheet.error(f"the file gives no quote date. Give --date{_also_needed(sheet, slots)}.")
    _tell_upfronts_from_spreads(sheet, slots)
    values = _values(sheet, slots)
    context = {
        "rate": _rates(sheet),
        "recovery": sheet.column_numbers("recovery"),
        "size": _sizes(sheet),
        "weight": sheet.column_numbers("weight"),
    }
    levels = _index_levels(sheet, slots, values)
    maturities = {contract.maturity for contract in slots}
    quoted = {contract[:3] for contract, slot in slots.items() if contract.tranche and slot.cells}
    quotes = []
    for contract, slot in slots.items():
        row = sheet.rows[slot.row]
        if contract.tranche is None:
            continue
        label = tranche_labels(*contract.tranche)[0]
        if not any(map(slot.has, LEGS)):
            if contract[:3] in quoted or len(slot.blanks) > 1 or not _by_columns(sheet):
                sheet.warn(f"the {label} tranche has no quote, and is left out.", row)
            continue
        if contract.tranche == _WHOLE_POOL and is_wide(sheet):
            continue
        fields = _legs(sheet, slot, values[contract], contract.tranche[0], label)
        fields["index_spread"] = _mid(values[contract], "index_spread") or levels.get(contract[:3])
        fields |= {name: column[slot.row] for name, column in context.items()}
        fields |= _given(sheet, fields)
        date: Any = contract.date or sheet.options.date
        maturity = _maturity(sheet, contract, len(maturities))
        with sheet.at(row):
            known = {name: value for name, value in fields.items() if value is not None}
            maturity = resolve_maturity(date, maturity)
            quotes.append(
                Quote(date, maturity, *contract.tranche, index=contract.underlying, **known)
            )
    if not quotes:
        raise sheet.error("no row holds a quote. Fill in upfronts or spreads.")
    _review(sheet, quotes, context)
    market = Market(quotes, sheet.source).select(
        date=sheet.options.date, maturity=sheet.options.maturity
    )
    return sheet.reading("quotes", market.quotes)


def _by_columns(sheet: Sheet) -> bool:
    return any(c.heading.tranche or c.heading.tenor or c.heading.dated for c in sheet.columns)


def _of_one_index(sheet: Sheet, slots: dict[Contract, Slot]) -> dict[Contract, Slot]:
    names = list(dict.fromkeys(contract.underlying for contract in slots if contract.underlying))
    if (wanted := sheet.options.index) and names:
        chosen = [name for name in names if name.lower() == wanted.lower()]
        chosen = chosen or [name for name in names if wanted.lower() in name.lower()]
        if not chosen:
            raise sheet.error(f"no index is called '{wanted}'. It has: {', '.join(names[:20])}.")
        slots = {
            contract: slot for contract, slot in slots.items() if contract.underlying in chosen
        }
    seen = {}
    for contract in slots:
        other = seen.setdefault(contract[1:], contract.underlying)
        if other != contract.underlying:
            raise sheet.error(
                f"'{other}' and '{contract.underlying}' quote the same tranche on one date. "
                "Choose one with --index NAME."
            )
    return slots


def _unlabelled(slots: dict[Contract, Slot]) -> bool:
    """Whether quotes stand under headings that say neither upfront nor spread."""
    tranches = [slot for contract, slot in slots.items() if contract.tranche]
    labelled = any(slot.has("upfront") or "upfront" in slot.blanks for slot in tranches)
    return not labelled and any(slot.has("quote") for slot in tranches)


def _also_needed(sheet: Sheet, slots: dict[Contract, Slot]) -> str:
    """The other options that the file will need, so that one message lists them all."""
    options, needs = sheet.options, []
    if options.maturity is None and any(contract.maturity is None for contract in slots):
        needs.append("--maturity")
    if options.upfront is None and _unlabelled(slots):
        needs.append("--upfront with the tranches that are upfronts (such as 0-3,3-6, or none)")
    tranches = [slot for contract, slot in slots.items() if contract.tranche]
    upfronts = _unlabelled(slots) or any(s.has("upfront") and not s.has("spread") for s in tranches)
    coupons = any(slot.has("running") for slot in slots.values())
    if options.coupon is None and upfronts and not coupons and options.upfront != "none":
        needs.append("--coupon with the running coupon of the upfront quotes")
    return "".join(f", and {need}" for need in needs)


def _tell_upfronts_from_spreads(sheet: Sheet, slots: dict[Contract, Slot]) -> None:
    """Give every cell that is merely a "quote" its leg."""
    options, listed = sheet.options, sheet.options.upfront_tranches()
    if options.upfront is None and _unlabelled(slots):
        raise sheet.error(
            "nothing says which quotes are upfronts and which are spreads. List the upfronts, as "
            "in --upfront 0-3,3-6 (or all, or none), and give their --coupon."
        )
    points = {c: (round(c.tranche[0], 9), round(c.tranche[1], 9)) for c in slots if c.tranche}
    for absent in sorted((listed or set()) - set(points.values())):
        raise sheet.error(f"--upfront lists {tranche_labels(*absent)[0]}, which the file lacks.")
    for contract, tranche in points.items():
        slot = slots[contract]
        if slot.has("upfront"):
            cells = [entry.cell for (leg, _), entry in slot.cells.items() if leg == "upfront"]
            paid = any(any(parse_number(cell)[0].values()) for cell in cells)
            sides_only = ("quote", "") not in slot.cells and not is_wide(sheet)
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


def _values(sheet: Sheet, slots: dict[Contract, Slot]) -> dict[Contract, Values]:
    """Every cell as a number. Cells of one field are read together, so that they share a unit."""
    groups = collections.defaultdict(list)
    for contract, slot in slots.items():
        for key, entry in slot.cells.items():
            field = key[0]
            if contract.tranche is None and field in ("quote", "spread", "par_spread"):
                field = "index_spread"
            groups[field].append((contract, key, entry))
    values: dict[Contract, Values] = {contract: {} for contract in slots}
    for field in (*_SPREADS, "index_spread", "upfront"):
        quantity = "running" if field in _SPREADS else field
        entries = [entry for *_, entry in groups[field]]
        prefer = sheet.units.get("running") if field != "upfront" else _decimals(sheet)
        for (contract, key, _), value in zip(
            groups[field], sheet.numbers(entries, quantity, prefer), strict=True
        ):
            if value is not None:
                values[contract][key] = value
    return values


def _decimals(sheet: Sheet) -> str | None:
    """A file whose spreads are decimals has its other numbers in decimals too."""
    return "decimal" if sheet.units.get("running") == "decimal" else None


def _rates(sheet: Sheet) -> list[float | None]:
    column = sheet.find("rate", "zero_rate")
    if column is None:
        return [None] * len(sheet.rows)
    return sheet.numbers(sheet.entries(column), "rate", _decimals(sheet))


def _sizes(sheet: Sheet) -> list[int | None]:
    sizes = [column for column in sheet.having("notional") if column.heading.words == ("size",)]
    column = sheet.best(
        sheet.having("names") or sizes * (sheet.units.get("running") == "decimal"), "names"
    )
    if column is None:
        return [None] * len(sheet.rows)
    entries = sheet.entries(column)
    counts = sheet.numbers(entries, "names")
    for entry, count in zip(entries, counts, strict=True):
        if count and count % 1:
            raise sheet.error(f"{count:g} is not a whole number of names.", entry)
    return [None if count is None else int(count) for count in counts]


def _mid(values: Values, field: str) -> float | None:
    if (field, "") in values:
        return values[field, ""]
    if (field, "bid") in values and (field, "ask") in values:
        return (values[field, "bid"] + values[field, "ask"]) / 2
    return None


def _index_levels(
    sheet: Sheet, slots: dict[Contract, Slot], values: dict[Contract, Values]
) -> dict[tuple[Any, ...], float]:
    """The index spread of each date and maturity, wherever in the table it stands."""
    levels, whole = {}, {}
    for contract, found in values.items():
        fields = ["index_spread"]
        is_whole = contract.tranche == _WHOLE_POOL and is_wide(sheet)
        if (contract.tranche is None and not is_wide(sheet)) or is_whole:
            fields += ["quote", "par_spread", "spread"] + ["running"] * (not _mid(found, "upfront"))
        level = next(filter(None, (_mid(found, field) for field in fields)), None)
        if level is not None:
            (whole if is_whole else levels).setdefault(contract[:3], level)
        elif _mid(found, "upfront") and len(fields) > 1:
            row = sheet.rows[slots[contract].row]
            sheet.warn(
                "the index is quoted as an upfront, which is not used; give its spread.", row
            )
    if whole.keys() & levels.keys():
        sheet.warn("the 0-100% quotes are left out, because the index has its own column.")
    elif whole:
        sheet.notes.append("The 0-100% quote is read as the index spread.")
    return whole | levels


def _legs(sheet: Sheet, slot: Slot, values: Values, attach: float, label: str) -> dict[str, Any]:
    """The upfront and running coupon of one contract, with their bids and asks."""
    row = sheet.rows[slot.row]
    for field in LEGS:
        if slot.has(field) and _mid(values, field) is None:
            raise sheet.error(f"the {label} {field} has a bid or an ask alone; add the other.", row)
    upfront = _mid(values, "upfront")
    spreads = [field for field in _SPREADS if slot.has(field)]
    if upfront is None or (upfront == 0 and spreads):
        field, running = spreads[0], _mid(values, spreads[0])
        if upfront is None and sheet.options.upfront is None:
            _doubt_missing_upfront(sheet, slot, values, field, attach, label)
    else:
        field, running = "running", _mid(values, "running")
        if running is None and _mid(values, "spread") in _STANDARD_COUPONS:
            field, running = "spread", _mid(values, "spread")
        running = sheet.options.coupon if running is None else running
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
    return legs


def _doubt_missing_upfront(
    sheet: Sheet, slot: Slot, values: Values, field: str, attach: float, label: str
) -> None:
    """Stop where a lone number could be a coupon without its upfront, or an upfront itself."""
    entry: Entry = next(entry for (name, _), entry in slot.cells.items() if name == field)
    blank, running = slot.blanks.get("upfront"), _mid(values, field) or 0.0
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


def _given(sheet: Sheet, fields: dict[str, Any]) -> dict[str, Any]:
    """The options that replace the file's own values."""
    names = ("index_spread", "rate", "recovery", "size")
    given = {name: getattr(sheet.options, name) for name in names}
    given = {name: value for name, value in given.items() if value is not None}
    for name, value in given.items():
        note = f"The {name.replace('_', ' ')} given as an option replaces the file's."
        if fields[name] not in (None, value) and note not in sheet.notes:
            sheet.notes.append(note)
    return given


def _maturity(sheet: Sheet, contract: Contract, count: int) -> Any:
    given = sheet.options.maturity
    if contract.maturity is None and given is None:
        raise sheet.error("the file gives no maturity. Give --maturity, as a date or as 5y.")
    if isinstance(contract.maturity, datetime.date):
        return contract.maturity
    # An older series keeps the name of its tenor, so a date may stand in for the only one.
    is_date = given is not None and isinstance(as_maturity(given), datetime.date)
    if contract.maturity is None or (count == 1 and is_date):
        return given
    note = "Tenors are read as the standard maturities of the index series then on the run."
    if note not in sheet.notes:
        sheet.notes.append(note)
    return contract.maturity


def _review(sheet: Sheet, quotes: list[Quote], context: dict[str, list[Any]]) -> None:
    for name, default in (("recovery", "40%"), ("size", "125"), ("weight", "1")):
        if getattr(sheet.options, name, None) is not None:
            continue
        what = "number of names" if name == "size" else name
        if all(value is None for value in context[name]):
            sheet.notes += [f"No {what} is given; it is {default}."] * (name != "weight")
        elif None in context[name]:
            sheet.warn(f"some rows have no {what}; for them it is {default}.")
    if any(quote.index_spread is None for quote in quotes):
        sheet.notes.append("Where the index spread is blank, a calibration fits it.")
    if any(quote.rate is None for quote in quotes):
        sheet.notes.append("Where the rate is blank, pricing needs --rate or --curve.")
    coupon = sheet.options.coupon
    if coupon is not None and all(quote.running != coupon for quote in quotes):
        sheet.warn("--coupon is not used: every quote has its own coupon or is a spread.")
    indices = collections.defaultdict(set)
    for quote in quotes:
        indices[quote.date].add(quote.index)
    for date, names in indices.items():
        if len(names) > 1:
            listing = ", ".join(sorted(map(str, names)))
            sheet.warn(f"{date} has quotes on several indices ({listing}). Choose with --index.")
