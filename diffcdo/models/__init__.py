"""Models of dependence between names. `get(name)` finds one by its command-line name."""

from ._additive import AbstractAdditiveModel
from ._archimedean import Clayton, Frank, Gumbel
from ._base import AbstractModel, AbstractScenarioModel
from ._base_correlation import BaseCorrelation
from ._catalogue import get, names, register
from ._dependence import (
    copula_density,
    copula_sample,
    default_correlation,
    joint_default_probability,
    kendall_tau,
    spearman_rho,
    tail_dependence,
)
from ._double_t import DoubleT
from ._gaussian import Gaussian
from ._implied_copula import ImpliedCopula
from ._levy import NTS, AbstractLevyModel
from ._local_correlation import LocalCorrelation, LocalCorrelationCurve
from ._many_factors import MatrixCopula, MultiFactorCopula
from ._marshall_olkin import MarshallOlkin
from ._matrix_nts import MatrixNTS
from ._nig import NIG
from ._parameters import Domain, parameter
from ._random_loadings import RandomFactorLoadings
from ._recovery import AmraouiHitier
from ._recovery_levels import Krekel, ThreePoint
from ._recovery_rules import with_recovery
from ._scenarios import Request, Scenarios
from ._shared_clock import NTSShared, StudentT
from ._stochastic_correlation import StochasticCorrelation
from ._structural import AbstractStructuralModel, FirstPassage, FirstPassageSTS, Kou, kou_option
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
    "AbstractStructuralModel",
    "AmraouiHitier",
    "BaseCorrelation",
    "Clayton",
    "Domain",
    "DoubleT",
    "FirstPassage",
    "FirstPassageSTS",
    "Frank",
    "Gaussian",
    "Gumbel",
    "ImpliedCopula",
    "Kou",
    "Krekel",
    "LocalCorrelation",
    "LocalCorrelationCurve",
    "MarshallOlkin",
    "MatrixCopula",
    "MatrixNTS",
    "MultiFactorCopula",
    "NTSShared",
    "RandomFactorLoadings",
    "Request",
    "Scenarios",
    "StochasticCorrelation",
    "StudentT",
    "ThreePoint",
    "ThreeState",
    "copula_density",
    "copula_sample",
    "default_correlation",
    "get",
    "joint_default_probability",
    "kendall_tau",
    "kou_option",
    "names",
    "parameter",
    "register",
    "spearman_rho",
    "tail_dependence",
    "with_recovery",
]
