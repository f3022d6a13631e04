"""One contract's hedges and P&L, and the statistics of those."""

import dataclasses
import datetime
from collections.abc import Mapping, Sequence
from typing import Any, final

import numpy as np
from jaxtyping import Bool, Float

from ..._core.json import plain, records
from ..._core.tables import Column, ShownAsTable, Table, tranche_labels
from ._periods import ContractClose, Period
from ._rules import RULES, Estimate, hindsight

Series = Float[np.ndarray, " day"]
_FEWEST_FOR_SHARE = 4


@final
@dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class HedgedTranche(ShownAsTable):
    """Protection bought on one tranche at each date's quote, hedged, and held to the next date.

    A P&L is a decimal of the notional outstanding when the hedge was set. Mappings are by rule:
    "model", "adjusted" and "regression". NaN stands for no value.

    Attributes:
        attach, detach: The tranche's points, as decimals of the index's original notional.
        maturity: The maturity of the tranche, and of the index that hedges it.
        index: The name that the quotes give the index, or None.
        dates: The date on which each P&L was taken.
        hedged_on: The date before it, on which the hedge was set.
        counted: Whether each P&L is in the statistics. One across a gap or a default is not.
        defaults: Whether names defaulted within each P&L.
        pnl: The tranche's P&L at market quotes.
        carry: The premium in `pnl`, which is negative.
        loss: The default payments in `pnl`.
        index_pnl: The P&L of a unit of index protection, with its premium and default payments.
        index_coupon: The coupon of that index contract, a decimal a year.
        delta: The index protection sold against a unit of the tranche.
        delta_standard_error: The standard error of each estimated `delta`. The model's has none.
        ratio: The `delta` set on the last date, for the day after the history.
        ratio_standard_error: The standard error of `ratio`.
        hindsight_ratio: The one ratio that would have hedged the whole history best.
        hindsight_standard_error: The standard error of `hindsight_ratio`.
    """

    attach: float
    detach: float
    maturity: datetime.date
    index: str | None
    dates: tuple[datetime.date, ...]
    hedged_on: tuple[datetime.date, ...]
    counted: Bool[np.ndarray, " day"]
    defaults: Bool[np.ndarray, " day"]
    pnl: Series
    carry: Series
    loss: Series
    index_pnl: Series
    index_coupon: Series
    delta: Mapping[str, Series]
    delta_standard_error: Mapping[str, Series]
    ratio: Mapping[str, float]
    ratio_standard_error: Mapping[str, float]
    hindsight_ratio: float
    hindsight_standard_error: float

    @property
    def label(self) -> str:
        """The tranche as people write it, such as `3-7%`."""
        return tranche_labels(self.attach, self.detach)[0]

    @property
    def hedged_pnl(self) -> dict[str, Series]:
        """By rule, `pnl` less `delta` times `index_pnl`."""
        return {rule: self.pnl - delta * self.index_pnl for rule, delta in self.delta.items()}

    @property
    def unhedged_sd(self) -> float:
        """The sample standard deviation of the counted `pnl`."""
        return _deviation(self.pnl[self.counted])

    @property
    def hedged_sd(self) -> dict[str, float]:
        """By rule, the standard deviation of `hedged_pnl` over the counted days with a hedge."""
        return {rule: _deviation(pnl[self.counted]) for rule, pnl in self.hedged_pnl.items()}

    @property
    def variance_removed(self) -> dict[str, float]:
        """By rule, the share of the variance of `pnl` that the hedge removed, on those days."""
        return {rule: share_removed(self, rule).value for rule in self.delta}

    @property
    def variance_removed_standard_error(self) -> dict[str, float]:
        """The jackknife standard error of `variance_removed`, taking the days as independent."""
        return {rule: share_removed(self, rule).standard_error for rule in self.delta}

    def to_dict(self) -> dict[str, Any]:
        """One of the `tranches` that `diffcdo backtest --json` prints. None stands for no value."""
        whole = ("attach", "detach", "maturity", "index", "unhedged_sd", "hedged_sd")
        whole += ("variance_removed", "variance_removed_standard_error")
        whole += ("ratio", "ratio_standard_error", "hindsight_ratio", "hindsight_standard_error")
        daily = ("hedged_on", "counted", "defaults", "pnl", "carry", "loss")
        daily += ("index_pnl", "index_coupon")
        columns = {"date": self.dates} | {key: getattr(self, key) for key in daily}
        for key in ("delta", "delta_standard_error", "hedged_pnl"):
            columns[key] = records(**getattr(self, key))
        return {key: plain(getattr(self, key)) for key in whole} | {"days": records(**columns)}

    def _tables(self) -> Sequence[Table]:
        columns = [
            Column("date", list(map(str, self.dates))),
            Column("pnl", self.pnl, "bp", ".1f", "P&L"),
            Column("index_pnl", self.index_pnl, "bp", ".2f", "index P&L"),
        ]
        for rule, hedged in self.hedged_pnl.items():
            columns.append(Column(f"{rule}_delta", self.delta[rule], format=".3f"))
            columns.append(Column(f"{rule}_hedged_pnl", hedged, "bp", ".1f", "hedged P&L"))
        if not self.counted.all():
            columns.append(Column("note", left_out_for(self)))
        return [Table(f"{self.label} to {self.maturity}, to the protection buyer", columns)]


