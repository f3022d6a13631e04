"""Plots, and reports as one HTML page."""

from . import plot
from ._report import check_report_path, write_report

__all__ = ["plot", "write_report"]
