"""The hedging rules. Each sees one close and the periods before it, and nothing later."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ._periods import ContractClose, Period

FEWEST_PERIODS = 10
_STILL = 1e-6  # an index whose log spread varies by less tells nothing of a hedge


class Estimate(NamedTuple):
    """A value and its standard error, or NaN."""

    value: float = np.nan
    standard_error: float = np.nan


def _model(close: ContractClose, past: Sequence[Period]) -> Estimate:
    return Estimate(close.mark.slope[close.row] / close.mark.index_slope[close.row])


def _adjusted(close: ContractClose, past: Sequence[Period]) -> Estimate:
    """The minimum-variance delta (Hull and White 2017), with s the index's log spread:

        model delta + (d upfront / d parameters) E[d parameters / ds] / (d index / ds).

    The expectation is a regression on past periods, whose parameter moves are valued at today's
    gradient. Where that fails, as when a fit jumped or has hundreds of parameters, a move counts
    for its effect on its own date.
    """
    mark, row = close.mark, close.row
    gradient = mark.parameter_slopes[row]
    usable = gradient.size if np.isfinite(gradient).all() else 0

    def effect(period: Period) -> float:
        linear = 0 < period.parameter_move.size == usable
        return gradient @ period.parameter_move if linear else period.refit_effect

    found = _regress(past, lambda period: period.index_move, effect)
    scale = mark.log_spread_slope[row] / mark.index_slope[row]
    delta = _model(close, past).value + scale * found.value
    return Estimate(delta, scale * found.standard_error) if np.isfinite(delta) else Estimate()


def _regression(close: ContractClose, past: Sequence[Period]) -> Estimate:
    return hindsight(past)


def hindsight(periods: Sequence[Period]) -> Estimate:
    """The one ratio that would have hedged these periods best."""
    return _regress(periods, lambda period: period.index_pnl, lambda period: period.pnl)


def _regress(
    periods: Sequence[Period], cause: Callable[[Period], float], effect: Callable[[Period], float]
) -> Estimate:
    """The slope of `effect` on `cause`, by weighted least squares.

    An intercept takes up carry and time decay. A period's weight is one over its business days, and
    one with a default is left out, as that is not a move of spreads. The standard error is HC3
    (MacKinnon and White 1985), which allows for unequal variances.
    """
    rows = [(cause(p), effect(p), 1 / p.business_days, p.index_move) for p in periods]
    table = np.array(rows).reshape(-1, 4)[[not period.has_default for period in periods]]
    x, y, weights, moves = table[np.isfinite(table).all(axis=1)].T
    if x.size < FEWEST_PERIODS or np.sum(np.abs(moves) > _STILL) < 3 or np.ptp(moves) < _STILL:
        return Estimate()
    weights = weights / weights.sum()
    x, y = x - weights @ x, y - weights @ y
    influence = weights * x / (weights @ x**2)
    value = influence @ y
    leverage = weights + influence * x
    return Estimate(value, float(np.linalg.norm(influence * (y - value * x) / (1 - leverage))))


RULES = {"model": _model, "adjusted": _adjusted, "regression": _regression}
