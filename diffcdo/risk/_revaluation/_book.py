"""A whole book: its tranches, index swaps and single names, each kind with its own pricer."""

import dataclasses
import functools
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple, Self, final

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from ..._core.arrays import as_leaf, namespace, numbers
from ..._core.checks import require_type
from ..._core.module import Module
from ...market import Book, DiscountCurve, Pool
from ...models import AbstractModel
from ...products import FIGURES, Pricer, PricingContext, Tranches, Valuation
from ._case import Case
from ._names import own_curves
from ._swaps import SwapCase, SwapPricer
from ._trades import Trades, as_trades, entry_upfront, held_legs

_BY_ROW = ("attach", "detach", "coupon", "years", "accrued", "outstanding", *FIGURES)


class Part(NamedTuple):
    """The distinct contracts of one kind, their rows in the book, and the name of each CDS."""

    kind: str
    contracts: Tranches
    names: tuple[str, ...] | None
    rows: np.ndarray


def split(contracts: Tranches, trades: Trades, *, merge: bool = True) -> tuple[list[Part], Any]:
    """The parts of a book, and each row's index among the parts' concatenated contracts.

    A blotter holds many trades in one contract, which `merge` prices once.
    """
    count = len(contracts)
    if not trades.is_book:
        return [Part("tranche", contracts, None, np.arange(count))], np.arange(count)
    terms = (contracts.attach, contracts.detach, contracts.coupon)
    attach, detach, coupon = map(np.asarray, terms)
    keys = list(
        zip(trades.kinds, trades.names, attach, detach, contracts.maturity, coupon, strict=True)
    )
    first = np.array([keys.index(key) for key in keys]) if merge else np.arange(count)
    parts = []
    for kind in ("tranche", "index", "cds"):
        if (rows := np.unique(first[np.array(trades.kinds) == kind])).size:
            ends = [contracts.maturity[row] for row in rows]
            dated: Any = {"date": contracts.date, "convention": contracts.convention}
            own = Tranches(attach[rows], detach[rows], ends, coupon[rows], **dated)
            names = tuple(str(trades.names[row]) for row in rows) if kind == "cds" else None
            parts.append(Part(kind, own, names, rows))
    priced = np.concatenate([part.rows for part in parts]).tolist()
    return parts, np.array([priced.index(row) for row in first])


@final
class BookPricer(Module):
    """The clean value of each position as a pure function of the model, the hazards and the rates.

    Build it outside `jit` with `plan`. Pools hold hazards, with their names in the planned order.
    Values are in money for a book, and per unit of outstanding notional for tranches.
    """

    trades: Trades
    tranches: Pricer | None
    index: SwapPricer | None
    names: SwapPricer | None
    order: Int[Array, " position"]

    @classmethod
    def plan(
        cls, model: AbstractModel, pool: Pool, book: Tranches | Book, context: PricingContext
    ) -> Self:
        """`pool` holds hazards, and has its names."""
        terms = (context.date, context.convention) if isinstance(book, Book) else (None, None)
        contracts, trades = as_trades(book, *terms)
        parts, order = split(contracts, trades)
        pricers: dict[str, Any] = {
            part.kind: context.pricer(model, pool.unlabelled(), part.contracts)
            if part.kind == "tranche"
            else SwapPricer.plan(pool, part.contracts, part.names)
            for part in parts
        }
        return cls(trades, pricers.get("tranche"), pricers.get("index"), pricers.get("cds"), order)

    def moving(self, model: AbstractModel, inputs: Iterable[str]) -> Self:
        """A pricer that stays valid while these model parameters, or "recovery", move."""
        return dataclasses.replace(
            self, tranches=self.tranches and self.tranches.moving(model, inputs)
        )

    def __call__(
        self,
        model: AbstractModel,
        pool: Pool,
        rates: DiscountCurve,
        constituents: Pool | None = None,
    ) -> Float[Array, " position"]:
        """Single names are marked on `constituents`, if they are given."""
        own = pool if constituents is None else constituents
        pairs = ((self.tranches, pool), (self.index, pool), (self.names, own))
        values = [pricer(model, on, rates) for pricer, on in pairs if pricer is not None]
        upfront = jnp.concatenate([value.upfront for value in values])[self.order]
        outstanding = jnp.concatenate([value.outstanding for value in values])[self.order]
        return self.trades.sized(upfront, outstanding)


