"""Which index each row is about, and that index's past defaults."""

import dataclasses
import itertools
import re
from collections.abc import Iterator
from typing import Any

from ...market import MAX_NAMES, IndexContract, find_index
from ...market.indices import is_index_name, is_named, name_parts
from .._cells import Cell, Options, folded, is_missing, parse_number, shown, tranche_match
from .._formats import CellGrid
from ._layout import Column
from ._sheet import Sheet

_ROUNDING = 1e-3  # of shares that are printed to a few digits
_TITLE_ROWS = 60
# Dates, tranches and spreads in a title, whose numbers are not a series.
_DATE = re.compile(
    r"\b\d+(st|nd|rd|th)?[ .-]*(jan|feb|mar(?!k)|apr|may|jun(?!ior)|jul|aug|sep|oct|nov|dec)"
    r"|\b\d+[./-]\d+[./-]\d+|\b\d+ ?%? ?- ?\d+\b|\b[\d.]+ ?(bp|%|names)"
)


def index_column(sheet: Sheet, labels: Column | None = None) -> Column | None:
    """The column of index names. "Index" may also head index spreads, or row numbers."""

    def holds_indices(column: Column) -> bool:
        cells = set(map(shown, sheet.cells(column))) - {""}
        return bool(cells) and all(map(is_index_name, cells))

    named = [c for c in sheet.having("index") if c is not labels and not sheet.is_numeric(c)]
    others = [c for c in sheet.having("series", "name", "id", None) if c is not labels]
    column = named[0] if named else next(filter(holds_indices, others), None)
    return column and sheet.use(column, "index")


def name_from_titles(sheet: Sheet, grid: CellGrid) -> None:
    """Take the one series that the titles name as the index, where no column or option does."""
    if sheet.options.index or sheet.having("series") or index_column(sheet):
        return
    above = [cells for number, cells in grid.rows[:_TITLE_ROWS] if number < sheet.rows[0].number]
    lines = [grid.sheet or "", *(" ".join(map(shown, cells[:20])) for cells in above[:-1])]
    found = {dataclasses.replace(c, tenor=None) for line in lines for c in series_in(line)}
    if len(found) == 1:
        sheet.options = Options(**vars(sheet.options) | {"index": str(found.pop())})
        sheet.notes.append(f"The title names the index {sheet.options.index}.")


def series_in(title: str) -> Iterator[IndexContract]:
    """The longest run of words after each `CDX` or `iTraxx` that names a series."""
    for part in re.split(r"(?=\b(?:cdx|itraxx|itrx))", _DATE.sub(" on ", title[:300].lower()))[1:]:
        words = part.split()[:8]
        named = (find_index(" ".join(words[:end])) for end in range(len(words), 0, -1))
        yield from itertools.islice((c for c in named if c and c.series), 1)


def row_indices(sheet: Sheet, column: Column | None, labels: Column | None) -> list[str | None]:
    """Each row's index: its own name and series, completed by the option."""
    names: list[str | None] = [None] * len(sheet.rows)
    if column:
        names = [shown(entry.cell) or None for entry in sheet.filled_down(column)]
    elif labels:
        own = [_beside_tranche(shown(cell)) for cell in sheet.cells(labels)]
        found = set(own) - {None}
        names = own if len(found) != 1 else [found.pop()] * len(own)
    series = _whole_numbers(sheet, "series", skip=column)
    versions, wanted = _whole_numbers(sheet, "version"), sheet.options.index
    _, asked_series, asked_version, _ = name_parts(wanted or "")
    for i, (name, number) in enumerate(zip(names, series, strict=True)):
        if name is None and wanted and number and asked_series not in (None, number):
            name = f"Series {number}"  # another series than the one wanted
        name = name or wanted or (number and f"Series {number}") or None
        if name is None:
            continue
        _, own_series, own_version, _ = name_parts(name)
        if number and own_series not in (None, number) and is_index_name(name):
            raise sheet.error(f"'{name}' is not series {number}. Correct one.", sheet.rows[i])
        if own_series is None and number:
            name += f" S{number}"
        elif own_series is None and wanted and asked_series and is_named(name, wanted):
            name += f" S{asked_series}"
        if own_version is None and wanted and asked_version and is_named(name, wanted):
            name += f" V{versions[i] or asked_version}"
        elif name == wanted and asked_version and versions[i] not in (None, asked_version):
            name = f"Version {versions[i]}"  # another version than the one wanted
        names[i] = name
    return names


def _beside_tranche(label: str) -> str | None:
    """The index in a label such as `CDX.NA.HY.43 0-15%`."""
    match = tranche_match(folded(label))
    name = match and " ".join(match.string.replace(match[0], " ").split())
    contract = find_index(name)
    return str(contract) if contract and is_index_name(name or "") else None


