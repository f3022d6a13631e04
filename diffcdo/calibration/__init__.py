"""Fits, implied correlations, comparisons and histories."""

from . import _implied_copula  # noqa: F401  registers its method of fitting
from ._calibrate import calibrate
from ._compare import Comparison, compare
from ._fit import Fit
from ._history import history, load_history
from ._history_result import Day, History
from ._implied import ImpliedCorrelations, implied_correlations, implied_smile
from ._kou_experiments import KouStudy, Smiles
from ._kou_options import OptionFit, calibrate_kou_options
from ._saving import load_fit

__all__ = [
    "Comparison",
    "Day",
    "Fit",
    "History",
    "ImpliedCorrelations",
    "KouStudy",
    "OptionFit",
    "Smiles",
    "calibrate",
    "calibrate_kou_options",
    "compare",
    "history",
    "implied_correlations",
    "implied_smile",
    "load_fit",
    "load_history",
]
