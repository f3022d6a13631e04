"""Greeks, hedges, stress tables and model risk."""

from ._backtest import Backtest, BacktestComparison, HedgedTranche, backtest
from ._greeks import FIGURES, Greeks, greeks
from ._market_implied import MarketRisk, market_risk
from ._model_risk import ModelRisk, model_risk
from ._revaluation import Case, as_trades
from ._scenarios import Explanation, Grid, Stress, explain, grid, stress

__all__ = [
    "Backtest",
    "BacktestComparison",
    "Explanation",
    "Greeks",
    "Grid",
    "HedgedTranche",
    "MarketRisk",
    "ModelRisk",
    "Stress",
    "backtest",
    "explain",
    "greeks",
    "grid",
    "market_risk",
    "model_risk",
    "stress",
]
