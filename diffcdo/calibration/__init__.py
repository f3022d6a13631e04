"""Fits, implied correlations, comparisons and histories."""

from ._calibrate import calibrate
from ._fit import Fit

__all__ = ["Fit", "calibrate"]
