"""Base and compound correlations."""

from ._correlations import implied_by, implied_correlations, implied_smile
from ._flatness import ImpliedRow, flatness_table
from ._inversion import invert_quotes
from ._result import ImpliedCorrelations, implied_rows
