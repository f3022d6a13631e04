"""Two tables side by side, with an empty column between them."""

import dataclasses

from .._cells import Cell, Options, folded, is_number, parse_heading, shown
from .._formats import CellGrid
from ._layout import header_row, is_stray_number

_LABELS = {"name", "id", "tenor", "maturity", "date", "tranche"}
_RATES = {"rate", "zero_rate", "par_rate", "discount_factor"}


def side_by_side(grid: CellGrid, options: Options) -> list[CellGrid]:
    """Each table, with a warning about the other; or the grid alone, if it holds one table."""
    top = header_row(grid, options)
    header, body = grid.rows[top][1], [cells for _, cells in grid.rows[top + 1 :]]
    for gap in range(2, max(map(len, [header, *body])) - 1):
        if any(_filled(cells[gap : gap + 1]) for cells in (header, *body)):
            continue
        if _is_another(header, body, gap):
            sides = ((slice(gap), "right"), (slice(gap + 1, None), "left"))
            return [_part(grid, columns, gap, other) for columns, other in sides]
    return [grid]


def _filled(cells: list[Cell]) -> list[Cell]:
    return [cell for cell in cells if cell != ""]


def _is_another(header: list[Cell], body: list[list[Cell]], gap: int) -> bool:
    """Whether the cells right of column `gap` are a separate table, and `gap` no mere spacer."""
    left, right = _filled(header[:gap]), _filled(header[gap:])
    on_left, on_right = (
        [i for i, cells in enumerate(body) if any(map(is_number, cells[part]))]
        for part in (slice(gap), slice(gap, None))
    )
    if len(left) < 2 or not on_left or not on_right:
        return False
    if any(len(_filled(cells[gap:])) > 1 for cells in body):
        headless = any(map(is_stray_number, right))
        if headless or any(not _filled(body[i][:gap]) for i in on_right if i > on_left[-1]):
            return True
    own, other = ([parse_heading(cell) for cell in cells] for cells in (left, right))
    roles = {heading.role for heading in own}
    if roles & {"tranche", "attach"} or any(heading.tranche for heading in own) or len(other) < 2:
        return False
    if other[0].role not in _LABELS:
        return False
    others = {heading.role for heading in other}
    curve_and_names = any(
        a & _RATES and b & {"name", "id"} for a, b in ((roles, others), (others, roles))
    )
    repeats = folded(right[0]) in map(folded, left) and other[0].role != "date"
    return (
        curve_and_names or repeats or bool(others & {"tranche"}) or on_right[-1] < on_left[-1] - 1
    )


def _part(grid: CellGrid, columns: slice, gap: int, other: str) -> CellGrid:
    rows = [(number, cells[columns]) for number, cells in grid.rows if _filled(cells[columns])]
    beyond = slice(gap, None) if other == "right" else slice(gap)
    first = next(_filled(c[beyond]) for _, c in grid.rows if len(_filled(c[beyond])) > 0)
    warning = (
        f"{grid.source}: another table, starting '{shown(first[0])[:40]}', stands to the {other} "
        f"of the empty column no. {gap + 1}, and is left out."
    )
    return dataclasses.replace(grid, rows=rows, warnings=(*grid.warnings, warning))
