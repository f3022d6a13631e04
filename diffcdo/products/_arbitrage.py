"""Arbitrage across strikes among priced tranches."""

import numpy as np

from .._core.tables import tranche_labels
from ._valuation import Valuation

_TOLERANCE = 1e-6


def seniority_warnings(value: Valuation) -> list[str]:
    """Expected losses at maturity that are negative, or that rise with seniority."""
    if value.standard_error is not None:
        return []
    fields = (value.attach, value.detach, value.years, value.expected_loss)
    attach, detach, years, loss = map(np.asarray, fields)
    alive = np.asarray(value.outstanding) > 0
    attach, detach, years, loss = (field[alive] for field in (attach, detach, years, loss))
    senior = (attach[:, None] >= attach) & (detach[:, None] >= detach) & (years[:, None] == years)
    inverted = np.argwhere(senior & (loss[:, None] > loss + _TOLERANCE))
    negative = np.flatnonzero(loss < -_TOLERANCE)
    if not (inverted.size or negative.size):
        return []
    labels = tranche_labels(attach, detach)
    faults = [f"{labels[i]} at {years[i]:.3g} years is negative" for i in negative[:2]]
    faults += [
        f"{labels[i]} at {years[i]:.3g} years is above that of {labels[j]}"
        for i, j in inverted[: 0 if faults else 2]
    ]
    return [
        f"The expected loss of {', and that of '.join(faults)}, which is an arbitrage. Base "
        "correlations like these come from quotes that no loss distribution matches on this pool."
    ]
