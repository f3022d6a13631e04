"""The tranches that a table's rows or headings name, in decimals."""

import re
from collections.abc import Sequence

from .._cells import Heading, folded, is_missing, parse_heading, scaled, shown
from ._layout import Column, Entry, Row, restore_tranches
from ._sheet import Sheet

Points = tuple[float, float]
# What dealers call the four standard tranches, from the bottom up.
_STANDARD_NAMES = (
    "eq|equity|first loss",
    "((junior|jr|jun) )?mezz?(anine)?",
    "(senior|sr|snr|sen)( mezz?(anine)?)?",
    "super ?(senior|sr|snr|sen)|ss",
)


def tranche_column(sheet: Sheet) -> Column | None:
    """The column of labels such as 0-3, known by its heading or else by its cells."""

    def labelled(column: Column) -> bool:
        return any(parse_heading(cell).tranche for cell in sheet.cells(column, 20))

    named = [column for column in sheet.having("tranche") if not column.heading.tranche]
    others = sheet.having(None, "tenor", "maturity", "name", "index")
    others = [column for column in others if column in sheet.columns[:3]]
    return next(filter(labelled, named + others), named[0] if named else None)


def has_tranche_rows(sheet: Sheet) -> bool:
    return bool(sheet.having("attach", "detach") or tranche_column(sheet))


def row_tranches(
    sheet: Sheet, standard: Sequence[Sequence[float]] | None = None
) -> list[tuple[Points | None, Heading]]:
    """Each row's tranche, and whatever else its label says. The index's row has no tranche.

    `standard` has the tranche points of each row's index, for labels such as `Equity`.
    """
    column = tranche_column(sheet)
    entries = sheet.entries(sheet.use(column, "tranche")) if column else []
    labels = [parse_heading(entry.cell) for entry in entries] or [Heading()] * len(sheet.rows)
    indices = [_is_index(entry) for entry in entries] or [False] * len(sheet.rows)
    attach, detach = sheet.find("attach"), sheet.find("detach")
    if attach and detach:
        points = _from_columns(sheet, attach, detach, indices)
    elif column:
        for i, known in enumerate(standard or ()):
            labels[i] = _standard_tranche(sheet, entries[i], known) or labels[i]
        points = _from_labels(sheet, entries, labels, indices)
    else:
        absent = "detach" if attach else "attach" if detach else "tranche"
        raise sheet.missing(f"the {absent} points", absent)
    for row, tranche in zip(sheet.rows, points, strict=True):
        if tranche and tranche[0] >= tranche[1]:
            raise sheet.error(
                f"the tranche attaches at {100 * tranche[0]:g}% and detaches at "
                f"{100 * tranche[1]:g}%; attach must be below detach.",
                row,
            )
    return list(zip(points, labels, strict=True))


def _standard_tranche(sheet: Sheet, entry: Entry, points: Sequence[float]) -> Heading | None:
    name = " ".join(re.findall(r"\w+", folded(entry.cell))).removesuffix(" tranche")
    for i, pattern in enumerate(_STANDARD_NAMES if len(points) == 5 else ()):
        if re.fullmatch(pattern, name):
            low, high = (round(100 * point, 9) for point in points[i : i + 2])
            sheet.notes.append(f"'{shown(entry.cell)}' is the index's {low:g}-{high:g}% tranche.")
            return Heading(tranche=(low, high), in_percent=True)
    return None


def _is_index(entry: Entry) -> bool:
    heading = parse_heading(entry.cell)
    words = {"index", "idx", "ref", "reference", "itraxx", "cdx"}
    return not heading.tranche and bool(words.intersection(heading.words))


def _from_columns(
    sheet: Sheet, attach: Column, detach: Column, indices: list[bool]
) -> list[Points | None]:
    entries = sheet.entries(attach) + sheet.entries(detach)
    unit = attach.heading.unit or detach.heading.unit
    entries = [entry._replace(unit=entry.unit or unit) for entry in entries]
    values = sheet.numbers(entries, "tranche", prefer="decimal")
    points = []
    for i, is_index in enumerate(indices):
        low, high = values[i], values[i + len(indices)]
        if is_index:
            points.append(None)
        elif low is None or high is None:
            raise sheet.error(
                "is blank. Give both points.", entries[i + len(indices) * (high is None)]
            )
        else:
            points.append((low, high))
    return points


def _from_labels(
    sheet: Sheet, entries: list[Entry], labels: list[Heading], indices: list[bool]
) -> list[Points | None]:
    known = {point for label in labels for point in label.tranche or ()}
    restored = restore_tranches([entry.cell for entry in entries], known)
    written = []
    for i, (entry, label) in enumerate(zip(entries, labels, strict=True)):
        if tranche := restored.get(i):
            sheet.warn(
                f"'{shown(entry.cell)}' is read as the tranche {tranche[0]:g}-{tranche[1]:g}%, "
                "which a spreadsheet turned into a date."
            )
            label = Heading(tranche=tranche, in_percent=True)
        elif not label.tranche and not indices[i]:
            what = "a blank" if is_missing(entry.cell) else f"'{folded(entry.cell)[:40]}'"
            raise sheet.error(f"{what} is not a tranche. Write it as 3-6%.", entry)
        written.append(label)
    return in_decimals(sheet, written, entries)


def in_decimals(
    sheet: Sheet, labels: Sequence[Heading], at: Sequence[Row | Entry | None]
) -> list[Points | None]:
    """The labels' points in decimals. They are percent, unless all are bare and at most 1."""
    points = [point for label in labels for point in label.tranche or () if point]
    unit = sheet.options.units.get("tranche", "%")
    bare = "tranche" not in sheet.options.units and not any(label.in_percent for label in labels)
    if bare and points and max(points) <= 1:
        if min(points) >= 0.25:
            raise sheet.error(
                "the tranche points could be in percent or in decimals. "
                "Give --units tranche=% or tranche=decimal."
            )
        unit = "decimal"
        sheet.warn("the tranche points are read as decimals. If not, give --units tranche=%.")
    tranches = []
    for label, place in zip(labels, at, strict=True):
        tranche = None
        if label.tranche:
            low, high = (scaled(p, "%" if label.in_percent else unit) for p in label.tranche)
            if not low < high <= 1:
                raise sheet.error(
                    f"{label.tranche[0]:g}-{label.tranche[1]:g} is not a tranche: attach must be "
                    "below detach, and detach at most 100%.",
                    place,
                )
            tranche = (low, high)
        tranches.append(tranche)
    return tranches
