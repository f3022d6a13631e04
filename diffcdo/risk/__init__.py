"""Greeks, hedges, stress tables and model risk."""

from ._explain import Explanation, explain
from ._greeks import greeks
from ._grid import Grid, grid
from ._market_risk import MarketRisk, market_risk
from ._model_risk import ModelRisk, model_risk
from ._result import Greeks
from ._stress import Stress, stress

__all__ = [
    "Explanation",
    "Greeks",
    "Grid",
    "MarketRisk",
    "ModelRisk",
    "Stress",
    "explain",
    "greeks",
    "grid",
    "market_risk",
    "model_risk",
    "stress",
]
