"""The papers' studies, which set many fits or prices side by side."""

from ._histories import HistoryComparison, compare_histories
from ._kou_experiments import KouStudy, Smiles
from ._kou_options import OptionFit, calibrate_kou_options

__all__ = [
    "HistoryComparison",
    "KouStudy",
    "OptionFit",
    "Smiles",
    "calibrate_kou_options",
    "compare_histories",
]
