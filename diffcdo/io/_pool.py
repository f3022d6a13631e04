"""Reading a pool: one name a row with a column for each tenor, or one name and tenor a row."""

import collections
import statistics
from typing import Any

from ..market._quotes import MAX_NAMES
from ._cells import folded, is_missing, parse_tenor, shown, tenor_years
from ._headings import Heading
from ._layout import Column, Row
from ._sheet import Entry, Reading, Sheet

_SPREAD_ROLES = ("par_spread", "spread", "quote")
_YES = {"1", "true", "yes", "y", "t", "x", "default", "defaulted", "wahr", "vrai", "ja", "oui"}
_NO = {"0", "false", "no", "n", "f", "alive", "active", "live", "performing", "falsch", "faux"}
_NO |= {"nein", "non"}
_USUAL_RECOVERY = 0.4
# No credit curve is steeper than this; a column in another unit is.
_STEEPEST = 50


def spread_columns(sheet: Sheet) -> list[Column]:
    """The columns of spreads, with a tenor in their headings where any has one."""
    columns = [
        column
        for column in sheet.columns
        if column.heading.role in _SPREAD_ROLES
        or (column.heading.tenor and column.heading.role in ("tenor", "maturity"))
        or (column.heading.tenor and column.heading.words in ((), ("s",)))
    ]
    return [column for column in columns if column.heading.tenor] or columns


def has_names_across(sheet: Sheet) -> bool:
    """Whether each name has a column, and each row is a tenor or a date."""
    first, *others = sheet.columns
    unknown = [column for column in others if column.cell != "" and not column.heading.known]
    is_time = first.heading.role in ("tenor", "maturity", "date")
    return (
        is_time
        and len(unknown) > max(1, 0.8 * len(others))
        and all(map(sheet.is_numeric, unknown[:3]))
    )


def _stack(sheet: Sheet) -> None:
    """Turn a table with names across into one with a name on each row."""
    first, *others = sheet.columns
    sheet.rows = [
        Row(row.number, [Entry(row, first).cell, shown(column.cell), Entry(row, column).cell])
        for column in others
        for row in sheet.rows
    ]
    sheet.columns = [
        Column(0, first.cell, first.heading),
        Column(1, "headings", Heading("name")),
        Column(2, "values", Heading("spread")),
    ]


def read_names(sheet: Sheet) -> Reading:
    if has_names_across(sheet):
        _stack(sheet)
    sheet.keep_one_date()
    names = sheet.names("name", "id")
    columns = spread_columns(sheet)
    if not columns:
        raise sheet.missing("spreads", "5Y")
    tenors = None if columns[0].heading.tenor else sheet.find("tenor", "maturity")
    if tenors and names is None:
        raise sheet.missing("the names", "name")
    # With a tenor on each row, the rows of one name belong together.
    owners = names if tenors and names else range(len(sheet.rows))
    members = collections.defaultdict(list)
    for i, owner in enumerate(owners):
        members[owner].append(i)
    if len(members) > MAX_NAMES:
        raise sheet.error(f"{len(members):,} names are over the limit of {MAX_NAMES:,}.")
    curves, all_tenors = _spreads(sheet, columns, tenors, list(owners))
    facts = {
        "recovery": _recoveries(sheet),
        "notional": _notionals(sheet),
        "defaulted": _defaults(sheet),
    }
    rows = []
    for position, (owner, indices) in enumerate(members.items(), start=1):
        row, curve = sheet.rows[indices[0]], curves[owner]
        name = (names and names[indices[0]]) or f"Name {position}"
        record: dict[str, Any] = {"name": name}
        for fact, values in facts.items():
            found = {values[i] for i in indices} - {None}
            if len(found) > 1:
                raise sheet.error(f"the rows of {name} differ in {fact}. Make them agree.", row)
            record[fact] = found.pop() if found else None
        record["defaulted"] = bool(record["defaulted"])
        record["spreads"] = {tenor: curve[tenor] for tenor in all_tenors if tenor in curve}
        if record["notional"] == 0:
            sheet.warn(f"{name} has no notional, and is left out.", row)
            continue
        _complete(sheet, indices[0], record, all_tenors)
        rows.append(record)
    _review(sheet, rows, all_tenors)
    return sheet.reading("pool", rows)


def _spreads(
    sheet: Sheet, columns: list[Column], tenors: Column | None, owners: list[Any]
) -> tuple[dict[Any, dict[str, float]], list[str]]:
    """Each name's spreads by tenor, and every tenor in order."""
    claims = collections.defaultdict(list)
    for column in columns:
        claims[column.heading.tenor, column.heading.side].append(column)
    chosen = []
    for (tenor, side), rivals in claims.items():
        # A heading that says "spread" beats one that is a tenor alone.
        rivals = [
            c for c in rivals if c.heading.role in _SPREAD_ROLES[:2] and c.heading.rank < 4
        ] or rivals
        if not side or (tenor, "") not in claims:
            chosen.append(sheet.best(rivals, " ".join(filter(None, (tenor, "spread", side)))))
    if tenors:
        row_tenors = [_tenor(sheet, entry) for entry in sheet.entries(tenors)]
    else:
        row_tenors = [None if columns[0].heading.tenor else _only_tenor(sheet)] * len(owners)
    entries = [entry for column in chosen for entry in sheet.entries(column)]
    sides = collections.defaultdict(dict)
    for i, (entry, value) in enumerate(zip(entries, sheet.numbers(entries, "spread"), strict=True)):
        heading, row = entry.column.heading, i % len(owners)
        tenor = heading.tenor or row_tenors[row]
        if value is not None and sides[owners[row], tenor].setdefault(heading.side, value) != value:
            raise sheet.error(f"gives {owners[row]} a second {tenor} spread. Keep one.", entry)
    curves = collections.defaultdict(dict)
    for (owner, tenor), values in sides.items():
        if len(values) == 1 and "" not in values:
            sheet.warn(f"some {tenor} spreads have a bid or an ask alone, which is used as it is.")
        curves[owner][tenor] = statistics.fmean(values.values())
    found = {tenor for _, tenor in sides}
    for column in chosen:
        if column.heading.tenor and column.heading.tenor not in found:
            sheet.warn(f"the column {column} is empty, and is left out.")
    return curves, sorted(found, key=tenor_years)


