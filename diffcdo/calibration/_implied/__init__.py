"""Base and compound correlations."""

from ._correlations import (
    ImpliedCorrelations,
    implied_by,
    implied_correlations,
    implied_smile,
    invert_quotes,
)
