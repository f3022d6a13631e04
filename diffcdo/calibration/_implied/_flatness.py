"""How flat a smile is: a model that explains the quotes implies one correlation for them all."""

import datetime
import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from ..._core.plain import grouped
from ..._core.tables import Column, Table

_NOTE = (
    "A range is the highest correlation less the lowest, over the tranches that are solved. Of "
    "several compound roots it takes those that lie closest together."
)


class ImpliedRow(NamedTuple):
    """One tranche's correlations, whether from `implied_correlations` or from a history."""

    date: datetime.date | None
    maturity: str
    attach: float
    detach: float
    base: float
    compound: Sequence[float]


def flatness_table(rows: Iterable[ImpliedRow], under: str) -> Table:
    """A row for each date and maturity."""
    smiles = grouped(rows, lambda row: (row.date and str(row.date), row.maturity))
    solved = {
        "base": [[[t.base] for t in smile if math.isfinite(t.base)] for smile in smiles.values()],
        "compound": [[t.compound for t in smile if t.compound] for smile in smiles.values()],
    }
    columns = [
        Column("date", [date for date, _ in smiles]),
        Column("maturity", [maturity for _, maturity in smiles]),
        Column("tranches", list(map(len, smiles.values()))),
    ]
    for kind, roots in solved.items():
        columns.append(Column(f"{kind}_solved", list(map(len, roots))))
        columns.append(Column(f"{kind}_range", list(map(_narrowest, roots)), "%", ".2f"))
    return Table(f"Flatness under {under}", columns, [_NOTE])


def _narrowest(roots: Sequence[Sequence[float]]) -> float:
    """The width of the narrowest interval that holds a root of each tranche."""
    if len(roots) < 2:  # one correlation says nothing of a smile
        return math.nan

    def top(bottom: float) -> float:
        return max(min((r for r in own if r >= bottom), default=math.inf) for own in roots)

    return float(min(top(bottom) - bottom for own in roots for bottom in own))
