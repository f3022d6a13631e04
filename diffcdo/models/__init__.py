"""Models of dependence between names. `get(name)` finds one by its command-line name."""

from ._additive import AbstractAdditiveModel
from ._base import AbstractModel, AbstractScenarioModel
from ._catalogue import get, names, register
from ._double_t import DoubleT
from ._gaussian import Gaussian
from ._levy import NTS, AbstractLevyModel
from ._nig import NIG
from ._parameters import Domain, parameter
from ._scenarios import Request, Scenarios
from ._sts import STS
from ._three_state import ThreeState

__all__ = [
    "NIG",
    "NTS",
    "STS",
    "AbstractAdditiveModel",
    "AbstractLevyModel",
    "AbstractModel",
    "AbstractScenarioModel",
    "Domain",
    "DoubleT",
    "Gaussian",
    "Request",
    "Scenarios",
    "ThreeState",
    "get",
    "names",
    "parameter",
    "register",
]
