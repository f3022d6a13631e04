"""The result of a backtest, and several side by side."""

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, final

import numpy as np

from ..._core.errors import fold, unknown_name
from ..._core.json import plain
from ..._core.settings import Settings
from ..._core.tables import Column, ShownAsTable, Table
from ...engines import AbstractEngine
from ...market import Market
from ...models import AbstractModel, rule_keys
from ._periods import Event
from ._rules import FEWEST_PERIODS, RULES
from ._tranche import HedgedTranche, hedged_days, left_out_for, share_removed

_UNITS = "P&L is the protection buyer's, at market quotes, per unit of outstanding notional."
_MOST_NOTES = 12


@final
@dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Backtest(ShownAsTable):
    """How well the index hedged each tranche. Iterating or indexing gives the `tranches`.

    Attributes:
        model: The model as it was given, before any fit.
        market: The quotes.
        tranches: One for each tranche and maturity, so a roll starts new ones.
        events: What was met on the way, each with its `date`, `kind` and `message`. The kinds
            are "suspect", "stale", "gap", "roll", "default", "missing", "fit" and "inputs".
        spacing: The median number of business days that a hedge was held.
        window: How many past P&Ls the estimated rules learnt from.
        inputs: In words, which "names" and "rates" each date had.
        convention: How the legs are paid.
        objective: What each fit minimised.
        engine: The engine as it was given.
        settings: The numerical resolution.
    """

    model: AbstractModel
    market: Market
    tranches: tuple[HedgedTranche, ...]
    events: tuple[Event, ...]
    spacing: float
    window: int
    inputs: Mapping[str, str]
    convention: str
    objective: str
    engine: AbstractEngine | str | None
    settings: Settings

    def __iter__(self) -> Iterator[HedgedTranche]:
        return iter(self.tranches)

    def __len__(self) -> int:
        return len(self.tranches)

    def __getitem__(self, position: int) -> HedgedTranche:
        return self.tranches[position]

    @property
    def daily(self) -> bool:
        """Whether the dates are close enough for the figures to be daily ones."""
        return self.spacing < 2

    @property
    def has_fits(self) -> bool:
        """Whether the model was fitted on any date on which a hedge was set."""
        return any(np.isfinite(each.delta["model"]).any() for each in self)

    @property
    def warnings(self) -> tuple[str, ...]:
        """What limits the figures, and then the message of each of `events`."""
        found = []
        if not self.daily:
            found.append(
                f"The dates are too far apart for daily figures: the median step is "
                f"{self.spacing:g} business days. Each figure is per step between dates, and says "
                "little of a hedge that is reset daily."
            )
        if not any(np.isfinite(each.hedged_sd["regression"]) for each in self):
            found.append(
                f"The adjusted and regression rules start after {FEWEST_PERIODS} P&Ls over which "
                "the index moves, so this history is too short to judge them."
            )
        return (*found, *(event.message for event in self.events))

    @property
    def subject(self) -> str:
        """The index or the file, and the first and last dates."""
        names = list(dict.fromkeys(each.index for each in self if each.index))
        name = " and ".join(names) if 0 < len(names) < 3 else self.market.source or "the quotes"
        return f"{name}, {self.market.dates[0]} to {self.market.dates[-1]}"

    def to_dict(self) -> dict[str, Any]:
        """The object that `diffcdo backtest --json` prints. None stands for no value."""
        return {
            "model": self.model.name,
            **rule_keys(self.model),
            "convention": self.convention,
            "inputs": dict(self.inputs),
            "rules": list(RULES),
            "window": self.window,
            "daily": self.daily,
            "spacing": self.spacing,
            "tranches": [each.to_dict() for each in self],
            "events": [plain(event._asdict()) for event in self.events],
            "warnings": list(self.warnings),
        }

    def _tables(self) -> Sequence[Table]:
        def by_rule(field: str, rule: str) -> list[float]:
            return [getattr(each, field)[rule] for each in self]

        def of_each(field: str) -> list[float]:
            return [getattr(each, field) for each in self]

        def with_error(field: str, rule: str, *style: Any) -> list[Column]:
            errors = by_rule(f"{field}_standard_error", rule)
            return [
                Column(rule, by_rule(field, rule), *style),
                Column(f"{rule}_error", errors, *style, heading="±"),
            ]

        labels = _labels(self.tranches)
        risk = [Column("days", [int(each.counted.sum()) for each in self])]
        risk.append(Column("unhedged_sd", of_each("unhedged_sd"), "bp", ".2f", "unhedged"))
        shares, ratios = [], []
        for rule in RULES:
            risk.append(Column(f"{rule}_sd", by_rule("hedged_sd", rule), "bp", ".2f", rule))
            shares += with_error("variance_removed", rule, "%", ".1f")
            ratios += with_error("ratio", rule, "", ".3f")[: 1 if rule == "model" else 2]
        ratios.append(Column("hindsight", of_each("hindsight_ratio"), format=".3f"))
        ratios.append(
            Column("hindsight_error", of_each("hindsight_standard_error"), "", ".3f", "±")
        )
        step = "a day's" if self.daily else "one step's"
        title = f"{self.model.name} hedges of {self.subject}: standard deviation of {step} P&L"
        notes = [
            "Each rule is judged on the days on which it had a hedge. ± is one standard error.",
            *_notes(self.warnings),
        ]
        return [
            Table(title, [*labels, *risk], [_UNITS]),
            *_left_out(self.tranches),
            Table("Variance removed", [*labels, *shares]),
            Table("Index to sell on the last date, and in hindsight", [*labels, *ratios], notes),
        ]


