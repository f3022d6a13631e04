"""The explanation of profit and loss between two markets."""

import collections
import contextlib
import dataclasses
import datetime
import numbers
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import numpy as np

from ..._core.checks import concrete, require_type
from ..._core.errors import DiffcdoError, InputError, NoSolutionError
from ..._core.settings import DEFAULT_SETTINGS, Settings
from ...engines import AbstractEngine, replicate_engine, replicated
from ...market import Book, DiscountCurve, Pool, Position
from ...market.dates import DAY, DAYS_A_YEAR, DateLike, as_date, as_maturity, resolve
from ...models import AbstractModel, recovery_words
from ...products import PricingContext, Tranches, Valuation
from .._revaluation import (
    BookCase,
    Case,
    Trades,
    as_trades,
    dated_legs,
    days_later,
    entry_upfront,
    for_names,
    matched_by_name,
    own_curves,
)
from ._defaults import Defaults, survivors
from ._result import Explanation, Snapshot
from ._taylor import taylor_terms


def explain(
    model: AbstractModel,
    pool: Pool,
    tranches: Tranches | Book,
    rates: DiscountCurve,
    *,
    new_model: AbstractModel | None = None,
    new_pool: Pool | None = None,
    new_rates: DiscountCurve | None = None,
    days: int = 0,
    new_date: DateLike | None = None,
    default_dates: Mapping[Any, DateLike] | None = None,
    constituents: Pool | None = None,
    new_constituents: Pool | None = None,
    date: DateLike | None = None,
    convention: str | None = None,
    engine: AbstractEngine | str | None = None,
    settings: Settings = DEFAULT_SETTINGS,
) -> Explanation:
    """Split the profit and loss from one market to a new one, `days` later, by its causes.

    Defaults, time and the roll of the quoted tenors are repriced in the old market, in that order.
    From there the moves in spreads, each parameter, recovery and rates are explained by their
    first and second derivatives, so the residual is of third order.

    Args:
        model: The model of default dependence.
        pool: The names, as quotes or as hazards.
        tranches: Tranches, or a book. A position may be traded, or mature, within the period.
        rates: The discount curve.
        new_model, new_pool, new_rates: The new market; each is by default the old one. Names are
            matched by name, and one that has defaulted since is marked so in `new_pool`.
        days: The calendar days between the two markets.
        new_date: The date of the new market, in place of `days`.
        default_dates: The day of each default, by name or by position in the original pool.
            Premium on the defaulted notional stops then, and by default on the last day.
        constituents, new_constituents: The names' own quotes, if the pools were matched to the
            index. They mark a CDS.
        date: A book's valuation date in the old market.
        convention: A book's leg convention: "isda", "midpoint" or "period-end".
        engine: How losses are computed; by default the fastest exact engine for the pool.
        settings: The resolution of the numerics.

    Returns:
        The gain of each trade from each cause, and the cash that it paid.
    """
    require_type(pool, Pool, "pool", "diffcdo.Pool.flat(hazard=0.015)")
    require_type(model, AbstractModel, "model", "diffcdo.models.Gaussian(rho=0.3)")
    if any(concrete(leaf) is None for leaf in jax.tree.leaves((model, pool, tranches, rates))):
        raise InputError("explain builds a table, which JAX cannot trace. Call it outside jit.")
    period = _Period.of(
        tranches, PricingContext(engine, settings, date, convention), days, new_date
    )
    if new_pool is not None:
        require_type(new_pool, Pool, "new_pool", "pool.scaled(1.1)")
        given, new_pool = new_pool, matched_by_name(new_pool, pool.names)
        new_model = new_model and for_names(new_model, given.names, new_pool.names)
    if (constituents is None) != (new_constituents is None) and new_pool is not None:
        raise InputError("Give both constituents and new_constituents, or neither.")
    new_rates = rates if new_rates is None else new_rates
    after = pool if new_pool is None else new_pool
    own = (own_curves(constituents, pool), own_curves(new_constituents or constituents, after))
    left = for_names(model, pool.names, survivors(pool, after).names)
    old = Snapshot(period.context.date, model, pool, rates)  # type: ignore[arg-type]
    new = Snapshot(period.end, _same_model(left, new_model), after, new_rates)
    defaults = Defaults.between(pool, after, period.contracts, period.days, default_dates)

    def on(engine: AbstractEngine | str | None) -> Explanation:
        found = _explained(period, period.context.replace(engine=engine), (old, new), own, defaults)
        return dataclasses.replace(found, traded=tranches)

    whole = on(engine)
    replicates = replicated(lambda i: on(replicate_engine(engine, model, i)), engine, model)
    return dataclasses.replace(whole, replicates=replicates)


