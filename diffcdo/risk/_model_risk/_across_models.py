"""How far a tranche's value depends on the choice of model."""

import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, final

import numpy as np
from jaxtyping import Float

from ..._core.checks import require_type
from ..._core.errors import InputError
from ..._core.plain import bounded
from ..._core.progress import progress
from ..._core.tables import Column, ShownAsTable, Table, tranche_labels
from ...calibration import Fit
from ...market import Pool
from ...market.dates import maturity_label
from ...products import Tranches, Uncertainty, price
from ._range import allowed_range, with_equal_names

Vector = Float[np.ndarray, " tranche"]


@final
@dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ModelRisk(ShownAsTable):
    """Tranches under each of `models`, whose errors on the quotes are `mae`.

    Attributes:
        tranches: What was priced.
        models: The names of the models that fit, best first.
        mae: Each fit's mean absolute error, in upfront.
        upfront, par_spread: Each model's price of each tranche, in decimals.
        lowest, highest: The extreme upfronts among all mixtures of scenarios that meet the quotes.
            They are NaN on a bespoke pool.
        widening: What each quote's band needed each way, in upfront, for some mixture to meet it.
        notes: The fits left out, and what the range covers.
        standard_error: The standard error of each simulated model's prices, by its name.
    """

    tranches: Tranches
    models: tuple[str, ...]
    mae: Float[np.ndarray, " model"]
    upfront: Float[np.ndarray, "model tranche"]
    par_spread: Float[np.ndarray, "model tranche"]
    lowest: Vector
    highest: Vector
    widening: float
    notes: tuple[str, ...]
    standard_error: Mapping[str, Uncertainty] = dataclasses.field(default_factory=dict)

    def to_dict(self) -> dict[str, Any]:
        """The object that `diffcdo model-risk --json` prints. None stands for no value."""

        def row(i: int) -> dict[str, Any]:
            ends = {"lowest": self.lowest[i], "highest": self.highest[i]}
            errors = {
                key: {name: float(getattr(e, key)[i]) for name, e in self.standard_error.items()}
                for key in ("upfront", "par_spread")
            }
            return {
                **{k: float(getattr(self.tranches, k)[i]) for k in ("attach", "detach", "coupon")},
                "maturity": maturity_label(self.tranches.maturity[i]),
                "upfront": dict(zip(self.models, self.upfront[:, i].tolist(), strict=True)),
                "par_spread": dict(zip(self.models, self.par_spread[:, i].tolist(), strict=True)),
                **{key: float(end) if np.isfinite(end) else None for key, end in ends.items()},
                **({"standard_error": errors} if self.standard_error else {}),
            }

        return {
            "mae": dict(zip(self.models, self.mae.tolist(), strict=True)),
            "tranches": [row(i) for i in range(len(self.tranches))],
            "widening": self.widening,
            "notes": list(self.notes),
        }

    def _tables(self) -> Sequence[Table]:
        labels = tranche_labels(self.tranches.attach, self.tranches.detach)
        if len(set(labels)) < len(labels):
            ends = map(maturity_label, self.tranches.maturity)
            labels = [f"{label} {end}" for label, end in zip(labels, ends, strict=True)]
        rows = dict(zip(self.models, self.upfront, strict=True))
        rows |= {f"{k}, standard error": e.upfront for k, e in self.standard_error.items()}
        if np.isfinite(self.lowest).all():
            rows |= {"lowest allowed": self.lowest, "highest allowed": self.highest}
        errors = [*self.mae.tolist(), *[None] * (len(rows) - len(self.models))]
        columns = [Column("model", list(rows)), Column("mae", errors, "%", ".3f", "fit's error")]
        for label, values in zip(labels, np.transpose(list(rows.values())), strict=True):
            columns.append(Column(label, values, "%", ".3f"))
        return [Table("Upfronts under each model that fits", columns, self.notes)]


