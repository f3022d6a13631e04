"""Reading a discount curve: one tenor a row, or one tenor a column."""

import datetime

from ._cells import is_missing, parse_tenor, shown, tenor_years
from ._layout import Column, Row
from ._sheet import Entry, Reading, Sheet

# Where a file has several, the first is taken: discount factors need no convention.
_KINDS = {"discount": "discount_factor", "zero": "zero_rate", "par": "par_rate"}
CURVE_ROLES = (*_KINDS.values(), "rate")
Pillar = datetime.date | str | float


def read_pillars(sheet: Sheet) -> Reading:
    """Rows of `tenor` and one of `zero_rate`, `par_rate` and `discount_factor`."""
    across = [column for column in sheet.columns if column.heading.tenor]
    if sheet.having("tenor", "maturity") or across:
        sheet.keep_one_date()
    if across:
        if len(sheet.rows) > 1:
            raise sheet.error("holds several curves, one a row. Keep one, or add a date column.")
        entries = [sheet.entries(sheet.use(column, "rate"))[0] for column in across]
        pillars: list[Pillar] = [column.heading.tenor or "" for column in across]
        role = _role(sheet, across[0])
    else:
        times = sheet.find("tenor", "maturity", "date") or sheet.use(sheet.columns[0], "tenor")
        column, *ask = _value_columns(sheet, times)
        entries, role = sheet.entries(column), _role(sheet, column)
        pillars = [sheet.maturity(entry) for entry in _with_units(sheet, times)]
        if {"annual", "annually", "semi", "simple"} & set(
            column.heading.words
        ) and role == "zero_rate":
            sheet.warn(f"{column} is read as continuously compounded. Prefer discount factors.")
        sheet.use(column, role)
        entries += [entry for column in ask for entry in sheet.entries(sheet.use(column, role))]
    quantity = "discount_factor" if role == "discount_factor" else "rate"
    points: dict[Pillar, float] = {}
    values = sheet.numbers(entries, quantity)
    for i, (pillar, entry) in enumerate(zip(pillars, entries, strict=False)):
        sides = [value for value in values[i :: len(pillars)] if value is not None]
        value = sum(sides) / len(sides) if sides else None
        if value is None:
            sheet.warn(f"{pillar} has no value, and is left out.", entry)
        elif _is_today(sheet, pillar, entry, role, value):
            sheet.notes.append("The point at time 0 says nothing about the curve, and is not used.")
        elif points.setdefault(pillar, value) != value:
            raise sheet.error(f"gives {pillar} a second value. Keep one.", entry)
    if not points:
        raise sheet.error("holds no point of a curve. Give tenors and their rates.")
    if (
        role != "discount_factor"
        and min(points.values()) > 0.002
        and _falls_from_one(entries, sheet)
    ):
        sheet.warn("the rates look like discount factors. If so, give --curve-kind discount.")
    if role == "zero_rate":
        sheet.notes.append("Zero rates are continuously compounded, Act/365F.")
    elif role == "par_rate":
        sheet.notes.append("Par rates are those of overnight index swaps: annual, Act/360.")
    ordered = sorted(points, key=lambda pillar: _order(pillar, sheet.options.date))
    return sheet.reading("curve", [{"tenor": pillar, role: points[pillar]} for pillar in ordered])


def _with_units(sheet: Sheet, times: Column) -> list[Entry]:
    """The tenors, joined to a column of units such as WK, MO and YR where there is one."""
    entries = sheet.entries(times)
    for column in sheet.having("unit", None):
        pairs = zip(entries, sheet.entries(column), strict=True)
        tenors = [f"{shown(count.cell)} {shown(unit.cell)}" for count, unit in pairs]
        if all(tenor[-1].isalpha() and parse_tenor(tenor) for tenor in tenors):
            sheet.use(column, "tenor unit")
            return [
                Entry(Row(entry.row.number, [tenor] * (times.position + 1)), times)
                for entry, tenor in zip(entries, tenors, strict=True)
            ]
    return entries


def _value_columns(sheet: Sheet, times: Column) -> list[Column]:
    """The column of values, or those of their bids and asks."""
    wanted = _KINDS.get(sheet.options.curve_kind or "")
    named = [column for column in sheet.columns if column.heading.rank == 0 and column is not times]
    named = [column for column in named if column.heading.role in CURVE_ROLES]
    for roles in ([wanted], *([role] for role in CURVE_ROLES), ["quote"], [None]):
        columns = named or [c for c in sheet.having(*roles) if c is not times]
        columns = [c for c in columns if sheet.is_numeric(c) and not sheet.is_counter(c)]
        if roles != [None] or wanted is None or not sheet.having(*CURVE_ROLES, "quote"):
            mids = [column for column in columns if not column.heading.side]
            if sorted(column.heading.side for column in columns) == ["ask", "bid"]:
                return columns
            if column := sheet.best(mids or columns, wanted or "rate"):
                return [column]
    raise sheet.missing("rates or discount factors", "zero_rate")


def _role(sheet: Sheet, column: Column) -> str:
    if sheet.options.curve_kind:
        return _KINDS[sheet.options.curve_kind]
    if column.heading.role in _KINDS.values():
        return str(column.heading.role)
    raise sheet.error(
        f"the heading {column} does not say what kind of curve this is. Give --curve-kind zero "
        "(continuous, Act/365F), par (OIS: annual, Act/360) or discount."
    )


def _is_today(sheet: Sheet, pillar: Pillar, entry: Entry, role: str, value: float) -> bool:
    today = pillar == sheet.options.date or (isinstance(pillar, str) and not tenor_years(pillar))
    if today and role == "discount_factor" and value != 1:
        raise sheet.error(f"the discount factor at time 0 is {value:g}; it must be 1.", entry)
    return today


def _falls_from_one(entries: list[Entry], sheet: Sheet) -> bool:
    bare = [entry._replace(unit="decimal") for entry in entries if not is_missing(entry.cell)]
    values = sheet.numbers(bare, "notional")
    sheet.units.pop("notional", None)
    known = [value for value in values if value is not None]
    return len(known) > 2 and 0.9 < known[0] <= 1 and known == sorted(set(known), reverse=True)


def _order(pillar: Pillar, today: datetime.date | None) -> float:
    if isinstance(pillar, datetime.date):
        return (pillar - (today or datetime.date(1900, 1, 1))).days / 365
    return tenor_years(pillar) if isinstance(pillar, str) else pillar
