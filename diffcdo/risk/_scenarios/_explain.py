"""The explanation of a change in value between two markets."""

import dataclasses
import numbers
from types import SimpleNamespace
from typing import Any, final

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._core.checks import concrete, require_type
from ..._core.compiling import program
from ..._core.errors import InputError, NoSolutionError
from ..._core.replicates import errors_in
from ..._core.settings import DEFAULT_SETTINGS, Settings
from ..._core.tables import Table
from ...engines import AbstractEngine, replicated
from ...market import Book, DiscountCurve, Pillars, Pool, same_contracts
from ...market.dates import DateLike
from ...models import AbstractModel, recovery_words
from ...products import Pricer, PricingContext, Tranches
from .._revaluation import (
    AbstractRiskTable,
    Case,
    Trades,
    as_trades,
    days_later,
    default_gain,
    mapped,
    taylor,
)


@final
@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Explanation(AbstractRiskTable):
    """The `total` gain, losses paid included, as `terms` by cause plus a `residual`.

    Gains are the buyer's per unit of the notional first outstanding; for a book, in money.
    Premium is not counted.

    Attributes:
        terms: The gain from each cause.
        total: The change in clean value, plus the losses paid.
        trades: The label and size of each row.
        replicates: The same figures on independent shares of a simulation's paths.
    """

    terms: dict[str, Float[np.ndarray, " tranche"]]
    total: Float[np.ndarray, " tranche"]
    trades: Trades
    replicates: "tuple[Explanation, ...]" = ()

    @property
    def standard_error(self) -> SimpleNamespace | None:
        """That of each figure, under its name, from a simulation's `replicates`; else None."""
        return errors_in(self.replicates, "terms", "residual", "total")

    @property
    def residual(self) -> Float[np.ndarray, " tranche"]:
        """What the terms leave unexplained, which is of third order in the moves."""
        return self.total - sum(self.terms.values())

    def _unit(self, key: str) -> str:
        return self.trades.unit

    def _table(self) -> Table:
        rows = {**self.terms, "residual": self.residual, "total": self.total}
        gains = np.stack(list(rows.values()), axis=1)
        return self.trades.table("Change in value", "cause", list(rows), gains)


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
    date: DateLike | None = None,
    convention: str | None = None,
    engine: AbstractEngine | str | None = None,
    settings: Settings = DEFAULT_SETTINGS,
) -> Explanation:
    """Split the change in value from one market to a new one, `days` later, by its causes.

    Defaults and then time are repriced in the old market. From there the moves in spreads, each
    parameter, recovery and rates are explained by their first and second derivatives, so the
    residual is of third order.

    Args:
        model: The model of default dependence.
        pool: The names, as quotes or as hazards.
        tranches: Tranches, or a book of positions.
        rates: The discount curve.
        new_model, new_pool, new_rates: The new market; each is by default the old one.
        days: The calendar days between the two markets.
        date: A book's valuation date.
        convention: A book's leg convention: "isda", "midpoint" or "period-end".
        engine: How losses are computed; by default the fastest exact engine for the pool.
        settings: The resolution of the numerics.

    Returns:
        The gain of each trade from each cause.
    """
    tranches, trades = as_trades(tranches, date, convention)
    old = Case.build(model, pool, tranches, rates, PricingContext(engine, settings)).checked()
    if concrete(old.value.upfront) is None:
        raise InputError("explain builds a table, which JAX cannot trace. Call it outside jit.")
    later = _later(tranches, days)
    new_model = model if new_model is None else new_model
    new_pool = old.given if new_pool is None else new_pool
    new_rates = rates if new_rates is None else new_rates
    new = Case.build(new_model, new_pool, later, new_rates, old.context).checked()
    if jax.tree.structure(new_model.recovery_rule) != jax.tree.structure(model.recovery_rule) and (
        new_model.name.partition("+")[0] == model.name.partition("+")[0]
    ):
        raise InputError(
            f"The new model has {recovery_words(new_model)}, and the old one "
            f"{recovery_words(model)}. Give both the same rule and settings."
        )
    if jax.tree.structure(new_model) != jax.tree.structure(model) or any(
        value.shape != new_model.parameters[name].shape for name, value in model.parameters.items()
    ):
        raise InputError(f"{new_model} is not {model} with other values. Give the same model.")

    def replicate(number: int) -> Explanation:
        return _explained(old.replicate(number), new.replicate(number), trades, days)

    whole = _explained(old, new, trades, days)
    return dataclasses.replace(whole, replicates=replicated(replicate, engine, model))


def _explained(old: Case, new: Case, trades: Trades, days: int) -> Explanation:
    survivors = _survivors(old.given, new.given)
    defaulted = old if survivors is old.given else old.with_inputs(survivors)
    aged = defaulted.with_inputs(survivors, new.tranches) if days else defaulted

    def gain(case: Case) -> np.ndarray:
        lost = (old.pool.realised_loss, case.pool.realised_loss)
        return default_gain(old.value, case.value, *lost)

    before, after = (np.asarray(case.value.outstanding) for case in (old, aged))
    left = after / np.where(before > 0, before, np.inf)
    terms = {"defaults": gain(defaulted), "time": gain(aged) - gain(defaulted)}
    terms |= {cause: left * term for cause, term in _taylor_terms(aged, new).items()}
    if not np.isfinite(list(terms.values())).all():
        raise NoSolutionError(
            f"{old.model} has no finite derivatives here. Move it off its bounds."
        )
    *sized, total = (
        np.asarray(trades.sized(x, old.value.outstanding)) for x in (*terms.values(), gain(new))
    )
    return Explanation(dict(zip(terms, sized, strict=True)), total, trades)