def _tenor(sheet: Sheet, entry: Entry) -> str:
    tenor = sheet.maturity(entry)
    if not isinstance(tenor, str):
        raise sheet.error(f"'{shown(entry.cell)}' is not a tenor. Write it as 5Y or 6M.", entry)
    return tenor


def _only_tenor(sheet: Sheet) -> str:
    if sheet.options.tenor is None:
        sheet.warn("the spreads have no tenor, and are read as 5Y. If not, give --tenor.")
        return "5Y"
    tenor = parse_tenor(str(sheet.options.tenor))
    if tenor is None:
        raise sheet.error(f"--tenor is '{sheet.options.tenor}'; give one such as 5Y or 6M.")
    return tenor


def _recoveries(sheet: Sheet) -> list[float | None]:
    if sheet.options.recovery is None:
        return _own_recoveries(sheet)
    if sheet.having("recovery", "lgd"):
        sheet.warn("--recovery replaces the file's recoveries, except those of defaulted names.")
    realised = _own_recoveries(sheet) if any(_defaults(sheet)) else [None] * len(sheet.rows)
    return [
        value if defaulted and value is not None else sheet.options.recovery
        for value, defaulted in zip(realised, _defaults(sheet), strict=True)
    ]


def _own_recoveries(sheet: Sheet) -> list[float | None]:
    if sheet.having("recovery"):
        return sheet.column_numbers("recovery")
    losses = sheet.column_numbers("lgd", "recovery")
    return [None if loss is None else round(1 - loss, 15) for loss in losses]


def _notionals(sheet: Sheet) -> list[float | None]:
    column = sheet.find("notional", "weight")
    if column is None:
        return [1.0] * len(sheet.rows)
    return sheet.numbers(sheet.entries(column), "notional")


def _defaults(sheet: Sheet) -> list[bool | None]:
    column = sheet.find("defaulted")
    if column is None:
        return [False] * len(sheet.rows)
    flags = []
    for entry in sheet.entries(column):
        word = folded(entry.cell).removesuffix(".0")
        if word not in _YES and word not in _NO and not is_missing(entry.cell):
            raise sheet.error(
                f"'{word[:40]}' is neither yes nor no. Write one of them, or give "
                f"--column ignore={column}.",
                entry,
            )
        flags.append(None if is_missing(entry.cell) else word in _YES)
    return flags


def _complete(sheet: Sheet, index: int, record: dict[str, Any], tenors: list[str]) -> None:
    """Fill in, warn about or refuse what one name lacks."""
    name, row = record["name"], sheet.rows[index]
    if record["notional"] is None or record["notional"] < 0:
        raise sheet.error(f"{name} needs a positive notional, as the other names have.", row)
    if record["recovery"] is None:
        record["recovery"] = _USUAL_RECOVERY
        if record["defaulted"] or sheet.having("recovery", "lgd"):
            sheet.warn(f"{name} has no recovery; it is taken as 40%.", row)
    if record["defaulted"]:
        return
    if record["recovery"] == 1:
        raise sheet.error(f"{name} recovers 100%, so it has no credit risk. Lower it.", row)
    spreads = record["spreads"]
    if not spreads:
        raise sheet.error(
            f"{name} has no spread. Give it one, mark it as defaulted, or delete the row.", row
        )
    if gaps := [tenor for tenor in tenors if tenor not in spreads]:
        sheet.warn(f"{name} has no {', '.join(gaps)} spread; its other tenors are used.", row)
    if 0 < max(spreads.values()) < 1e-4 or (0 in spreads.values() and any(spreads.values())):
        sheet.warn(f"{name} has a spread under 1bp. Is it missing, or in another unit?", row)


def _review(sheet: Sheet, rows: list[dict[str, Any]], tenors: list[str]) -> None:
    if not tenors or all(row["defaulted"] for row in rows):
        raise sheet.error("no name is alive and has a notional, so there is nothing to price.")
    if not sheet.having("recovery", "lgd") and sheet.options.recovery is None:
        sheet.notes.append("No recovery is given; it is 40%.")
    counts = collections.Counter()
    for row in rows:
        name = row["name"]
        counts[name] += 1
        if counts[name] > 1:
            row["name"] = f"{name} #{counts[name]}"
            sheet.warn(f"{name} is on more than one row; each row counts as a name of its own.")
    tenors = [tenor for tenor in tenors if any(tenor in row["spreads"] for row in rows)]
    levels = [
        statistics.median(row["spreads"][tenor] for row in rows if tenor in row["spreads"])
        for tenor in tenors
    ]
    for i in range(1, len(tenors)):
        low, high = sorted(levels[i - 1 : i + 1])
        if 0 < _STEEPEST * low < high:
            raise sheet.error(
                f"the {tenors[i - 1]} and {tenors[i]} spreads differ {high / low:.0f}-fold, as if "
                "in different units. Put each column's unit in its heading, such as '5Y bp'."
            )
