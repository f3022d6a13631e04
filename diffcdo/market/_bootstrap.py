"""Hazard curves from quotes, shortest maturity first and all names at once."""

import dataclasses
import datetime as dt
import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Self, final

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from .._core.arrays import namespace, numbers
from .._core.chain import chain_slopes, implicit_chain
from .._core.checks import as_float, concrete
from .._core.compiling import is_rehearsal, program
from .._core.errors import InputError, NoSolutionError
from .._core.internals import is_staging, is_traced, on_device
from .._core.module import Module, changed
from .._core.roots import increasing_root
from .._core.sizes import rounded_names
from ._arrays import as_index
from ._discount import DiscountCurve
from ._legs import LegGrid, LegTerms
from ._schedule import Schedule
from .dates import (
    DAY,
    Convention,
    DateLike,
    Maturity,
    as_date,
    as_maturities,
    choose_convention,
    maturity_label,
    resolve,
    years_between,
)

SOLVED, NEGATIVE, UNREACHABLE = 0, 1, 2
# A root is sought from just below 0, so that one that needs a negative hazard shows itself.
LOWEST_LEVEL, HIGHEST_LEVEL, _ROUNDING = -1e-3, 1e4, 1e-9
# Once a name has all but surely defaulted, later hazards do not move its price. A pull this
# faint toward the first guess settles them, and leaves every other root where it is.
_PULL = 1e-13
_FEW_CURVES = 32


@final
class Pillars(Module):
    """The quoted contracts of a hazard curve, as arrays: the NumPy half of a bootstrap.

    `schedule` has them in the order given, `order` sorts them, and `knots` are sorted.
    """

    schedule: Schedule
    knots: Float[Array, " tenor"]
    order: Int[Array, " tenor"]

    @staticmethod
    def build(
        tenors: Any,
        *,
        date: DateLike | None = None,
        convention: str | None = None,
        index: bool = True,
    ) -> "Pillars":
        """From years, dates, or standard tenors of an index or (`index=False`) a single name."""
        tenors, date = as_maturities(tenors), None if date is None else as_date(date)
        return _pillars(tenors, date, choose_convention(tenors, date, convention), index)

    def rounded(self) -> Self:
        return changed(self, schedule=self.schedule.rounded())

    def padded(self, count: int) -> Self:
        """The same contracts on `count` times; see `Schedule.padded`."""
        return dataclasses.replace(self, schedule=self.schedule.padded(count))


@functools.lru_cache(maxsize=256)
def _pillars(
    tenors: tuple[Maturity, ...], date: dt.date | None, convention: Convention, index: bool
) -> Pillars:
    ends = [resolve(tenor, date, convention, index=index) for tenor in tenors]
    schedule = Schedule.build(ends, date=date, convention=convention)
    knots = np.asarray(schedule.times)[np.asarray(schedule.maturity_index)]
    if schedule.rule == "isda" and date is not None:
        # A hazard holds to the day after its contract's last payment, as in QuantLib.
        paid = (schedule.calendar.following(as_date(end)) for end in ends)
        knots = np.array([years_between(date, day + DAY) for day in paid])
    order = np.argsort(knots, kind="stable")
    for i in np.flatnonzero(np.diff(knots[order]) <= 0):
        first, second = (maturity_label(tenors[j]) for j in order[i : i + 2])
        raise InputError(f"The tenors {first} and {second} end together. Keep one of them.")
    return Pillars(schedule, as_float(knots[order]), as_index(order))


def merge_quotes(
    own: Pillars, tenors: Any, quoted: Any, index: Pillars, maturities: Any, date: DateLike | None
) -> tuple[tuple[Maturity, ...], Any]:
    """The tenors and flags of curves that have gained a knot at each of the index's maturities."""
    ours, theirs = (np.asarray(p.knots)[np.argsort(np.asarray(p.order))] for p in (own, index))
    date = None if date is None else as_date(date)
    new = [m for m, knot in zip(maturities, theirs, strict=True) if knot not in ours]
    ends = [resolve(maturity, date, index.schedule.convention) for maturity in new]
    quoted = numbers(quoted)
    xp = namespace(quoted)
    quoted = xp.maximum(quoted, np.isin(ours, theirs)[None, :])
    return (*tenors, *ends), xp.pad(quoted, ((0, 0), (0, len(ends))), constant_values=1.0)


def settle(root: Array) -> tuple[Array, Array]:
    """A root with any rounding below 0 removed, but not its derivative, and its status."""
    status = jnp.where(root < 0.99 * HIGHEST_LEVEL, SOLVED, UNREACHABLE)
    status = jnp.where(root < -_ROUNDING, NEGATIVE, status)
    return root - lax.stop_gradient(jnp.minimum(root, 0.0)), status


# From levels [knot, curve], one contract's terms, its coupons and data: the buyer's value.
_Value = Callable[[Array, LegTerms, Array, Any], Array]
# Running coupons, and the upfronts that make them fair: None if they are par spreads.
Quotes = tuple[Array, Array | None]