@dataclasses.dataclass(frozen=True)
class BookCase:
    """A `Case` for each of `parts`. `contracts` has a row for each of the `trades`."""

    trades: Trades
    contracts: Tranches
    parts: Sequence[Part]
    cases: Sequence[Case]
    order: np.ndarray

    @classmethod
    def build(
        cls,
        model: AbstractModel,
        pool: Pool,
        book: Tranches | Book,
        rates: DiscountCurve,
        context: PricingContext,
        constituents: Pool | None = None,
        *,
        merge: bool = True,
    ) -> Self:
        """Raises or warns as `price` does."""
        if isinstance(book, Book):
            book = Book(held_legs(book, context.date))
        contracts, trades = as_trades(book, context.date, context.convention)
        require_type(pool, Pool, "pool", "diffcdo.Pool.flat(hazard=0.015)")
        parts, order = split(contracts, trades, merge=merge)
        own, cases = own_curves(constituents, pool), []
        for kind, terms, names, _ in parts:
            if kind == "tranche":
                cases.append(Case.build(model, pool, terms, rates, context).checked())
            else:
                on = own if names else pool
                cases.append(SwapCase.build(model, on, terms, rates, context, names))
        legs = book.positions if isinstance(book, Book) else ()
        entries = [entry_upfront(leg, own, rates, cases[0].context) for leg in legs]
        if any(entry is not None for entry in entries):
            entries = [np.nan if entry is None else entry for entry in entries]
            trades = dataclasses.replace(trades, entry=namespace(*entries).array(entries))
        return cls(trades, contracts, parts, cases, order)

    def replicate(self, number: Any) -> Self:
        return dataclasses.replace(self, cases=[case.replicate(number) for case in self.cases])

    def joined(self, figures: Sequence[Any]) -> Any:
        """Each case's figures `[contract, ...]`, as figures `[row, ...]`."""
        if not self.trades.is_book:
            return figures[0]

        def rows(*leaves: Any) -> Any:
            return namespace(*leaves).concatenate(list(map(numbers, leaves)))[self.order]

        return jax.tree.map(rows, *figures)

    def sized(self, figures: Sequence[Any]) -> Any:
        """`joined`, from per unit of outstanding notional to money if this is a book."""
        outstanding = self.joined([case.value.outstanding for case in self.cases])
        return jax.tree.map(
            lambda x: as_leaf(self.trades.sized(x, outstanding)), self.joined(figures)
        )

    @functools.cached_property
    def value(self) -> Valuation:
        """Each row's valuation, per unit notional. Loss curves are on the first part's dates."""
        first, *others = self.cases
        if not self.trades.is_book:
            return first.value

        def fields(owners: Sequence[Any], keys: Sequence[str]) -> dict[str, Any]:
            found = self.joined([{key: getattr(each, key) for key in keys} for each in owners])
            return jax.tree.map(as_leaf, found)

        found = fields([case.value for case in self.cases], _BY_ROW)
        swaps: list[Any] = others
        losses = [case.expected_loss(first.pricer.schedule) for case in swaps]
        found["expected_loss_curve"] = as_leaf(
            self.joined([first.value.expected_loss_curve, *losses])
        )
        if (errors := first.value.standard_error) is not None:
            exact = [jax.tree.map(lambda x: 0 * numbers(x), case.value) for case in others]
            points = {key: found[key] for key in ("attach", "detach")}
            noise = fields([errors, *exact], FIGURES)
            found["standard_error"] = dataclasses.replace(errors, **noise, **points)
        return dataclasses.replace(first.value, **found)
