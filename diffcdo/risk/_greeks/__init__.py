"""Greeks by automatic differentiation."""

from ._greeks import greeks
from ._result import FIGURES, Greeks
