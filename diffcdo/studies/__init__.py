"""The papers' studies, which set many fits or prices side by side."""

from ._histories import HistoryComparison, compare_histories

__all__ = ["HistoryComparison", "compare_histories"]
