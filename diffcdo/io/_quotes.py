"""Reading tranche quotes."""

import collections
import datetime
from typing import Any

from .._core.tables import tranche_labels
from ..market._dates import as_maturity
from ..market._quotes import Market, Quote, resolve_maturity
from ._legs import (
    Values,
    is_unlabelled,
    legs_of,
    mid,
    read_values,
    shared_unit,
    tell_upfronts_from_spreads,
)
from ._sheet import Reading, Sheet
from ._slots import LEGS, Contract, Slot, gather

_WHOLE_POOL = (0.0, 1.0)


def read_quotes(sheet: Sheet) -> Reading:
    slots = _of_one_index(sheet, gather(sheet))
    if sheet.options.date is None and any(contract.date is None for contract in slots):
        raise sheet.error(f"the file gives no quote date. Give --date{_also_needed(sheet, slots)}.")
    tell_upfronts_from_spreads(sheet, slots)
    values = read_values(sheet, slots)
    context = {
        "rate": _rates(sheet),
        "recovery": sheet.column_numbers("recovery"),
        "size": _sizes(sheet),
        "weight": sheet.column_numbers("weight"),
    }
    for name in ("rate", "recovery", "size"):
        _share_within_dates(slots, context[name])
    levels = _index_levels(sheet, slots, values)
    maturities = {contract.maturity for contract in slots}
    quoted = {contract[:3] for contract, slot in slots.items() if contract.tranche and slot.cells}
    across = sheet.is_wide or any(c.heading.tenor or c.heading.dated for c in sheet.columns)
    quotes = []
    for contract, slot in slots.items():
        row = sheet.rows[slot.row]
        if contract.tranche is None:
            continue
        label = tranche_labels(*contract.tranche)[0]
        if not any(map(slot.has, LEGS)):
            if contract[:3] in quoted or len(slot.blanks) > 1 or not across:
                sheet.warn(f"the {label} tranche has no quote, and is left out.", row)
            continue
        if contract.tranche == _WHOLE_POOL and sheet.is_wide:
            continue
        fields = legs_of(sheet, slot, values[contract], contract.tranche[0], label)
        fields["index_spread"] = mid(values[contract], "index_spread") or levels.get(contract[:3])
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


def _share_within_dates(slots: dict[Contract, Slot], values: list[Any]) -> None:
    """What is typed once for a date, and left blank on its other rows, holds for them all."""
    rows = collections.defaultdict(set)
    for contract, slot in slots.items():
        rows[contract[:2]].add(slot.row)
    for group in rows.values():
        if len(given := {values[i] for i in group} - {None}) == 1:
            for i in group:
                values[i] = min(given)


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


def _also_needed(sheet: Sheet, slots: dict[Contract, Slot]) -> str:
    """The other options that the file will need, so that one message lists them all."""
    options, needs = sheet.options, []
    if options.maturity is None and any(contract.maturity is None for contract in slots):
        needs.append("--maturity")
    if options.upfront is None and is_unlabelled(slots):
        needs.append("--upfront with the tranches that are upfronts (such as 0-3,3-6, or none)")
    tranches = [slot for contract, slot in slots.items() if contract.tranche]
    upfronts = is_unlabelled(slots) or any(
        s.has("upfront") and not s.has("spread") for s in tranches
    )
    coupons = any(slot.has("running") for slot in slots.values())
    if options.coupon is None and upfronts and not coupons and options.upfront != "none":
        needs.append("--coupon with the running coupon of the upfront quotes")
    return "".join(f", and {need}" for need in needs)


def _rates(sheet: Sheet) -> list[float | None]:
    column = sheet.find("rate", "zero_rate")
    if column is None:
        return [None] * len(sheet.rows)
    return sheet.numbers(sheet.entries(column), "rate", shared_unit(sheet))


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


def _index_levels(
    sheet: Sheet, slots: dict[Contract, Slot], values: dict[Contract, Values]
) -> dict[tuple[Any, ...], float]:
    """The index spread of each date and maturity, wherever in the table it stands."""
    levels, whole = {}, {}
    for contract, found in values.items():
        fields = ["index_spread"]
        is_whole = contract.tranche == _WHOLE_POOL and sheet.is_wide
        if (contract.tranche is None and not sheet.is_wide) or is_whole:
            fields += ["quote", "par_spread", "spread"] + ["running"] * (not mid(found, "upfront"))
        level = next(filter(None, (mid(found, field) for field in fields)), None)
        if level is not None:
            (whole if is_whole else levels).setdefault(contract[:3], level)
        elif mid(found, "upfront") and len(fields) > 1:
            row = sheet.rows[slots[contract].row]
            sheet.warn(
                "the index is quoted as an upfront, which is not used; give its spread.", row
            )
    if whole.keys() & levels.keys():
        sheet.warn("the 0-100% quotes are left out, because the index has its own column.")
    elif whole:
        sheet.notes.append("The 0-100% quote is read as the index spread.")
    return whole | levels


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
    indices, levels = collections.defaultdict(set), collections.defaultdict(set)
    for quote in quotes:
        indices[quote.date].add(quote.index)
        levels[quote.index, quote.date, quote.maturity].add(quote.index_spread)
    for (_, date, maturity), spreads in levels.items():
        if len(spreads) > 1:
            sheet.warn(f"on {date} the tranches maturing {maturity} differ in their index spread.")
    for date, names in indices.items():
        if len(names) > 1:
            listing = ", ".join(sorted(map(str, names)))
            sheet.warn(f"{date} has quotes on several indices ({listing}). Choose with --index.")