class _Chain(NamedTuple):
    """Contracts in order of maturity, each of which one root makes fair."""

    source: Float[Array, "knot root curve"]  # 1 where a knot's level is that root
    data: Any
    links: tuple[LegTerms, Array, Array | None, Array, Array]

    @classmethod
    def build(
        cls, data: Any, terms: LegTerms, order: Array, quotes: Quotes, guesses: Array
    ) -> Self:
        """`quotes` and `guesses` are [knot, curve], and a gap has a NaN coupon."""
        spreads, upfronts = quotes
        positions, quoted = np.arange(order.size), ~jnp.isnan(spreads)
        spreads, guesses = jnp.where(quoted, spreads, 0.0), jnp.where(quoted, guesses, 0.0)
        # Each knot takes the level of the next quoted contract, or else of the last.
        ahead = (positions[None, :] >= positions[:, None])[..., None]
        distance = np.abs(positions[None, :] - positions[:, None])[..., None] + order.size * ~ahead
        distance = jnp.where(quoted[None], distance, 2 * order.size)
        source = quoted[None] & (distance == distance.min(axis=1, keepdims=True))
        contracts = jax.tree.map(lambda rows: rows[order], terms)
        links = (contracts, spreads, upfronts, lax.stop_gradient(guesses), quoted.astype(float))
        return cls(source.astype(float), data, links)

    def levels(self, roots: Float[Array, "root curve"]) -> Float[Array, "knot curve"]:
        return jnp.sum(self.source * roots[None], axis=1)


def _residual(value: _Value, root: Array, levels: Array, data: Any, link: Any) -> Array:
    contract, spread, upfront, guess, live = link
    worth = value(levels, contract, spread, data)
    return live * (worth if upfront is None else worth - upfront) + _PULL * (root - guess)


def _residuals(value: _Value, roots: Array, chain: _Chain) -> Array:
    each = jax.vmap(functools.partial(_residual, value), (0, None, None, 0))
    return each(roots, chain.levels(roots), chain.data, chain.links)


def _solve_in_turn(
    value: _Value, chain: _Chain
) -> tuple[Float[Array, "knot curve"], Int[Array, "knot curve"]]:
    """The piecewise-flat levels at which each contract is fair, and how each solve ended.

    A curve with any failure is NaN throughout.
    """

    def trial(root: Array, args: Any) -> Array:
        levels, reach, data, link = args
        return _residual(value, root, levels + reach * root[None], data, link)

    def solve(levels: Array, step: Any) -> tuple[Array, Array]:
        reach, link = step
        bounds = jnp.asarray(LOWEST_LEVEL), jnp.asarray(HIGHEST_LEVEL)
        inputs = (levels, reach, data, link)
        root = increasing_root(trial, *bounds, inputs, guess=link[-2], tolerance=1e-8)
        return levels + reach * root[None], root

    source, data, links = lax.stop_gradient(chain)
    _, roots = lax.scan(solve, jnp.zeros_like(links[-1]), (source.swapaxes(0, 1), links))
    roots, status = settle(implicit_chain(functools.partial(_residuals, value), roots, chain))
    sound = jnp.all(status == SOLVED, axis=0) & jnp.any(links[-1] > 0, axis=0)
    return chain.levels(roots) * jnp.where(sound, 1.0, jnp.nan)[None, :], status


def _name_value(hazards: Array, contract: LegTerms, spread: Array, data: Any) -> Array:
    grid, recovery = data
    protection, annuity = grid.legs(contract, hazards)
    return (1 - recovery) * protection - spread * annuity


def solve_hazards(
    pillars: Pillars, quotes: tuple[Any, Any], recovery: Array, rates: DiscountCurve
) -> tuple[Float[Array, "curve knot"], Int[Array, "knot curve"]]:
    """The hazards at which these quotes, `[curve, tenor]`, are fair, and each solve's status."""
    if any(map(is_traced, jax.tree.leaves((pillars, quotes, recovery, rates)))) or is_staging():
        return _solve_few(pillars, quotes, recovery, rates)
    pillars, count = pillars.rounded(), len(quotes[0])
    solve = _solve_few if count <= _FEW_CURVES else _solve_many
    if not (more := (rounded_names(count) or count) - count):
        return solve(pillars, quotes, recovery, rates)
    rows = np.minimum(np.arange(count + more), count - 1)  # the last name again
    inputs = jax.tree.map(lambda t: np.asarray(t)[rows] if t.ndim else t, (quotes, recovery))
    hazards, status = map(np.asarray, solve(pillars, *inputs, rates))
    return on_device(hazards[:count].copy()), on_device(status[:, :count].copy())


def _name_chain(pillars: Pillars, quotes: Quotes, recovery: Array, rates: DiscountCurve) -> _Chain:
    grid, terms = LegGrid.build(pillars.schedule, pillars.knots, rates)
    quotes, knots = jax.tree.map(lambda t: t.T[pillars.order], quotes), pillars.knots[:, None]
    spreads, upfronts = quotes
    if upfronts is not None:
        spreads = jnp.maximum(spreads + upfronts / terms.riskless[pillars.order, None], 0.0)
    forward = jnp.diff(spreads * knots, axis=0, prepend=0.0) / jnp.diff(knots, axis=0, prepend=0.0)
    guesses = jnp.where(forward > 0.1 * spreads, forward, spreads) / (1 - recovery).reshape(1, -1)
    return _Chain.build((grid, recovery), terms, pillars.order, quotes, guesses)


