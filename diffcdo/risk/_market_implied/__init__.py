"""Risk to the quotes that a model was fitted to."""

from ._market_risk import MarketRisk, market_risk
