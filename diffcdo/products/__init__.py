"""Products turn losses into legs."""

from ._cds import CDS, CDSValuation
from ._price import numerical_error, price
from ._tranches import Tranches
from ._valuation import Uncertainty, Valuation

__all__ = [
    "CDS",
    "CDSValuation",
    "Tranches",
    "Uncertainty",
    "Valuation",
    "numerical_error",
    "price",
]
