"""Fits, implied correlations, comparisons and histories."""

from . import _implied_copula  # noqa: F401  registers its method of fitting
from ._calibrate import calibrate
from ._fit import Fit
from ._implied import ImpliedCorrelations, implied_correlations, implied_smile
from ._saving import load_fit

__all__ = [
    "Fit",
    "ImpliedCorrelations",
    "calibrate",
    "implied_correlations",
    "implied_smile",
    "load_fit",
]
