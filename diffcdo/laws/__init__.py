"""Probability laws: characteristic function, density, cdf, quantile, moments and sampler."""

from ._base import AbstractLaw, Moments, tabulate_all
from ._combined import Scaled, Sum
from ._nig import NIG
from ._normal import Normal
from ._student import StudentT

__all__ = ["NIG", "AbstractLaw", "Moments", "Normal", "Scaled", "StudentT", "Sum", "tabulate_all"]