@dataclasses.dataclass(frozen=True)
class _Period:
    """The legs over the explained period, with days counted from its start.

    `first` is each leg's trade day, or None if it is held from the start. `last` is its maturity.
    """

    legs: list[Position]
    first: list[int | None]
    last: np.ndarray
    trades: Trades
    contracts: Tranches
    context: PricingContext
    days: int

    @classmethod
    def of(cls, traded: Tranches | Book, context: PricingContext, days: Any, end: Any) -> "_Period":
        if isinstance(traded, Book):
            start = None if context.date is None else as_date(context.date)
            legs = dated_legs(traded, start)
            running = [leg for leg in legs if not _has_matured(leg, start)]
            if not running:
                raise InputError(f"Every position has matured by {start}. Check the date.")
            # Every leg has its row, held or not, so that the results of several periods add up.
            rows = [dataclasses.replace(leg, trade_date=None) for leg in legs]
            rows = [
                dataclasses.replace(p, maturity=running[0].maturity)
                if _has_matured(p, start)
                else p
                for p in rows
            ]
            contracts, trades = as_trades(Book(rows), start, context.convention)
        else:
            contracts, trades = as_trades(traded, context.date, context.convention)
            points: Any = np.asarray(contracts.attach), np.asarray(contracts.detach)
            terms = zip(*points, contracts.maturity, strict=True)
            legs = [Position("", low, high, end, 0, 1, "buy") for low, high, end in terms]
        start, convention = contracts.date, contracts.convention
        days = _days(start, days, end)

        def length(leg: Position) -> float:
            if _has_matured(leg, start):
                return 0
            end: Any = resolve(as_maturity(leg.maturity), start, convention)
            return end * DAYS_A_YEAR if isinstance(end, float) else (end - as_date(start)).days

        traded_on: list[Any] = [
            start and leg.trade_date and (as_date(leg.trade_date) - start).days for leg in legs
        ]
        first = [day if day and day > 0 else None for day in traded_on]
        last = np.array(list(map(length, legs)), dtype=float)
        if not trades.is_book and (last < days + 1).any():
            raise InputError(f"A tranche has matured {days} days later. Leave it out.")
        context = context.replace(date=start, convention=convention)
        return cls(legs, first, last, trades, contracts, context, days)

    @property
    def end(self) -> datetime.date | None:
        return self.contracts.date and self.contracts.date + self.days * DAY


def _has_matured(leg: Position, date: datetime.date | None) -> bool:
    return date is not None and isinstance(leg.maturity, datetime.date) and leg.maturity <= date


def _days(start: datetime.date | None, days: Any, end: DateLike | None) -> int:
    if end is not None:
        if days or start is None:
            raise InputError(
                "new_date needs the first valuation date, and takes the place of days."
            )
        if (days := (as_date(end) - start).days) < 0:
            raise InputError(
                f"The new date {end} is before {start}. Give the earlier market first."
            )
    if not isinstance(days, numbers.Integral) or not 0 <= int(days) <= 20_000:
        raise InputError(f"days is {days!r}. Give a whole number of days, from 0.")
    return int(days)


def _same_model(model: AbstractModel, new: AbstractModel | None) -> AbstractModel:
    if new is None:
        return model
    require_type(new, AbstractModel, "new_model", "model.replace(rho=0.35)")
    if jax.tree.structure(new.recovery_rule) != jax.tree.structure(model.recovery_rule) and (
        new.name.partition("+")[0] == model.name.partition("+")[0]
    ):
        raise InputError(
            f"The new model has {recovery_words(new)}, and the old one {recovery_words(model)}. "
            "Give both the same rule and settings."
        )
    if jax.tree.structure(new) != jax.tree.structure(model):
        raise InputError(f"{new} is not {model} with other values. Give the same model.")
    return new