def _solve_hazards(
    pillars: Pillars, quotes: Quotes, recovery: Array, rates: DiscountCurve
) -> tuple[Float[Array, "curve knot"], Int[Array, "knot curve"]]:
    hazards, status = _solve_in_turn(_name_value, _name_chain(pillars, quotes, recovery, rates))
    return hazards.T, status


_solve_few = program("the bootstrap")(_solve_hazards)
_solve_many = program("the bootstrap", thorough=True)(_solve_hazards)  # runs a quarter faster


def hazard_slopes(
    pillars: Pillars,
    inputs: Callable[[Array], tuple[Quotes, Array, DiscountCurve]],
    hazards: Float[Array, "curve knot"],
    count: int,
    along: Float[np.ndarray, " move"] | None,
) -> tuple[Float[Array, "curve knot move"], Float[Array, "curve knot"] | None]:
    """`chain_slopes` of solved `hazards`, whose quotes, recovery and rates are `inputs(moves)`."""

    def residuals(roots: Array, moves: Array) -> Array:
        return _residuals(_name_value, roots, _name_chain(pillars, *inputs(moves)))

    slopes, curvature = chain_slopes(residuals, hazards.T, count, along)
    levels = _name_chain(pillars, *inputs(jnp.zeros(count))).levels
    slopes = jax.vmap(levels, 2, 2)(slopes).swapaxes(0, 1)
    return slopes, None if curvature is None else levels(curvature).T


def _index_value(factors: Array, contract: LegTerms, spread: Array, data: Any) -> Array:
    grid, recovery, weights, hazards, interval = data
    values = _name_value(hazards * (interval @ factors), contract, spread, (grid, recovery))
    return (weights @ values)[None]


def _intervals(ends: Array, knots: Array) -> Float[Array, "end knot"]:
    """1 where the interval that ends at a knot, the last of them unbounded, holds an end."""
    return jax.nn.one_hot(jnp.sum(knots[None, :-1] < ends[:, None], axis=1), knots.size)


@program("the index basis")
def scale_to_index(
    pillars: Pillars,
    quotes: Quotes,
    curves: tuple[Array, Array],
    knots: Float[Array, " knot"],
    recovery: Array,
    weights: Float[Array, " curve"],
    rates: DiscountCurve,
) -> tuple[Float[Array, "curve knot"], Int[Array, "tenor 1"]]:
    """The curves on `knots` (theirs and the pillars'), scaled to make the index quotes fair."""
    grid, terms = LegGrid.build(pillars.schedule, knots, rates)
    hazards = _intervals(knots, curves[0]) @ curves[1].T
    interval = _intervals(knots, pillars.knots)
    quotes = jax.tree.map(lambda row: row[pillars.order, None], quotes)
    data = (grid, recovery, weights, hazards, interval)
    ones = jnp.ones_like(quotes[0])
    factors, status = _solve_in_turn(
        _index_value, _Chain.build(data, terms, pillars.order, quotes, ones)
    )
    factors += 0 * quotes[0]  # an index has no gaps: NaN in, NaN out
    return (hazards * (interval @ factors)).T, status


def require_solved(
    status: Any,
    pillars: Pillars,
    tenors: Sequence[Maturity] | None,
    spreads: Any,
    upfronts: Any,
    subject: Callable[[int], str],
) -> None:
    """Raise for the first failure in `status[knot, curve]`, unless it is traced."""
    known = concrete(status)
    if known is None or (known == SOLVED).all() or is_rehearsal():
        return
    failed = np.flatnonzero((known != SOLVED).any(axis=0))
    curve = int(failed[0])
    knot = int(np.flatnonzero(known[:, curve])[0])
    column = int(np.asarray(pillars.order)[knot])
    tenor = round(float(pillars.knots[knot]), 2) if tenors is None else tenors[column]
    spread, upfront = (
        np.nan if table is None or concrete(table) is None else np.atleast_2d(table)[curve, column]
        for table in (spreads, upfronts)
    )
    what = "spread" if upfronts is None or not np.isnan(spread) else "upfront"
    level = "" if np.isnan(spread) else f" of {1e4 * spread:g}bp"
    if not np.isnan(upfront):
        level = f" of {100 * upfront:g} points (a price of {100 - 100 * upfront:g})"
    if known[knot, curve] != NEGATIVE:
        cause = f"is higher than any hazard can give, with its recovery and any shorter {what}s"
    elif knot == 0 and what == "upfront":
        cause = "is so low for its coupon that it needs a negative hazard"
    else:
        cause = f"is so far below the shorter {what}s that it needs a negative hazard"
    others = f" {failed.size - 1} more of the names fail too." if failed.size > 1 else ""
    raise NoSolutionError(
        f"For {subject(curve)}, the {maturity_label(tenor)} {what}{level} {cause}. "
        f"Correct that quote or leave it out.{others}"
    )
