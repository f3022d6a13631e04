"""Plots of results. Each draws on `ax`, or on a new pyplot figure, and returns the axes.

Where a plot takes several results, give a list, or a dict whose keys label them.
"""

from ._correlations import correlation_smile, correlation_surface
from ._fits import error_history, fit, fit_errors, parameter_history, ranking
from ._losses import expected_loss, loss_distribution, loss_tail, tails
from ._risk import deltas, grid
from ._samples import copula_sample, spread_paths, walks

__all__ = [
    "copula_sample",
    "correlation_smile",
    "correlation_surface",
    "deltas",
    "error_history",
    "expected_loss",
    "fit",
    "fit_errors",
    "grid",
    "loss_distribution",
    "loss_tail",
    "parameter_history",
    "ranking",
    "spread_paths",
    "tails",
    "walks",
]