def hedged(
    closes: Sequence[ContractClose],
    periods: Sequence[Period],
    inherited: Sequence[Period],
    *,
    window: int,
    longest: float,
) -> HedgedTranche:
    """Apply every rule to one contract's closes.

    The rules learn from the last `window` periods, among them those `inherited` at a roll. A period
    of more than `longest` business days is a gap.
    """
    known = [*inherited, *periods]
    ends = range(len(inherited), len(known) + 1)
    pasts = [
        (close, known[max(end - window, 0) : end]) for close, end in zip(closes, ends, strict=False)
    ]
    # A tranche that defaults have used up has no last close, and needs no further hedge.
    after = [Estimate()] * (len(periods) + 1 - len(pasts))
    found = {
        name: np.array([*(rule(*past) for past in pasts), *after]) for name, rule in RULES.items()
    }
    quote, best = closes[-1].quote, hindsight(periods)
    defaults = np.array([period.has_default for period in periods])
    daily = ("pnl", "carry", "loss", "index_pnl", "index_coupon")
    return HedgedTranche(
        attach=quote.attach,
        detach=quote.detach,
        maturity=quote.maturity,
        index=quote.index,
        dates=tuple(period.end for period in periods),
        hedged_on=tuple(period.start for period in periods),
        counted=~defaults & [period.business_days <= longest for period in periods],
        defaults=defaults,
        **{key: np.array([getattr(period, key) for period in periods]) for key in daily},
        delta={rule: each[:-1, 0] for rule, each in found.items()},
        delta_standard_error={rule: each[:-1, 1] for rule, each in found.items()},
        ratio={rule: float(each[-1, 0]) for rule, each in found.items()},
        ratio_standard_error={rule: float(each[-1, 1]) for rule, each in found.items()},
        hindsight_ratio=float(best.value),
        hindsight_standard_error=best.standard_error,
    )


def left_out_for(tranche: HedgedTranche) -> list[str]:
    """Why each P&L is not in the statistics, or nothing if it is."""
    return np.where(tranche.defaults, "default", np.where(tranche.counted, "", "gap")).tolist()


def hedged_days(tranche: HedgedTranche, rule: str) -> Bool[np.ndarray, " day"]:
    return tranche.counted & np.isfinite(tranche.delta[rule])


def share_removed(tranche: HedgedTranche, rule: str) -> Estimate:
    """The share of variance that the rule removed, with its jackknife error."""
    days = hedged_days(tranche, rule)
    pnl = np.stack([tranche.hedged_pnl[rule][days], tranche.pnl[days]])
    count = pnl.shape[1]
    if count < _FEWEST_FOR_SHARE:
        return Estimate()
    squares = (pnl - pnl.mean(axis=1, keepdims=True)) ** 2
    total = squares.sum(axis=1)
    # Leaving a day out also moves the mean, which the factor allows for.
    without = total[:, None] - squares * count / (count - 1)
    if not without[1].min() > 1e-24:
        return Estimate()
    spread = np.std(without[0] / without[1]) * np.sqrt(count - 1)
    return Estimate(float(1 - total[0] / total[1]), float(spread))


def _deviation(values: Series) -> float:
    values = values[np.isfinite(values)]
    return float(values.std(ddof=1)) if values.size > 1 else np.nan
