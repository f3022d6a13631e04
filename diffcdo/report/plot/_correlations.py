"""Implied correlations as smiles and surfaces."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from ..._core.checks import require_type
from ..._core.plain import grouped
from ..._core.tables import tranche_labels
from ...calibration import History, ImpliedCorrelations, ImpliedRow, history_rows, implied_rows
from ...models import rule_name
from ._axes import (
    MARKERS,
    Axes,
    Several,
    colour_bar,
    finish,
    joined,
    label_ticks,
    labelled,
    new_axes,
    one_of,
    plain,
)

Kind = Literal["base", "compound"]
_EXAMPLE = "diffcdo.implied_correlations(market)"
_MOST_WRITTEN = 14


class _Point(NamedTuple):
    """`roots` are in percent, and empty where no correlation reprices the tranche."""

    row: str
    attach: float
    detach: float
    roots: list[float]


def correlation_smile(
    implied: Several[ImpliedCorrelations], kind: Kind = "base", *, ax: "Axes | None" = None
) -> Axes:
    """Base correlation by detachment, or compound correlation by tranche.

    There is a line for each date and maturity. It joins the lowest compound roots, and further
    ones are hollow. No root leaves a gap.

    Args:
        implied: A result of `implied_correlations` or `implied_smile`, or a list or dict of them.
        kind: "base" or "compound".
        ax: The axes to draw on; by default those of a new figure.

    Returns:
        The axes.
    """
    one_of("correlation", kind, ("base", "compound"))
    named, ax = labelled(implied, ImpliedCorrelations, _EXAMPLE), new_axes(ax)
    columns = sorted({(p.detach, p.attach) for _, each in named for p in _points(each, kind)})
    models = list(dict.fromkeys(_under(each) for _, each in named))
    for i, (label, each) in enumerate(named):
        rows = grouped(_points(each, kind), lambda point: point.row)
        for row, points in rows.items():
            points.sort(key=lambda point: (point.detach, point.attach))
            places = [
                100 * p.detach if kind == "base" else columns.index((p.detach, p.attach))
                for p in points
            ]
            lowest = [min(point.roots, default=np.nan) for point in points]
            name = joined(label, row if len(rows) > 1 or not label else "")
            name = joined(name, _under(each) if len(models) > 1 else "")
            (line,) = ax.plot(places, lowest, "-", marker=MARKERS[i % len(MARKERS)], label=name)
            more = [(x, root) for x, p in zip(places, points, strict=True) for root in p.roots[1:]]
            if more:
                style = {"color": line.get_color(), "marker": line.get_marker(), "ls": ""}
                ax.plot(*zip(*more, strict=True), fillstyle="none", **style)
    under = models[0] if len(models) == 1 else "Several models"
    if kind == "base":
        return finish(ax, "Detachment (% of pool notional)", "Base correlation (%)", under)
    label_ticks(ax, "x", [tranche_labels(attach, detach)[0] for detach, attach in columns])
    return finish(ax, "Tranche", "Compound correlation (%)", f"{under}; further roots are hollow")


def correlation_surface(
    implied: ImpliedCorrelations | History,
    kind: Kind = "base",
    *,
    under: Literal["gaussian", "model"] = "gaussian",
    ax: "Axes | None" = None,
) -> Axes:
    """Implied correlations by tranche, and by date or maturity.

    The colour is the lowest root's, on one scale for all models. A cell with no root is blank.

    Args:
        implied: A result of `implied_correlations`, `implied_smile` or `history`.
        kind: "base" or "compound".
        under: For a history, "gaussian", or "model" for those under each date's own fit.
        ax: The axes to draw on; by default those of a new figure.

    Returns:
        The axes.
    """
    one_of("correlation", kind, ("base", "compound"))
    if isinstance(implied, History):
        title, dates = f"gaussian, {implied.implied_recovery_model} recovery", len(implied)
        title = title if under == "gaussian" else f"{plain(implied.name)}, as fitted on each date"
        points = _placed(history_rows(implied, under), kind)
    else:
        require_type(implied, ImpliedCorrelations, "implied", _EXAMPLE)
        title, dates, points = _under(implied), len(set(implied.date)), _points(implied, kind)
    ax = new_axes(ax)

    def column(point: _Point) -> tuple[float, float]:
        return point.detach, 0.0 if kind == "base" else point.attach

    rows = {row: at for at, row in enumerate(dict.fromkeys(point.row for point in points))}
    columns = sorted(set(map(column, points)))
    cells = {(rows[p.row], columns.index(column(p))): p.roots for p in points}
    lowest = np.full((len(rows), len(columns)), np.nan)
    for cell, roots in cells.items():
        lowest[cell] = min(roots, default=np.nan)
    mesh = ax.imshow(lowest, "YlGnBu", aspect="auto", interpolation="nearest", vmin=0, vmax=100)
    if max(lowest.shape) <= _MOST_WRITTEN:
        for (y, x), roots in cells.items():
            text = ", ".join(f"{root:.0f}" for root in roots) or "none"
            colour = "white" if lowest[y, x] > 55 else "black"
            ax.text(x, y, text, color=colour, ha="center", va="center", fontsize="small")
    label_ticks(ax, "x", [tranche_labels(attach, detach)[0] for detach, attach in columns])
    label_ticks(ax, "y", list(rows), most=_MOST_WRITTEN)
    colour_bar(ax, mesh, f"{kind.capitalize()} correlation (%)")
    x, y = "Base tranche" if kind == "base" else "Tranche", "Date" if dates > 1 else "Maturity"
    return finish(ax, x, y, title, grid=False)


def _under(result: ImpliedCorrelations) -> str:
    return f"{plain(result.model.name.partition('+')[0])}, {rule_name(result.model)} recovery"


def _points(result: ImpliedCorrelations, kind: Kind) -> list[_Point]:
    return _placed(implied_rows(result), kind)


def _placed(rows: Sequence[ImpliedRow], kind: Kind) -> list[_Point]:
    """A point's row is named by its date or its maturity, or by both where both vary."""
    dates, smiles = {row.date for row in rows}, {(row.date, row.maturity) for row in rows}

    def point(row: ImpliedRow) -> _Point:
        names = [str(row.date)] * (len(dates) > 1)
        names += [row.maturity] * (len(dates) == 1 or len(smiles) > len(dates))
        found = [row.base] if kind == "base" else row.compound
        roots = sorted(100 * float(root) for root in found if np.isfinite(root))
        return _Point(" to ".join(names), row.attach, row.detach, roots)

    return list(map(point, rows))