def model_risk(
    fits: Iterable[Fit] | Fit,
    tranches: Tranches,
    *,
    pool: Pool | None = None,
    max_error: float = 0.005,
    tolerance: float = 0.001,
) -> ModelRisk:
    """Price `tranches` under `fits` to one market, such as a comparison's, and bound their value.

    The bounds are over every mixture of scenarios, with equal names and fixed recovery, that keeps
    the index curve and each quote inside its bid-ask.

    Args:
        fits: One fit of each model. Those that did not converge are left out.
        tranches: The tranches to price, on the fits' date and convention.
        pool: A bespoke pool in place of the index. The quotes set no bounds for it.
        max_error: The largest `mae`, in upfront, of a fit that is kept.
        tolerance: Half the band of a quote without a bid and ask, in upfront.

    Returns:
        Each model's prices, and the range that the quotes allow.
    """
    fits = _of_one_market(fits)
    require_type(tranches, Tranches, "tranches", "diffcdo.Tranches(0.04, 0.08, '2013-06-20', ...)")
    max_error = bounded(max_error, "max_error", 0, 1)
    tolerance = bounded(tolerance, "tolerance", 0, 1)
    best = fits[0]
    if pool is None and (tranches.date, tranches.convention) != (best.date, best.convention):
        raise InputError(
            f"The fits are of {best.date}, under {best.convention}. Build the tranches with "
            f"date='{best.date}' and convention='{best.convention}'."
        )
    good = [fit for fit in fits if fit.converged and fit.mae <= max_error]
    if pool is not None:  # base correlation's strikes belong to the index, and need a mapping
        good = [fit for fit in good if not fit.model.by_strike]
    notes = []
    if poor := [f"{fit.model.name} ({100 * fit.mae:.2f})" for fit in fits if fit not in good]:
        notes.append(f"Left out, with their errors in points: {', '.join(poor)}.")

    values = []
    with progress("Pricing", len(good)) as advance:
        for fit in good:
            inputs = (fit.model, fit.pool if pool is None else pool, tranches, fit.rates)
            values.append(price(*inputs, engine=fit.engine, settings=fit.settings))
            advance()
    (lowest, highest), widening = np.full((2, len(tranches)), np.nan), 0.0
    if pool is None:
        lowest, highest, widening = allowed_range(with_equal_names(best), tranches, tolerance)
        notes += _range_notes(tolerance, widening)
    shape, names = (len(good), len(tranches)), tuple(fit.model.name for fit in good)
    errors = zip(names, (value.standard_error for value in values), strict=True)
    return ModelRisk(
        tranches=tranches,
        models=names,
        mae=np.array([fit.mae for fit in good]),
        upfront=np.reshape([value.upfront for value in values], shape),
        par_spread=np.reshape([value.par_spread for value in values], shape),
        lowest=lowest,
        highest=highest,
        widening=widening,
        notes=tuple(notes),
        standard_error={name: error for name, error in errors if error is not None},
    )


def _of_one_market(given: Iterable[Fit] | Fit) -> list[Fit]:
    """The fits, best first."""
    fits = list(given) if isinstance(given, Iterable) else [given]
    for fit in fits:
        require_type(fit, Fit, "A fit", "diffcdo.calibrate(model, market)")
    if not fits:
        raise InputError("There are no fits. Give some, such as diffcdo.compare(market).")
    if len({(tuple(fit.market.quotes), fit.convention) for fit in fits}) > 1:
        raise InputError(
            "The fits are to different quotes or conventions. Give fits to one market."
        )
    names = [fit.model.name for fit in fits]
    for name in (name for name in names if names.count(name) > 1):
        raise InputError(f"There are two fits of {name}. Give one fit of each model.")
    return sorted(fits, key=lambda fit: fit.mae)


def _range_notes(tolerance: float, widening: float) -> list[str]:
    notes = [
        "The allowed range covers all mixtures of scenarios, with equal names and fixed recovery, "
        f"that put each quote inside its bid-ask or, without one, within {100 * tolerance:g} "
        "points. A model that misses a quote by more can lie outside it."
    ]
    if widening:
        notes.append(
            f"No mixture meets the quotes so closely, so each band is {100 * widening:.3g} points "
            "wider each way. Run `diffcdo check` on the quotes."
        )
    return notes
