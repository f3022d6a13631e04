"""Plots of a backtest."""

from typing import Any

import numpy as np

from ..._core.checks import require_type
from ...risk import Backtest, BacktestComparison, HedgedTranche
from ._axes import MARKERS, Axes, finish, label_ticks, new_axes, one_of, plain

_TRANCHE = "diffcdo.backtest(model, market)[0]"


def hedged_pnl(tranche: HedgedTranche, *, ax: "Axes | None" = None) -> Axes:
    """One tranche's cumulative P&L, unhedged and under each rule.

    A rule's line starts at 0 with its first hedge, and leaves out days on which it had none.

    Args:
        tranche: One of a backtest's `tranches`.
        ax: The axes to draw on; by default those of a new figure.

    Returns:
        The axes.
    """
    require_type(tranche, HedgedTranche, "tranche", _TRANCHE)
    ax, dates = new_axes(ax), np.array([tranche.hedged_on[0], *tranche.dates])
    ax.plot(dates, 100 * np.append(0, tranche.pnl.cumsum()), color="grey", label="unhedged")
    for number, (rule, pnl) in enumerate(tranche.hedged_pnl.items()):
        if (held := np.isfinite(pnl)).any():
            shown = np.append(held, False) | np.append(False, held)
            total = np.where(shown, np.append(0, np.nancumsum(pnl)), np.nan)
            ax.plot(dates, 100 * total, color=f"C{number}", label=rule)
    if tranche.defaults.any():
        style: dict[str, Any] = {"color": "black", "ls": ":", "lw": 1, "label": "default"}
        ax.vlines(dates[1:][tranche.defaults], 0, 1, transform=ax.get_xaxis_transform(), **style)
    return _dated(ax, "Cumulative P&L (% of notional)", tranche)


def hedge_ratios(tranche: HedgedTranche, *, ax: "Axes | None" = None) -> Axes:
    """One tranche's hedge under each rule by date, with a band of two standard errors.

    Args:
        tranche: One of a backtest's `tranches`.
        ax: The axes to draw on; by default those of a new figure.

    Returns:
        The axes.
    """
    require_type(tranche, HedgedTranche, "tranche", _TRANCHE)
    ax, dates = new_axes(ax), np.array(tranche.hedged_on)
    for number, (rule, delta) in enumerate(tranche.delta.items()):
        if np.isfinite(delta).any():
            band, colour = 2 * tranche.delta_standard_error[rule], f"C{number}"
            ax.plot(dates, delta, ".-", ms=3, color=colour, label=rule)
            ax.fill_between(dates, delta - band, delta + band, color=colour, alpha=0.15, lw=0)
    return _dated(ax, "Index to sell (per unit of tranche)", tranche)


def variance_removed(
    result: Backtest | BacktestComparison, rule: str | None = None, *, ax: "Axes | None" = None
) -> Axes:
    """The share of each tranche's variance that the hedges removed, with two standard errors.

    Args:
        result: A backtest, or several models' side by side.
        rule: "model", "adjusted" or "regression". By default a backtest shows all three, and a
            comparison shows "model".
        ax: The axes to draw on; by default those of a new figure.

    Returns:
        The axes.
    """
    several = isinstance(result, BacktestComparison)
    if not several:
        require_type(result, Backtest, "result", "diffcdo.backtest(model, market)")
        result = BacktestComparison({result.model.name: result})
    rows, first = result.rows(), next(iter(result))
    if rule := rule or ("model" if several else None):
        one_of("rule", rule, first[0].delta)
        rows = [row for row in rows if row["rule"] == rule]
    places = list(dict.fromkeys((row["tranche"], row["maturity"]) for row in rows))
    lines: dict[str, list] = {}
    for row in (row for row in rows if np.isfinite(row["variance_removed"])):
        place = places.index((row["tranche"], row["maturity"]))
        point = place, 100 * row["variance_removed"], 200 * row["standard_error"]
        lines.setdefault(row["model" if several else "rule"], []).append(point)
    ax = new_axes(ax)
    for number, (label, points) in enumerate(lines.items()):
        x, y, error = np.transpose(points)
        x += 0.5 * ((number + 0.5) / len(lines) - 0.5)
        ax.errorbar(x, y, error, fmt=MARKERS[number % len(MARKERS)], capsize=3, label=plain(label))
    dated = len({maturity for _, maturity in places}) > 1
    label_ticks(ax, "x", [label + f"\n{maturity}" * dated for label, maturity in places])
    ax.set_xlim(-0.5, len(places) - 0.5)
    title = f"{plain(first.subject)}: " + (f"{rule} rule" if several else plain(first.model.name))
    return finish(ax, "Tranche", "Variance removed (%)", title)


def _dated(ax: Axes, what: str, tranche: HedgedTranche) -> Axes:
    import matplotlib.dates

    ticks = matplotlib.dates.AutoDateLocator(minticks=3)
    ax.xaxis.set_major_locator(ticks)
    ax.xaxis.set_major_formatter(matplotlib.dates.ConciseDateFormatter(ticks))
    index = f"{plain(tranche.index)} " if tranche.index else ""
    return finish(ax, "Date", what, f"{index}{tranche.label} to {tranche.maturity}")