def _explained(
    period: _Period,
    context: PricingContext,
    markets: tuple[Snapshot, Snapshot],
    own: tuple[Pool, Pool],
    defaults: Defaults,
) -> Explanation:
    """The explanation on one engine, computed per unit of original notional and scaled last."""
    (old, new), legs, days = markets, period.legs, period.days
    figures: dict[str, np.ndarray] = collections.defaultdict(lambda: np.zeros(len(legs)))
    held = [i for i, day in enumerate(period.first) if day is None and period.last[i] > 0]
    fresh = [i for i, day in enumerate(period.first) if day is not None and day <= days]

    def book_of(rows: Sequence[int], market: Snapshot, names: Pool) -> BookCase:
        inputs = (market.model, market.pool)
        if not period.trades.is_book:
            return BookCase.build(
                *inputs, period.contracts, market.rates, context.replace(date=None, convention=None)
            )
        bare = {"entry_upfront": None, "entry_spread": None}
        book = Book([dataclasses.replace(legs[i], **bare) for i in rows])
        return BookCase.build(*inputs, book, market.rates, context.replace(date=market.date), names)

    if held:
        book = book_of(held, old, own[0])
        pools = [own[1] if part.names else new.pool for part in book.parts]
        found = [
            _of_case(case, new, pool, days, pool is old.pool or pool is own[0])
            for case, pool in zip(book.cases, pools, strict=True)
        ]
        causes = dict.fromkeys(key for each in found for key in each)
        for key in causes:
            each = [f.get(key, 0 * f["start"]) for f in found]
            figures[key][held] = np.asarray(book.joined(each))
    if running := [i for i in fresh if period.last[i] > days]:
        value = book_of(running, new, own[1]).value
        figures["end"][running] = np.asarray(value.upfront * value.outstanding)
        figures["accrued"][running] = -np.asarray(value.accrued * value.outstanding)

    opening, paid, premium, upfronts = np.zeros((4, len(legs)))
    year = 360 if period.contracts.schedule.rule == "isda" else DAYS_A_YEAR
    for i in (*held, *fresh):
        window = defaults.window(legs[i], period.first[i], min(period.last[i], days))
        opening[i], paid[i] = window.opening, window.paid
        premium[i] = -float(np.asarray(period.contracts.coupon)[i]) * window.notional_days / year
    for i in fresh:
        if (entry := entry_upfront(legs[i], own[1], new.rates, context)) is None:
            raise InputError(
                f"'{legs[i].label}' is traded on {legs[i].trade_date}, within the period, and has "
                "no entry price. Give its entry upfront."
            )
        upfronts[i] = -entry * opening[i]

    start, end, accrued = (figures.pop(k, 0 * paid) for k in ("start", "end", "accrued"))
    total, is_fresh = end - start + upfronts + paid, np.isin(range(len(legs)), fresh)
    figures["defaults"] += paid * ~is_fresh
    if fresh:
        figures["new trades"] = total * is_fresh
    if not np.isfinite(list(figures.values())).all():
        raise NoSolutionError(
            f"{old.model} has no finite derivatives here. Move it off its bounds."
        )
    cash = {"change in value": end - start, "upfronts": upfronts, "default payments": paid}
    cash |= {"coupons": premium - accrued, "change in accrued": accrued}
    size = period.trades.notional
    size = 1 / np.where(opening > 1e-12, opening, np.inf) if size is None else np.asarray(size)

    def sized(found: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        return {key: size * figure + 0.0 for key, figure in found.items()}  # no negative zeros

    more = (sized(cash), sized({"start": start, "end": end}), markets, None)
    found = (sized(figures), size * total + 0.0, period.trades, (), *more)
    return Explanation(*found, period.contracts.convention, defaults.notes)


def _of_case(
    old: Case, market: Snapshot, pool: Pool, days: int, unchanged: bool
) -> dict[str, np.ndarray]:
    """The start and end values and the P&L terms of one kind of trade, without its cash flows."""

    def worth(value: Valuation, figure: str = "upfront") -> np.ndarray:
        return np.asarray(getattr(value, figure)) * np.asarray(value.outstanding)

    left, defaulted = survivors(old.given, pool), old
    if left is not old.given:
        model = for_names(old.model, old.given.names, left.names)
        defaulted = old.rebuilt(model, left, old.tranches, old.rates)
    later, running = days_later(old.tranches, days)
    found = {"start": worth(old.value), "accrued": worth(old.value, "accrued")}
    found["defaults"] = worth(defaulted.value) - found["start"]
    if later is None:
        return found | {"time": -worth(defaulted.value), "roll": 0 * found["start"]}

    aged = rolled = defaulted
    if days:
        labels = {key: getattr(left, key) for key in ("names", "defaulted", "auctions")}
        kept = dataclasses.replace(defaulted.same_quotes_on(later.date), **labels)
        aged = rolled = defaulted.with_inputs(kept, later)
        # Quotes that are all by date cannot roll, nor can a tenor roll onto a quoted date.
        with contextlib.suppress(DiffcdoError):
            rolled = defaulted.with_inputs(left, later)
    new = rolled.rebuilt(market.model, rolled.given if unchanged else pool, later, market.rates)
    with warnings.catch_warnings():
        # A tranche that the period's defaults use up has a P&L, whatever its price is now.
        warnings.filterwarnings("ignore", "Past defaults have used up")
        value, moved = new.checked().value, {}
    shapes = [jax.tree.map(np.shape, case.model.parameters) for case in (new, rolled)]
    if shapes[0] != shapes[1]:
        # Parameters that change shape, such as base correlations at other strikes, have no Taylor
        # expansion, so they are repriced.
        new = new.rebuilt(rolled.model, new.given, later, new.rates)
        moved["model"] = worth(value) - worth(new.value)
    outstanding = np.asarray(rolled.value.outstanding)
    moved = {k: outstanding * term for k, term in taylor_terms(rolled, new).items()} | moved
    moved = {"end": worth(value), "roll": worth(rolled.value) - worth(aged.value)} | moved
    found["time"] = running * worth(aged.value) - worth(defaulted.value)
    found["accrued"] -= running * worth(value, "accrued")
    return found | {key: running * figure for key, figure in moved.items()}
