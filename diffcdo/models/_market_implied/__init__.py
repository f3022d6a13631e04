"""Models whose shape is read off the quotes."""

from ._base_correlation import BaseCorrelation
from ._implied_copula import ImpliedCopula, default_shape
from ._local_correlation import LocalCorrelation, LocalCorrelationCurve