@final
@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class BacktestComparison(ShownAsTable):
    """Several models' backtests on one history. `comparison["nig"]` is one of them.

    Its table judges each rule on the days on which every model had a hedge under it.

    Attributes:
        backtests: Each model's own result, by its name or label.
    """

    backtests: Mapping[str, Backtest]

    def __iter__(self) -> Iterator[Backtest]:
        return iter(self.backtests.values())

    def __len__(self) -> int:
        return len(self.backtests)

    def __getitem__(self, label: str) -> Backtest:
        if label not in self.backtests:
            raise unknown_name("model", label, self.backtests)
        return self.backtests[label]

    @property
    def warnings(self) -> tuple[str, ...]:
        """The warnings that all models share, and then each model's own."""
        own = {label: each.warnings for label, each in self.backtests.items()}
        shared = set.intersection(*map(set, own.values()))
        first = [message for message in next(iter(own.values())) if message in shared]
        return (*first, *(f"{k}: {m}" for k, each in own.items() for m in each if m not in shared))

    def rows(self) -> list[dict[str, Any]]:
        """The comparison, which is also the `comparison` of `to_dict`.

        Returns:
            For each tranche, model and rule: its `days`, both standard deviations, and
            `variance_removed` with its `standard_error`, in decimals. NaN stands for no value.
        """
        contracts: dict[tuple, dict[str, HedgedTranche]] = {}
        for label, result in self.backtests.items():
            for each in result:
                key = each.maturity, each.attach, each.detach, each.index
                contracts.setdefault(key, {})[label] = each
        return [row for by_model in contracts.values() for row in _rows(by_model)]

    def to_dict(self) -> dict[str, Any]:
        """The object that `diffcdo backtest --models A,B --json` prints."""
        models = [each.to_dict() | {"label": label} for label, each in self.backtests.items()]
        return {"comparison": plain(self.rows()), "models": models, "warnings": [*self.warnings]}

    def _tables(self) -> Sequence[Table]:
        rows, first = self.rows(), next(iter(self))
        judged = {(row["maturity"], row["rule"]) for row in rows if row["days"] > 1}
        rows = [row for row in rows if (row["maturity"], row["rule"]) in judged] or rows

        def column(key: str, *style: Any) -> Column:
            return Column(key, [row[key] for row in rows], *style)

        columns = [column("tranche"), Column("maturity", [str(row["maturity"]) for row in rows])]
        columns += map(column, ("rule", "model", "days"))
        columns += [column(key, "bp", ".2f") for key in ("unhedged_sd", "hedged_sd")]
        columns += [
            column("variance_removed", "%", ".1f"),
            column("standard_error", "%", ".1f", "±"),
        ]
        notes = [_UNITS, "A rule is judged on the days on which every model had a hedge under it."]
        tables = [Table(f"Hedges of {first.subject}", columns, [*notes, *_notes(self.warnings)])]
        for label, each in self.backtests.items():
            tables += _left_out(each.tranches, label)
        return tables


def _rows(by_model: Mapping[str, HedgedTranche]) -> Iterator[dict[str, Any]]:
    def spans(each: HedgedTranche) -> list[tuple]:
        return list(zip(each.hedged_on, each.dates, strict=True))

    for rule in RULES:
        own = [
            {span for span, has in zip(spans(each), hedged_days(each, rule), strict=True) if has}
            for each in by_model.values()
        ]
        # A model that never has a hedge would leave the others no day.
        common = set.intersection(*filter(None, own)) if any(own) else set()
        for label, each in by_model.items():
            each = dataclasses.replace(each, counted=np.array([s in common for s in spans(each)]))
            share = share_removed(each, rule)
            yield {
                "tranche": each.label,
                **{key: getattr(each, key) for key in ("attach", "detach", "maturity")},
                "rule": rule,
                "model": label,
                "days": int(hedged_days(each, rule).sum()),
                "unhedged_sd": each.unhedged_sd,
                "hedged_sd": each.hedged_sd[rule],
                "variance_removed": share.value,
                "standard_error": share.standard_error,
            }


def _left_out(tranches: Sequence[HedgedTranche], model: str = "") -> list[Table]:
    """A table of the P&L across gaps and defaults, which would swamp a standard deviation."""
    days = [(each, day) for each in tranches for day in np.flatnonzero(~each.counted)]
    columns = [
        *_labels([each for each, _ in days]),
        Column("date", [str(each.dates[day]) for each, day in days]),
        Column("cause", [left_out_for(each)[day] for each, day in days]),
        Column("unhedged", [each.pnl[day] for each, day in days], "bp", ".1f"),
    ]
    for rule in RULES:
        columns.append(
            Column(rule, [each.hedged_pnl[rule][day] for each, day in days], "bp", ".1f")
        )
    title = "P&L that is not in those figures" + f", under {model}" * bool(model)
    return [Table(title, columns)] * bool(days)


def _labels(tranches: Sequence[HedgedTranche]) -> list[Column]:
    maturities = [str(each.maturity) for each in tranches]
    return [Column("tranche", [each.label for each in tranches]), Column("maturity", maturities)]


def _notes(warnings: Sequence[str]) -> list[str]:
    lines = fold(warnings)
    more = f"There are {len(lines) - _MOST_NOTES} more kinds in `warnings`, which --json prints."
    return lines if len(lines) <= _MOST_NOTES else [*lines[:_MOST_NOTES], more]