def chosen_indices(sheet: Sheet, names: list[str]) -> list[str]:
    """Those of a file's indices that the option names, in whatever spelling."""
    wanted = sheet.options.index
    if not wanted:
        return names
    chosen = [name for name in names if name.lower() == wanted.lower()]
    if find_index(wanted) or not chosen:
        chosen = [name for name in names if is_named(name, wanted)]
    chosen = chosen or [name for name in names if wanted.lower() in name.lower()]
    if not chosen:
        raise sheet.error(f"no index is called '{wanted}'. It has: {', '.join(names[:20])}.")
    return chosen


def _whole_numbers(sheet: Sheet, role: str, skip: Column | None = None) -> list[int | None]:
    """A column of counts, which may be written as `S43` or `V2`."""

    def count(cell: Cell) -> int | None:
        numbers = parse_number(re.sub(r"^[sv][a-z]*[ .]*", "", folded(cell)))[0].values()
        return next((int(n) for n in numbers if n % 1 == 0 and 0 <= n <= MAX_NAMES), None)

    columns = [c for c in sheet.having(role) if c is not skip]
    if role == "series":  # a column of words is not an index's series
        columns = [c for c in columns if any(map(count, sheet.cells(c)))]
    column = sheet.best(columns, role)
    counts: list[int | None] = []
    for entry in sheet.entries(column) if column else ():
        counts.append(count(entry.cell))
        if counts[-1] is None and not is_missing(entry.cell):
            raise sheet.error(
                f"'{shown(entry.cell)[:40]}' is not a whole number, as the {role} must be. "
                f"Correct it, or give --column ignore={column}.",
                entry,
            )
    if role == "series":  # typed once, as in merged cells
        for i in range(1, len(counts)):
            counts[i] = counts[i] or counts[i - 1]
    return counts or [None] * len(sheet.rows)


def past_defaults(sheet: Sheet) -> dict[str, list[Any]]:
    """Each row's version, number of defaults, factor, and realised loss and recovery."""
    found: dict[str, list[Any]] = {
        "version": _whole_numbers(sheet, "version"),
        "defaults": _whole_numbers(sheet, "defaults"),
    }
    counted = [c for c in sheet.having("defaulted") if sheet.is_numeric(c)]
    if counted and not sheet.having("defaults"):
        counts = sheet.numbers(sheet.entries(sheet.use(counted[0], "defaults")), "count")
        found["defaults"] = [None if count is None else round(count) for count in counts]
    found["factor"] = sheet.column_numbers("factor")
    for role in ("realised_loss", "realised_recovery"):
        found[role] = sheet.column_numbers(role, quantity="realised_loss")
    return found


def settle_defaults(fields: dict[str, Any], index: str | None) -> str | None:
    """Reduce what a row says of past defaults to a quote's fields. Returns any contradiction."""
    defaults, recovered = fields.pop("defaults"), fields.pop("realised_recovery")
    contract, loss = find_index(index), fields["realised_loss"]
    fields["version"] = fields["version"] or name_parts(index or "")[2]
    version: Any = fields["version"]
    full, size = contract.family.size if contract else None, fields["size"]
    if loss is not None and recovered is not None and fields["factor"] is None:
        fields["factor"] = round(1 - loss - recovered, 12)
    if defaults is not None and version is None:
        fields["version"] = defaults + 1
    elif defaults is not None and defaults != version - 1 and fields["factor"] is None:
        # An index also gets a new version when a name splits or merges, so the count wins.
        original = (full or 125) if size in (None, full) else size + defaults
        fields["factor"] = 1 - defaults / original
    elif version is None and fields["factor"] is None and loss and full and size and size < full:
        fields["factor"] = size / full
    factor: Any = fields["factor"]
    count: Any = defaults if defaults is not None else version and version - 1
    if not full and size and count and factor and abs(factor - 1 + count / size) < 1e-6:
        fields["size"] = size - count  # the factor shows that the file counts the original names
    if loss is None and recovered is not None and (factor is not None or (full and count)):
        gone = 1 - factor if factor is not None else count / (full or 1)
        fields["realised_loss"] = round(gone - recovered, 12)
    elif factor and loss and recovered and abs(1 - factor - loss - recovered) > _ROUNDING:
        return "the factor, the realised loss and the recovered amount do not add up to 100%."
    if full and factor and count is not None and abs(1 - factor - count / full) > 0.6 / full:
        return (
            f"the factor {factor:g} is not that of {count} defaults among {full} names; the "
            "factor is used."
        )
    return None
