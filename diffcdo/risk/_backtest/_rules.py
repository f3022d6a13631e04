"""The hedging rules. Each sees one close and the periods before it, and nothing later."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ._periods import Close, Period

FEWEST_PERIODS = 10
_STILL = 1e-6  # an index whose log spread varies by less tells nothing of a hedge


class Estimate(NamedTuple):
    """NaN stands for no value."""

    value: float = np.nan
    standard_error: float = np.nan


def _model(close: Close, past: Sequence[Period]) -> Estimate:
    return Estimate(close.mark.slope[close.row] / close.mark.index_slope[close.row])


def _adjusted(close: Close, past: Sequence[Period]) -> Estimate:
    """The model's delta, plus what the parameters' usual move with the index does today.

    Today's derivatives value each past move of the parameters. Where they cannot, as when a fit
    jumped, or has hundreds of parameters, the move counts for what it did on its own date.
    """
    mark, row = close.mark, close.row
    slopes = mark.parameter_slopes[row]
    usable = slopes.size if np.isfinite(slopes).all() else 0

    def effect(period: Period) -> float:
        linear = 0 < period.parameter_move.size == usable
        return slopes @ period.parameter_move if linear else period.refit_effect

    found = slope(past, lambda period: period.index_move, effect)
    scale = mark.log_spread_slope[row] / mark.index_slope[row]
    delta = _model(close, past).value + scale * found.value
    return Estimate(delta, scale * found.standard_error) if np.isfinite(delta) else Estimate()


def _regression(close: Close, past: Sequence[Period]) -> Estimate:
    return hindsight(past)


def hindsight(periods: Sequence[Period]) -> Estimate:
    """The one ratio that would have hedged these periods best."""
    return slope(periods, lambda period: period.index_pnl, lambda period: period.pnl)


def slope(
    periods: Sequence[Period], cause: Callable[[Period], float], effect: Callable[[Period], float]
) -> Estimate:
    """By least squares with a constant, which takes up carry and the passing of time.

    A period weighs as one over its business days, and one with a default is left out, as that is
    no move of spreads. The error is MacKinnon and White's HC3, which allows for unequal variances.
    """
    rows = [(cause(p), effect(p), 1 / p.business_days, p.index_move) for p in periods]
    table = np.array(rows).reshape(-1, 4)[[not period.has_default for period in periods]]
    x, y, weights, moves = table[np.isfinite(table).all(axis=1)].T
    if x.size < FEWEST_PERIODS or np.sum(np.abs(moves) > _STILL) < 3 or np.ptp(moves) < _STILL:
        return Estimate()
    weights = weights / weights.sum()
    x, y = x - weights @ x, y - weights @ y
    pull = weights * x / (weights @ x**2)
    value = pull @ y
    leverage = weights + pull * x
    return Estimate(value, float(np.linalg.norm(pull * (y - value * x) / (1 - leverage))))


RULES = {"model": _model, "adjusted": _adjusted, "regression": _regression}