def _later(tranches: Tranches, days: Any) -> Tranches:
    if not isinstance(days, numbers.Integral) or not 0 <= int(days) <= 20_000:
        raise InputError(f"days is {days!r}. Give a whole number of days, from 0.")
    later, running = days_later(tranches, int(days))
    if later is None or not running.all():
        raise InputError(f"A tranche has matured {days} days later. Leave it out.")
    return later


def _survivors(old: Pool, new: Pool) -> Pool:
    """The old pool after the defaults that the new one has seen, at the recoveries they paid."""
    require_type(new, Pool, "new_pool", "pool.scaled(1.1)")
    gone = [at for at, position in enumerate(old.positions) if position in new.defaulted]
    left = old.after_default(gone)
    lost = (float(pool.realised_loss + pool.realised_recovery) for pool in (left, new))
    same = (
        left.positions == new.positions
        and (None in (left.names, new.names) or left.names == new.names)
        and np.allclose(left.weights, new.weights, rtol=1e-9, atol=0)
        and np.isclose(*lost, rtol=0, atol=1e-12)
    )
    if not same:
        raise InputError(
            "The two pools have different names or notionals. Give the same names in the same "
            "order, and mark those that have defaulted since."
        )
    if not gone and float(old.realised_loss) == float(new.realised_loss):
        return old
    return dataclasses.replace(
        left, realised_loss=new.realised_loss, realised_recovery=new.realised_recovery
    )


def _taylor_terms(start: Case, end: Case) -> dict[str, np.ndarray]:
    pools, pillars = _comparable_pools(start, end)
    knots = np.union1d(start.rates.knots, end.rates.knots)
    curves = [
        DiscountCurve(knots, _on_knots(case.rates.forwards, case.rates.knots, knots))
        for case in (start, end)
    ]
    causes = ["spreads", *start.model.parameters, "recovery", "rates"]
    old, new = (
        {**start.model.parameters, "recovery": pools[0].recovery},
        {**end.model.parameters, "recovery": pools[1].recovery},
    )
    # Wide enough for either pool: equal recoveries may have come to differ, and equal names too.
    hazards = start.context.hazards(pools[0], curves[0])
    pricer = start.context.pricer(start.model, hazards, start.tranches)
    pricer = pricer.moving(start.model, [k for k in old if not np.array_equal(old[k], new[k])])
    ends = zip((start.model, end.model), map(Pool.unlabelled, pools), curves, strict=True)
    slopes, curvatures = map(np.asarray, _derivatives(pricer, pillars, *ends))
    first = dict(zip(causes, slopes, strict=False))
    second = {
        "spread gamma": curvatures[0] / 2,
        "other second order": (curvatures[-1] - curvatures[0]) / 2,
    }
    return first | second


def _comparable_pools(start: Case, end: Case) -> tuple[list[Pool], Pillars | None]:
    """Both pools in one shape: as spreads if they have the same quotes, and else as hazards."""
    pools = [start.given, end.given]
    if start.curves != end.curves:
        pools = [pool.expanded() for pool in pools]
    if any(pool.recovery.ndim for pool in pools):
        pools = [
            dataclasses.replace(p, recovery=np.broadcast_to(p.recovery, p.size)) for p in pools
        ]
    if same_contracts(*pools):
        return pools, start.pillars(pools[0])
    pools = [c.context.hazards(p, c.rates) for p, c in zip(pools, (start, end), strict=True)]
    knots = np.union1d(*(pool.curves()[0] for pool in pools))
    return [
        dataclasses.replace(
            p.unlabelled(), knots=knots, hazards=_on_knots(p.hazards, p.knots, knots)
        )
        for p in pools
    ], None


def _on_knots(levels: Any, own: Any, knots: np.ndarray) -> np.ndarray:
    """Piecewise-flat levels, on knots that include their `own`."""
    return np.asarray(levels)[..., np.searchsorted(np.asarray(own)[:-1], knots)]


Inputs = tuple[AbstractModel, Pool, DiscountCurve]


@program("the explanation")
def _derivatives(
    pricer: Pricer, pillars: Pillars | None, start: Inputs, end: Inputs
) -> tuple[Float[Array, "direction tranche"], Float[Array, "direction tranche"]]:
    """The first two derivatives toward `end`: of each cause alone, and last of all together."""
    (model, pool, rates), (new_model, new_pool, new_rates) = start, end
    kind = "hazards" if pillars is None else "spreads"

    def between(old: Any, new: Any, share: Array) -> Array:
        return old + share * jnp.nan_to_num(new - old)

    def upfront(shares: Array) -> Array:
        parameters = {
            name: between(value, new_model.parameters[name], shares[1 + at])
            for at, (name, value) in enumerate(model.parameters.items())
        }
        levels = {kind: between(getattr(pool, kind), getattr(new_pool, kind), shares[0])}
        recovery = between(pool.recovery, new_pool.recovery, shares[-2])
        moved = dataclasses.replace(pool, recovery=recovery, **levels)
        curve = DiscountCurve(rates.knots, between(rates.forwards, new_rates.forwards, shares[-1]))
        moved = moved if pillars is None else moved.bootstrap_on(pillars, curve)
        return pricer(model.replace(**parameters), moved, curve).upfront

    count = len(model.parameters) + 3
    directions = np.vstack([np.eye(count), np.ones(count)])
    return mapped(lambda d: taylor(lambda e: upfront(e * d))[1:], directions, 1)
