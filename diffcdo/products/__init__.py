"""Products turn losses into legs."""

from ._price import numerical_error, price
from ._tranches import Tranches
from ._valuation import Uncertainty, Valuation

__all__ = ["Tranches", "Uncertainty", "Valuation", "numerical_error", "price"]
