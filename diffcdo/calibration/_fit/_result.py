"""The result of a calibration."""

import dataclasses
import datetime
import math
from collections.abc import Mapping, Sequence
from typing import Any, final

import numpy as np
from jaxtyping import Float

from ..._core.files import PathLike
from ..._core.settings import DEFAULT_SETTINGS, Settings
from ..._core.tables import Column, Table, Tabular
from ...engines import AbstractEngine
from ...market import DiscountCurve, Market, Pool
from ...models import AbstractModel, rule_keys, rule_note
from ...products import Tranches
from ._diagnostics import index_label
from ._objectives import Objective, bid_ask_widths
from ._problem import quoted, tranches_of

Vector = Float[np.ndarray, " quote"]


@final
@dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Fit(Tabular):
    """A model fitted to one date's quotes. Arrays follow the order of `market.quotes`.

    `price(fit.model, fit.pool, fit.tranches, fit.rates)` gives `model_upfront` again. `free` are
    the parameters that the fit moved, and `uncertainty` one standard deviation of each.
    `index_spreads` has the index level used at each maturity; those in `fitted_index` were blank.
    `constituents` is the user's pool, if any, before it was scaled to the index. A simulation
    sets `standard_error`, that of each `model_upfront`.
    """

    model: AbstractModel
    market: Market
    pool: Pool
    rates: DiscountCurve
    convention: str
    protection: Vector
    annuity: Vector
    converged: bool
    objective: str = "mae"
    match_equity: bool = False
    free: tuple[str, ...] = ()
    at_bound: tuple[str, ...] = ()
    unidentified: tuple[str, ...] = ()
    uncertainty: Mapping[str, float] = dataclasses.field(default_factory=dict)
    index_spreads: Mapping[datetime.date, float] = dataclasses.field(default_factory=dict)
    fitted_index: tuple[datetime.date, ...] = ()
    constituents: Pool | None = None
    engine: AbstractEngine | str | None = None
    settings: Settings = DEFAULT_SETTINGS
    warnings: tuple[str, ...] = ()
    evaluations: int = 0
    seconds: float = 0.0
    standard_error: Vector | None = None

    @property
    def date(self) -> datetime.date:
        return self.market.dates[0]

    @property
    def tranches(self) -> Tranches:
        """The quoted tranches, at their quoted coupons."""
        return tranches_of(self.market, self.convention)

    @property
    def market_upfront(self) -> Vector:
        return np.array(quoted(self.market, "upfront"))

    @property
    def model_upfront(self) -> Vector:
        """The model's upfront at each quote's running coupon."""
        return self.protection - np.array(quoted(self.market, "running")) * self.annuity

    @property
    def model_spread(self) -> Vector:
        """The running coupon that the model finds fair at each quote's upfront."""
        return (self.protection - self.market_upfront) / self.annuity

    @property
    def errors(self) -> Vector:
        """Model upfront less market upfront."""
        return self.model_upfront - self.market_upfront

    @property
    def bid_ask_errors(self) -> Vector:
        """The errors in units of each quote's bid-ask: inside it up to 0.5. NaN without one."""
        upfront, running = bid_ask_widths(self.market)
        width = upfront + running * self.annuity
        return self.errors / np.where(width > 0, width, np.nan)

    @property
    def mae(self) -> float:
        """The mean absolute upfront error over all quotes, unweighted."""
        return float(np.abs(self.errors).mean())

    @property
    def objective_value(self) -> float:
        """What the fit minimised."""
        objective = Objective.build(self.objective, self.market, match_equity=self.match_equity)
        return objective.value(objective.errors(self.protection, self.annuity))

    def to_dict(self) -> dict[str, Any]:
        """The object that `diffcdo calibrate --json` prints. None stands for no finite value."""
        columns = {
            "attach": quoted(self.market, "attach"),
            "detach": quoted(self.market, "detach"),
            "maturity": list(map(str, quoted(self.market, "maturity"))),
            "running": quoted(self.market, "running"),
            "market_upfront": self.market_upfront.tolist(),
            "model_upfront": self.model_upfront.tolist(),
            "model_spread": self.model_spread.tolist(),
            "bid_ask_error": list(map(finite_or_none, self.bid_ask_errors.tolist())),
        }
        if self.standard_error is not None:
            columns["standard_error"] = [{"model_upfront": e} for e in self.standard_error.tolist()]
        return {
            "model": self.model.name,
            "parameters": {k: np.asarray(v).tolist() for k, v in self.model.parameters.items()},
            **rule_keys(self.model),
            "converged": self.converged,
            "mae": self.mae,
            "date": str(self.date),
            "convention": self.convention,
            "objective": self.objective,
            "objective_value": self.objective_value,
            "free": list(self.free),
            "at_bound": list(self.at_bound),
            "unidentified": list(self.unidentified),
            "uncertainty": {
                name: finite_or_none(value) for name, value in self.uncertainty.items()
            },
            "index_spreads": [
                {"maturity": str(end), "spread": spread, "fitted": end in self.fitted_index}
                for end, spread in self.index_spreads.items()
            ],
            "tranches": [
                dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)
            ],
            "warnings": list(self.warnings),
        }

    def save(self, path: PathLike) -> None:
        """Write the fit as versioned JSON, in one step. `diffcdo.load_fit` reads it back."""
        from .._storage import save_fit  # it imports this module

        save_fit(self, path)

    def __repr__(self) -> str:
        return str(self)

    def _tables(self) -> Sequence[Table]:
        columns = [
            Column("tranche", quoted(self.market, "label")),
            Column("maturity", list(map(str, quoted(self.market, "maturity")))),
            Column("market_upfront", self.market_upfront, "%", ".3f"),
            Column("model_upfront", self.model_upfront, "%", ".3f"),
            Column("error", self.errors, "%", "+.3f"),
            Column("market_spread", quoted(self.market, "running"), "bp", ".2f"),
            Column("model_spread", self.model_spread, "bp", ".2f"),
        ]
        if self.standard_error is not None:
            columns.insert(4, Column("standard_error", self.standard_error, "%", ".3f"))
        if np.isfinite(self.bid_ask_errors).any():
            heading = "error (bid-asks)"
            columns.append(Column("bid_ask_error", self.bid_ask_errors, "", "+.2f", heading))
        name = self.market.quotes[0].index or self.market.source or "the quotes"
        status = "converged" if self.converged else "NOT CONVERGED"
        summary = f"Mean absolute upfront error {100 * self.mae:.3f} points; {status}."
        if self.objective != "mae":
            summary += f" Objective {self.objective}: {self.objective_value:.4g}."
        title = f"{self.model.name} fitted to {name} on {self.date} ({self.convention})"
        return [Table(title, columns, [summary]), self._parameter_table()]

    def _parameter_table(self) -> Table:
        values = {name: np.asarray(value) for name, value in self.model.parameters.items()}
        rows = {
            name: value.tolist() if value.size <= 8 and value.ndim < 2 else f"{value.size} values"
            for name, value in values.items()
        }
        held = set(rows) - set(self.free)
        rows |= {index_label(end): self.index_spreads[end] for end in self.fitted_index}
        marks = {
            "held fixed": held,
            "at a bound": self.at_bound,
            "not identified": self.unidentified,
        }
        notes = [next((mark for mark in marks if name in marks[mark]), "") for name in rows]
        spreads: dict[str, Any] = {name: self.uncertainty.get(name) for name in rows}
        for name in (
            name
            for name, value in rows.items()
            if f"{name}[0]" in self.uncertainty and isinstance(value, list)
        ):
            spreads[name] = [self.uncertainty.get(f"{name}[{i}]") for i in range(values[name].size)]
        columns = [
            Column("parameter", list(rows)),
            Column("value", list(rows.values()), format=".6g"),
            Column("uncertainty", list(spreads.values()), format=".2g"),
            Column("note", notes),
        ]
        return Table("Parameters", columns, [*rule_note(self.model), *self.warnings])


def finite_or_none(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None
