"""What a report says about a backtest."""

from collections.abc import Sequence
from functools import partial

from .._core.errors import fold
from .._core.tables import Column, Table
from ..risk import Backtest, BacktestComparison
from . import _assumptions as assumptions
from . import plot
from ._contents import Contents, quote_blocks, tables
from ._page import Block, Folded, Picture

_SHARES = "The share of variance that each hedge removed, with two standard errors."
_METHOD = {
    "P&L": "Protection is bought at each date's quote and marked at the next one's, with premium "
    "and default payments and without financing or dealing costs. A change of running spread is "
    "valued on the model's annuity, moved to agree with the quote.",
    "Hedge": "Protection sold on the index of the tranche's maturity, reset on each date.",
    "Rule: model": "The delta at fixed parameters, when all hazards move by one factor.",
    "Rule: adjusted": "That delta, with the parameters moving as they have moved with the log of "
    "the index's spread.",
    "Rule: regression": "The slope of the tranche's past P&L on the index's.",
    "Statistics": "They leave out a P&L across a default or a gap, which is listed apart.",
    "Standard errors": "Those of a ratio allow for unequal variances, and those of a share of "
    "variance are by the jackknife. Both take the days as independent.",
}


def of_backtest(result: Backtest | BacktestComparison) -> Contents:
    several = isinstance(result, BacktestComparison)
    each = dict(result.backtests) if several else {result.model.name: result}
    first, warnings = next(iter(each.values())), fold(result.warnings)
    results: list[Block] = [*tables(result, without=warnings)]
    if several:
        results += [
            Picture(_SHARES, partial(plot.variance_removed, result, rule))
            for rule in ("model", "adjusted")
        ]
        for label, one in each.items():
            details = [*tables(one, without=fold(one.warnings)), *_details(one)]
            results.append(Folded(f"The backtest of {label}", details))
    else:
        results += [Picture(_SHARES, partial(plot.variance_removed, result)), *_details(result)]
    given = {key.capitalize(): f"They are {words}." for key, words in first.inputs.items()}
    inputs: list[Block] = [given, *quote_blocks(first.market)]
    inputs += [assumptions.describe_model(one.model) for one in each.values()]
    method = assumptions.conventions(first.convention) | _METHOD
    method["Window"] = f"The estimated rules learn from the last {first.window} P&Ls."
    engine = getattr(first.engine, "name", first.engine) or "the fastest exact one"
    method["Fits"] = (
        f"Each date's objective is {first.objective}. The engine is {engine}, at resolution "
        f"{first.settings.resolution:g}, in float64."
    )
    title = f"Backtest of {', '.join(each)} on {first.subject}"
    return Contents(title, warnings, results, inputs, method, [first.market.source])


def _details(result: Backtest) -> Sequence[Block]:
    blocks: list[Block] = []
    for tranche in result:
        name = f"{tranche.label} to {tranche.maturity}"
        blocks += [
            Picture(f"The P&L of {name}.", partial(plot.hedged_pnl, tranche), 3),
            Picture(
                "Its hedges, with two standard errors.", partial(plot.hedge_ratios, tranche), 3
            ),
            Folded(f"Each date of {name}", [*tables(tranche)]),
        ]
    columns = [
        Column(key, [str(getattr(event, key)) for event in result.events])
        for key in ("date", "kind", "message")
    ]
    return blocks + [assumptions.folded_if_long(Table("Events", columns))] * bool(result.events)
