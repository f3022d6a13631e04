"""Hedging each tranche with the index from day to day, and how well that worked."""

from ._backtest import backtest
from ._result import Backtest, BacktestComparison
from ._tranche import HedgedTranche
