"""Products turn losses into legs."""

from ._basket import BasketValuation, basket
from ._cds import CDS, CDSValuation
from ._distribution import LossDistribution, loss_distribution
from ._mapping import map_base_correlation
from ._price import numerical_error, price
from ._tranches import Tranches
from ._valuation import Uncertainty, Valuation

__all__ = [
    "CDS",
    "BasketValuation",
    "CDSValuation",
    "LossDistribution",
    "Tranches",
    "Uncertainty",
    "Valuation",
    "basket",
    "loss_distribution",
    "map_base_correlation",
    "numerical_error",
    "price",
]
