"""A portfolio of credit names: hazard curves or quotes, recoveries and notionals."""

import dataclasses
from collections.abc import Sequence
from typing import Any, Self, final

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float

from .._core.checks import as_float, concrete, require
from .._core.errors import InputError
from .._core.module import Module, unchecked
from . import _pool_checks as check
from ._arrays import maybe_leaf, namespace, numbers, times_rows
from ._bootstrap import Pillars, merge_quotes, solve_hazards
from ._dates import DateLike, Maturity, as_maturities
from ._discount import DiscountCurve, require_curve
from ._index_basis import index_pairs, matched
from ._legs import curve_legs, default_probability, par_spreads
from ._quote_types import checked_types, fair_pairs, quote_fields, spread_type
from ._schedule import LONGEST_MATURITY

_NO_LABELS = {"names": None, "defaulted": (), "tenors": None, "quoted": None, "index_tenors": False}
_PAR = {"coupon": None, "quote_type": "par"}
_NO_QUOTES = {"spreads": None, "upfronts": None, "spread_multiple": None}
_BY_CURVE = ("hazards", "quoted", "coupon", *_NO_QUOTES)


@final
class Pool(Module):
    """The live names of a portfolio. Build it with `flat`, `from_hazards` or `from_spreads`.

    It holds `hazards`, flat up to each of `knots` and beyond the last, or else quotes at `tenors`,
    which `bootstrap` turns into hazards. Par and conventional spreads are in `spreads`; points
    and prices are in `upfronts`; `quote_type` says which were given. There is one curve if all
    names are alike, and else one a name. `recovery` and `notional` are scalars if all share them.
    `realised_loss` and `realised_recovery` are fractions of the original notional.
    """

    size: int = eqx.field(static=True)
    recovery: Float[Array, "*name"] = eqx.field(converter=maybe_leaf)
    notional: Float[Array, "*name"] = eqx.field(converter=maybe_leaf)
    realised_loss: Float[Array, ""] = eqx.field(converter=maybe_leaf, default=0.0)
    realised_recovery: Float[Array, ""] = eqx.field(converter=maybe_leaf, default=0.0)
    knots: Float[Array, " knot"] | None = eqx.field(converter=maybe_leaf, default=None)
    hazards: Float[Array, "curve knot"] | None = eqx.field(converter=maybe_leaf, default=None)
    spreads: Float[Array, "curve tenor"] | None = eqx.field(converter=maybe_leaf, default=None)
    # After a bootstrap: 1 where a curve had a quote at that tenor, else 0.
    quoted: Float[Array, "curve tenor"] | None = eqx.field(converter=maybe_leaf, default=None)
    tenors: tuple[Maturity, ...] | None = eqx.field(static=True, default=None)
    index_tenors: bool = eqx.field(static=True, default=False)
    names: tuple[str, ...] | None = eqx.field(static=True, default=None)
    # Where the names that have defaulted stood in the original pool.
    defaulted: tuple[int, ...] = eqx.field(static=True, default=())
    quote_type: str = eqx.field(static=True, default="par")
    # The coupon of each curve's quotes, or NaN where they are par spreads.
    coupon: Float[Array, " curve"] | None = eqx.field(converter=maybe_leaf, default=None)
    upfronts: Float[Array, "curve tenor"] | None = eqx.field(converter=maybe_leaf, default=None)
    # What `scaled` did to the spreads behind `upfronts`, which are unknown until rates are given.
    spread_multiple: Float[Array, " curve"] | None = eqx.field(converter=maybe_leaf, default=None)

    def __check_init__(self) -> None:
        if (self.hazards is None) == (self.spreads is None and self.upfronts is None):
            raise InputError("Build a pool with Pool.flat, Pool.from_hazards or Pool.from_spreads.")

    @classmethod
    def flat(
        cls,
        hazard: Any,
        recovery: Any = 0.4,
        size: int | None = None,
        *,
        notional: Any = 1.0,
        names: Any = None,
        defaulted: Any = (),
    ) -> Self:
        """Constant hazards: one for `size` equal names (125 by default), or one for each name."""
        hazard = check.checked_hazards(hazard)
        check.agreed_size(size, hazard=hazard.shape)
        curves = {"knots": np.array([LONGEST_MATURITY]), "hazards": hazard.reshape(-1, 1)}
        return cls._assemble(curves, hazard[..., None], recovery, size, notional, names, defaulted)

    @classmethod
    def from_hazards(
        cls,
        times: Any,
        hazards: Any,
        recovery: Any = 0.4,
        size: int | None = None,
        *,
        notional: Any = 1.0,
        names: Any = None,
        defaulted: Any = (),
    ) -> Self:
        """Hazards `[name, knot]`, or `[knot]` for all names, each flat up to its time in years."""
        times, hazards = numbers(times, "A time").reshape(-1), check.checked_hazards(hazards)
        message = "The times of a hazard curve must be positive and rise, and {} does not."
        require(times, lambda t: (np.diff(t, prepend=0) > 0) & (t < np.inf), message)
        hazards = check.by_column(hazards, times.size, "hazards", "times")
        curves = {"knots": times, "hazards": hazards.reshape(-1, times.size)}
        return cls._assemble(curves, hazards, recovery, size, notional, names, defaulted)

    @classmethod
    def from_spreads(
        cls,
        spreads: Any,
        tenors: Any,
        recovery: Any = 0.4,
        *,
        size: int | None = None,
        notional: Any = 1.0,
        names: Any = None,
        defaulted: Any = (),
        quote_type: str | Sequence[str] = "par",
        coupon: Any = None,
    ) -> Self:
        """Names that are quoted at some tenors, in spreads, points upfront or prices.

        Args:
            spreads: The quotes as decimals, `[name, tenor]` with NaN where a name has none, or
                `[tenor]` for all names. 90bp is 0.009, 12.4 points 0.124, a price of 108.4 1.084.
            tenors: Strings, years or dates, in any order. With a valuation date, `"5Y"` is the
                standard single-name tenor, or the index tenor if all names share the curve.
            recovery: A share of the notional, for all names or for each.
            size: The number of names that share one curve; 125 by default.
            notional: In any one currency, for all names or for each.
            names: A label for each name.
            defaulted: Flags, names or positions of those that have paid `recovery` already.
            quote_type: `"par"`, `"conventional"`, `"upfront"` or `"price"`, for all or for each.
            coupon: The contracts' coupon, a decimal a year, for all names or for each. Every
                type but par spreads needs it.

        Returns:
            A pool that pricing bootstraps, at the rates and on the date of the trade.
        """
        tenors, quotes = as_maturities(tenors), numbers(spreads, "A spread")
        if len(tenors) == 1 and quotes.ndim == 1 and quotes.size > 1:
            quotes = quotes[:, None]
        quotes = check.by_column(quotes, len(tenors), "spreads", "tenors")
        types, index = checked_types(quote_type), quotes.ndim == 1 and size != 1
        if by_name := types.shape or np.shape(coupon):
            shapes = {"quote_type": types.shape, "coupon": np.shape(coupon)}
            check.agreed_size(size, spreads=quotes.shape[:-1], **shapes)
            quotes = quotes + np.zeros((*by_name, 1))
        curves = quote_fields(quotes.reshape(-1, len(tenors)), types, coupon, gaps=True)
        curves |= {"tenors": tenors, "index_tenors": index}
        pool = cls._assemble(curves, quotes, recovery, size, notional, names, defaulted)
        if (known := concrete(pool._is_quoted)) is not None:
            for curve in np.flatnonzero(~known.any(axis=1)):
                raise InputError(f"There is no spread for {pool._subject(int(curve))}. Give one.")
        return pool

    @classmethod
    def _assemble(
        cls, curves: dict, rows: Any, recovery: Any, size: Any, notional: Any, names: Any, gone: Any
    ) -> Self:
        """`rows` are the curves as they were given, with or without an axis of names."""
        kind, names = "hazards" if "hazards" in curves else "spreads", check.checked_names(names)
        recovery, notional = numbers(recovery, "A recovery"), check.checked_notional(notional)
        defaulted = () if gone is None else gone
        size = check.agreed_size(
            size,
            **{kind: rows.shape[:-1]},
            recovery=recovery.shape,
            notional=notional.shape,
            names=() if names is None else (len(names),),
            defaulted=np.shape(defaulted) if check.is_mask(defaulted) else (),
        )
        gone = check.positions_of(defaulted, names, size)
        check.checked_recovery(recovery, realised=np.isin(np.arange(size), gone))
        pool = cls(size, check.shared(recovery), check.shared(notional), names=names, **curves)
        pool = pool.after_default(gone)
        return pool.expanded() if pool.recovery.ndim or pool.notional.ndim else pool

    @property
    def weights(self) -> Float[Array, " name"]:
        """Each live name's share of the live notional."""
        notional = numbers(self.notional)
        if not notional.ndim:
            return as_float(np.full(self.size, 1 / self.size))
        return as_float(notional / notional.sum())

    @property
    def curve_weights(self) -> Float[Array, " curve"]:
        return as_float(np.ones(1)) if self._curve_count == 1 else self.weights

    @property
    def positions(self) -> list[int]:
        """Where each live name stood in the original pool."""
        return np.delete(np.arange(self.size + len(self.defaulted)), list(self.defaulted)).tolist()

    @property
    def _curve_count(self) -> int:
        return next(len(t) for t in (self.hazards, self.spreads, self.upfronts) if t is not None)

    @property
    def _is_quoted(self) -> Any:
        tables = [numbers(table) for table in (self.spreads, self.upfronts) if table is not None]
        xp = namespace(*tables)
        return ~xp.isnan(xp.stack(tables)).all(axis=0)

    def _subject(self, curve: int) -> str:
        if self._curve_count == 1 and (self.size > 1 or self.names is None):
            return "the pool"
        return check.name_label(self.names, curve if self.names else self.positions[curve])

    def curves(self) -> tuple[Float[Array, " knot"], Float[Array, "curve knot"]]:
        """The knots and the hazards."""
        if self.knots is None or self.hazards is None:
            raise InputError("The pool holds spreads, not hazards yet. Call pool.bootstrap(rates).")
        return self.knots, self.hazards

    def default_probability(self, times: Any) -> Float[Array, "date curve"]:
        """The chance that each curve's name has defaulted by each of `times`, in years."""
        times = as_float(times, "A time")
        require(times, lambda t: t >= 0, "A time is {}. Give years from the valuation date on.")
        return default_probability(times, *self.curves())

    def unlabelled(self) -> Self:
        """Only the numbers, so that pools with other names or tenors share compiled code."""
        if self.names is self.tenors is self.coupon is None and not self.defaulted:
            return self
        labels = _NO_LABELS if self.hazards is None else _NO_LABELS | _PAR
        return unchecked(type(self), **vars(self) | labels)

    def expanded(self) -> Self:
        """The same pool with one curve for each name."""
        if self._curve_count == self.size:
            return self
        return dataclasses.replace(self, **self._rows(np.zeros(self.size, dtype=int)))

    def _rows(self, rows: np.ndarray) -> dict[str, Any]:
        tables = {key: getattr(self, key) for key in _BY_CURVE}
        return {key: numbers(table)[rows] for key, table in tables.items() if table is not None}

    def scaled(self, factor: Any) -> Self:
        """The pool with its spreads, or else its hazards, times `factor`: one, or one a name.

        Of points and prices, it is the conventional spreads that are multiplied.
        """
        factor = numbers(factor, "A factor")
        require(factor, lambda f: (f >= 0) & (f < np.inf), "A factor is {}. Give 0 or more.")
        check.agreed_size(self.size, factor=factor.shape)
        pool = self.expanded() if factor.ndim else self
        tables = {key: getattr(pool, key) for key in ("hazards", "spreads")}
        scaled = {k: times_rows(t, factor) for k, t in tables.items() if t is not None}
        if pool.upfronts is not None:
            ones, earlier = np.ones(pool._curve_count), pool.spread_multiple
            scaled["spread_multiple"] = factor * (ones if earlier is None else numbers(earlier))
        return dataclasses.replace(pool, **scaled)

    def after_default(self, which: Any, recovery: Any = None) -> Self:
        """The pool once these live names (or positions) have defaulted and paid `recovery`.

        Without `recovery`, each pays its assumed recovery.
        """
        gone = np.array(check.positions_of(which, self.names, self.size), dtype=int)
        if not gone.size:
            return self
        live = np.delete(np.arange(self.size), gone)
        if not live.size:
            raise InputError("Every name has defaulted, so nothing is left to price.")

        def of(values: Any, rows: np.ndarray) -> Any:
            return check.shared(numbers(values)[rows]) if values.ndim else numbers(values)

        paid = of(self.recovery, gone) if recovery is None else recovery
        paid = check.checked_recovery(paid, realised=True)
        check.agreed_size(gone.size, recovery=paid.shape)
        loss, recovered = numbers(self.realised_loss), numbers(self.realised_recovery)
        shares = (1 - loss - recovered) * numbers(self.weights)[gone]
        return dataclasses.replace(
            self,
            size=live.size,
            recovery=of(self.recovery, live),
            notional=of(self.notional, live),
            realised_loss=loss + (shares * (1 - paid)).sum(),
            realised_recovery=recovered + (shares * paid).sum(),
            names=self.names and tuple(self.names[i] for i in live),
            defaulted=tuple(sorted([*self.defaulted, *np.take(self.positions, gone).tolist()])),
            **(self._rows(live) if self._curve_count > 1 else {}),
        )

    def with_spreads(self, spreads: Any) -> Self:
        """The same names quoted at other spreads, `[curve, tenor]`, for the same tenors.

        They are par spreads if the pool was quoted so, and else conventional spreads.
        """
        spreads = check.checked_spreads(spreads, gaps=True)
        if spreads.ndim < 2 and (self._curve_count == 1 or spreads.size == self._curve_count):
            spreads = spreads.reshape(self._curve_count, -1)
        if spreads.ndim != 2 or len(spreads) != self._curve_count:
            raise InputError(f"Give a row of spreads for each of the {self._curve_count} curves.")
        quotes = _NO_QUOTES | {"spreads": spreads, "quote_type": spread_type(self.quote_type)}
        return dataclasses.replace(self, knots=None, hazards=None, quoted=None, **quotes)

    def pillars(self, *, date: DateLike | None = None, convention: str | None = None) -> Pillars:
        """The quoted contracts as arrays, for `bootstrap_on`."""
        if self.tenors is None:
            raise InputError("The pool has no quoted tenors. Give the tenors that you want.")
        return Pillars.build(self.tenors, date=date, convention=convention, index=self.index_tenors)

    def bootstrap(
        self, rates: DiscountCurve, *, date: DateLike | None = None, convention: str | None = None
    ) -> Self:
        """The pool with the hazards that reprice its quotes; itself if it has hazards already.

        Differentiable to any order. A curve without a solution raises `NoSolutionError`, or is
        NaN under `jit`, `grad` or `vmap`.
        """
        if self.hazards is not None:
            return self
        return self.bootstrap_on(self.pillars(date=date, convention=convention), rates)

    def bootstrap_on(self, pillars: Pillars, rates: DiscountCurve) -> Self:
        """`bootstrap` with the dates resolved already, so that they too may be traced."""
        if self.hazards is not None:
            return self
        require_curve(rates)
        tables, quotes = (self.spreads, self.upfronts), (self.spreads, None)
        quoted = check.by_column(self._is_quoted, pillars.order.size, "spreads", "tenors")
        if self.coupon is not None:
            terms = self.coupon, self.spread_multiple, self.recovery
            quotes = fair_pairs(pillars.schedule, *tables, *terms, rates)
        hazards, status = solve_hazards(pillars, quotes, self.recovery, rates)
        check.require_solved(status, pillars, self.tenors, *tables, self._subject)
        labels = _NO_QUOTES | {"quoted": self.tenors and 1.0 * quoted}
        return dataclasses.replace(self, knots=pillars.knots, hazards=hazards, **labels)

    def par_spreads(
        self,
        rates: DiscountCurve,
        tenors: Any = None,
        *,
        date: DateLike | None = None,
        convention: str | None = None,
    ) -> Float[Array, "curve tenor"]:
        """Each curve's par spreads at `tenors`, or at those it was quoted at (NaN in the gaps)."""
        require_curve(rates)
        asked = self
        if tenors is not None:
            index = self.index_tenors or self._curve_count < self.size
            asked = dataclasses.replace(self, tenors=as_maturities(tenors), index_tenors=index)
        schedule = asked.pillars(date=date, convention=convention).schedule
        pool = self.bootstrap(rates, date=date, convention=schedule.convention)
        legs = curve_legs(schedule, *pool.curves(), rates)
        return par_spreads(*legs, pool.recovery, pool.quoted if tenors is None else None)

    def match_index(
        self,
        spreads: Any,
        maturities: Any,
        rates: DiscountCurve,
        *,
        date: DateLike | None = None,
        convention: str | None = None,
        quote_type: str | Sequence[str] = "par",
        coupon: Any = None,
        recovery: Any = None,
    ) -> Self:
        """The pool whose index trades at these levels: the index basis adjustment.

        All hazards are scaled by one factor up to the first maturity, by another from there to
        the second, and so on.

        Args:
            spreads: The index's level at each maturity, in decimals as in `from_spreads`.
            maturities: Years, dates or standard index tenors.
            rates: The discount curve.
            date: The valuation date.
            convention: `"isda"`, `"midpoint"` or `"period-end"`; by default as for a trade.
            quote_type: The type of all levels or of each, as in `from_spreads`.
            coupon: The index's coupon, a decimal a year, which every type but par spreads needs.
            recovery: The one at which a conventional spread converts; by default the names' mean.

        Returns:
            A pool of hazards. If it was quoted, it counts as quoted at the index maturities too.
        """
        maturities = as_maturities(maturities)
        pillars = Pillars.build(maturities, date=date, convention=convention)
        if recovery is None:
            recovery = (numbers(self.weights) * numbers(self.recovery)).sum()
        pairs = index_pairs(pillars, spreads, quote_type, coupon, recovery, rates)
        convention = pillars.schedule.convention
        pool = self.bootstrap(rates, date=date, convention=convention)
        scaled = matched(pool, pillars, *pairs, rates, maturities)
        if pool.quoted is None:
            return scaled
        own = pool.pillars(date=date, convention=convention)
        tenors, quoted = merge_quotes(own, pool.tenors, pool.quoted, pillars, maturities, date)
        kept = {key: getattr(pool, key) for key in ("index_tenors", *_PAR)}
        return dataclasses.replace(scaled, tenors=tenors, quoted=quoted, **kept)

    def match_index_on(
        self, pillars: Pillars, spreads: Any, rates: DiscountCurve, *, maturities: Any = None
    ) -> Self:
        """`match_index` for hazards and par spreads, on resolved dates; `maturities` are labels."""
        return matched(self, pillars, spreads, None, rates, maturities)
