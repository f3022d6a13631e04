"""Implied correlations as smiles and surfaces."""

import collections
from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple

import numpy as np

from ..._core.checks import require_type
from ..._core.tables import tranche_labels
from ...calibration import History, ImpliedCorrelations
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
    """Base correlation by detachment, or compound correlation by tranche, for each maturity.

    The line joins the lowest compound roots, and further ones are hollow. No root leaves a gap.
    """
    one_of("correlation", kind, ("base", "compound"))
    named, ax = labelled(implied, ImpliedCorrelations, _EXAMPLE), new_axes(ax)
    columns = sorted({(p.detach, p.attach) for _, each in named for p in _points(each, kind)})
    models = list(dict.fromkeys(_under(each) for _, each in named))
    for i, (label, each) in enumerate(named):
        rows = collections.defaultdict(list)
        for point in sorted(_points(each, kind), key=lambda point: (point.detach, point.attach)):
            rows[point.row].append(point)
        for maturity in dict.fromkeys(each.maturity):
            points = rows[maturity]
            places = [
                100 * p.detach if kind == "base" else columns.index((p.detach, p.attach))
                for p in points
            ]
            lowest = [min(point.roots, default=np.nan) for point in points]
            name = joined(label, maturity if len(rows) > 1 or not label else "")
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
    implied: ImpliedCorrelations | History, kind: Kind = "base", *, ax: "Axes | None" = None
) -> Axes:
    """Implied correlations by tranche and maturity, or over the dates of a history.

    The colour is the lowest root's, and a cell with no root is blank.
    """
    one_of("correlation", kind, ("base", "compound"))
    if not isinstance(implied, History):
        require_type(implied, ImpliedCorrelations, "implied", _EXAMPLE)
    ax, points = new_axes(ax), list(_points(implied, kind))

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
    y = "Date" if isinstance(implied, History) else "Maturity"
    return finish(
        ax, "Base tranche" if kind == "base" else "Tranche", y, _under(implied), grid=False
    )


def _under(result: ImpliedCorrelations | History) -> str:
    if isinstance(result, History):
        return f"gaussian, {result.implied_recovery_model} recovery"
    return f"{result.model.name.partition('+')[0]}, {rule_name(result.model)} recovery"


def _points(result: ImpliedCorrelations | History, kind: Kind) -> Iterator[_Point]:
    def roots(base: float, compound: Sequence[float]) -> list[float]:
        found = [base] if kind == "base" else compound
        return sorted(100 * float(root) for root in found if np.isfinite(root))

    if isinstance(result, ImpliedCorrelations):
        terms = (result.maturity, result.attach, result.detach)
        found = map(roots, result.base_correlation, result.compound_correlations)
        yield from map(_Point, *terms, found)
        return
    several = any(len(day.market.maturities) > 1 for day in result)
    for day in result:
        found = map(roots, day.base_correlation, day.compound_correlations)
        for quote, each in zip(day.market.quotes, found, strict=True):
            row = f"{quote.date} to {quote.maturity}" if several else str(quote.date)
            yield _Point(row, quote.attach, quote.detach, each)
