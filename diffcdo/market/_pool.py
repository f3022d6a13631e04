"""A portfolio of credit names: hazard curves or quoted spreads, recoveries and notionals."""

import dataclasses
from typing import Any, Self, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._core.checks import as_float, concrete, require
from .._core.errors import InputError
from .._core.module import Module, unchecked
from . import _pool_checks as check
from ._arrays import as_leaf, exposure, namespace, numbers
from ._bootstrap import Pillars, merge_quotes, scale_to_index, solve_hazards
from ._dates import DateLike, Maturity, as_maturities
from ._discount import DiscountCurve, require_curve
from ._legs import curve_legs
from ._schedule import LONGEST_MATURITY

_NO_LABELS = {"names": None, "defaulted": (), "tenors": None, "quoted": None, "index_tenors": False}


def _leaf(value: Any) -> Any:
    return None if value is None else as_leaf(value)


@final
class Pool(Module):
    """The live names of a portfolio. Build it with `flat`, `from_hazards` or `from_spreads`.

    It holds `hazards`, flat up to each of `knots` and beyond the last, or else par `spreads` at
    `tenors`, which `bootstrap` turns into hazards. There is one curve if all names are alike,
    and else one a name. `recovery` and `notional` are scalars if all names share them.
    `realised_loss` and `realised_recovery` are fractions of the original notional.
    """

    size: int = eqx.field(static=True)
    recovery: Float[Array, "*name"] = eqx.field(converter=_leaf)
    notional: Float[Array, "*name"] = eqx.field(converter=_leaf)
    realised_loss: Float[Array, ""] = eqx.field(converter=_leaf, default=0.0)
    realised_recovery: Float[Array, ""] = eqx.field(converter=_leaf, default=0.0)
    knots: Float[Array, " knot"] | None = eqx.field(converter=_leaf, default=None)
    hazards: Float[Array, "curve knot"] | None = eqx.field(converter=_leaf, default=None)
    spreads: Float[Array, "curve tenor"] | None = eqx.field(converter=_leaf, default=None)
    # After a bootstrap: 1 where a curve had a quote at that tenor, else 0.
    quoted: Float[Array, "curve tenor"] | None = eqx.field(converter=_leaf, default=None)
    tenors: tuple[Maturity, ...] | None = eqx.field(static=True, default=None)
    index_tenors: bool = eqx.field(static=True, default=False)
    names: tuple[str, ...] | None = eqx.field(static=True, default=None)
    # Where the names that have defaulted stood in the original pool.
    defaulted: tuple[int, ...] = eqx.field(static=True, default=())

    def __check_init__(self) -> None:
        if (self.hazards is None) == (self.spreads is None):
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
        curves = {"knots": np.array([LONGEST_MATURITY]), "hazards": hazard[..., None]}
        return cls._assemble(curves, recovery, size, notional, names, defaulted)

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
        curves = {
            "knots": times,
            "hazards": check.by_column(hazards, times.size, "hazards", "times"),
        }
        return cls._assemble(curves, recovery, size, notional, names, defaulted)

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
    ) -> Self:
        """Par spreads `[name, tenor]`, NaN where a name has none, or `[tenor]` for all names.

        Tenors are strings, years or dates, in any order. With a valuation date, `"5Y"` is the
        standard single-name tenor, or the index tenor if all names share the curve. `defaulted`
        (flags, names or positions) have paid `recovery` already and need no spread.
        """
        tenors, spreads = as_maturities(tenors), check.checked_spreads(spreads, gaps=True)
        if len(tenors) == 1 and spreads.ndim == 1 and spreads.size > 1:
            spreads = spreads[:, None]
        spreads = check.by_column(spreads, len(tenors), "spreads", "tenors")
        index = spreads.ndim == 1 and size != 1
        curves = {"spreads": spreads, "tenors": tenors, "index_tenors": index}
        pool = cls._assemble(curves, recovery, size, notional, names, defaulted)
        if (known := concrete(pool.spreads)) is not None:
            for curve in np.flatnonzero(np.isnan(known).all(axis=1)):
                raise InputError(f"There is no spread for {pool._subject(int(curve))}. Give one.")
        return pool

    @classmethod
    def _assemble(
        cls, curves: dict, recovery: Any, size: Any, notional: Any, names: Any, defaulted: Any
    ) -> Self:
        kind = "hazards" if "hazards" in curves else "spreads"
        rows, names = curves[kind], check.checked_names(names)
        recovery, notional = numbers(recovery, "A recovery"), check.checked_notional(notional)
        defaulted = () if defaulted is None else defaulted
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
        curves[kind] = rows.reshape(-1, rows.shape[-1])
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
        return np.shape(self.spreads if self.hazards is None else self.hazards)[0]  # type: ignore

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
        return _default_probability(times, *self.curves())

    def unlabelled(self) -> Self:
        """Only the numbers, so that pools with other names or tenors share compiled code."""
        if self.names is None and self.tenors is None and not self.defaulted:
            return self
        return unchecked(type(self), **vars(self) | _NO_LABELS)

    def expanded(self) -> Self:
        """The same pool with one curve for each name."""
        if self._curve_count == self.size:
            return self
        return dataclasses.replace(self, **self._rows(np.zeros(self.size, dtype=int)))

    def _rows(self, rows: np.ndarray) -> dict[str, Any]:
        tables = {"hazards": self.hazards, "spreads": self.spreads, "quoted": self.quoted}
        return {key: numbers(table)[rows] for key, table in tables.items() if table is not None}

    def scaled(self, factor: Any) -> Self:
        """The pool with its spreads, or else its hazards, times `factor`: one, or one a name."""
        factor = numbers(factor, "A factor")
        require(factor, lambda f: (f >= 0) & (f < np.inf), "A factor is {}. Give 0 or more.")
        check.agreed_size(self.size, factor=factor.shape)
        pool = self.expanded() if factor.ndim else self
        kind = "spreads" if self.hazards is None else "hazards"
        scaled = numbers(getattr(pool, kind)) * factor.reshape(-1, 1)
        return dataclasses.replace(pool, **{kind: scaled})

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
        """The same names quoted at other spreads, `[curve, tenor]`, for the same tenors."""
        spreads = check.checked_spreads(spreads, gaps=True)
        if spreads.ndim < 2 and (self._curve_count == 1 or spreads.size == self._curve_count):
            spreads = spreads.reshape(self._curve_count, -1)
        if spreads.ndim != 2 or len(spreads) != self._curve_count:
            raise InputError(f"Give a row of spreads for each of the {self._curve_count} curves.")
        return dataclasses.replace(self, spreads=spreads, knots=None, hazards=None, quoted=None)

    def pillars(self, *, date: DateLike | None = None, convention: str | None = None) -> Pillars:
        """The quoted contracts as arrays, for `bootstrap_on`."""
        if self.tenors is None:
            raise InputError("The pool has no quoted tenors. Give the tenors that you want.")
        return Pillars.build(self.tenors, date=date, convention=convention, index=self.index_tenors)

    def bootstrap(
        self, rates: DiscountCurve, *, date: DateLike | None = None, convention: str | None = None
    ) -> Self:
        """The pool with the hazards that reprice its spreads; itself if it has hazards already.

        Differentiable to any order. A curve without a solution raises `NoSolutionError`, or is
        NaN under `jit`, `grad` or `vmap`.
        """
        if self.spreads is None:
            return self
        return self.bootstrap_on(self.pillars(date=date, convention=convention), rates)

    def bootstrap_on(self, pillars: Pillars, rates: DiscountCurve) -> Self:
        """`bootstrap` with the dates resolved already, so that they too may be traced."""
        if self.spreads is None:
            return self
        require_curve(rates)
        spreads = numbers(self.spreads)
        check.by_column(spreads, pillars.order.size, "spreads", "tenors")
        hazards, status = solve_hazards(pillars, self.spreads, self.recovery, rates)
        check.require_solved(status, pillars, self.tenors, spreads, self._subject)
        quoted = self.tenors and 1.0 - namespace(spreads).isnan(spreads)
        return dataclasses.replace(
            self, knots=pillars.knots, hazards=hazards, spreads=None, quoted=quoted
        )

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
        return _par_spreads(*legs, pool.recovery, pool.quoted if tenors is None else None)

    def match_index(
        self,
        spreads: Any,
        maturities: Any,
        rates: DiscountCurve,
        *,
        date: DateLike | None = None,
        convention: str | None = None,
    ) -> Self:
        """The pool whose index has these par spreads: the index basis adjustment.

        All hazards are scaled by one factor up to the first maturity, by another from there to
        the second, and so on. A quoted pool counts as quoted at the index maturities too.
        """
        maturities, spreads = as_maturities(maturities), check.checked_spreads(spreads)
        if spreads.ndim > 1 or spreads.size != len(maturities):
            raise InputError(f"Give one index spread for each of the {len(maturities)} maturities.")
        pillars = Pillars.build(maturities, date=date, convention=convention)
        convention = pillars.schedule.convention
        pool = self.bootstrap(rates, date=date, convention=convention)
        matched = pool.match_index_on(pillars, spreads.reshape(-1), rates, maturities=maturities)
        if pool.quoted is None:
            return matched
        own = pool.pillars(date=date, convention=convention)
        tenors, quoted = merge_quotes(own, pool.tenors, pool.quoted, pillars, maturities, date)
        return dataclasses.replace(
            matched, tenors=tenors, quoted=quoted, index_tenors=pool.index_tenors
        )

    def match_index_on(
        self, pillars: Pillars, spreads: Any, rates: DiscountCurve, *, maturities: Any = None
    ) -> Self:
        """`match_index` for a pool of hazards, with the index's dates resolved already.

        `maturities` only label an error.
        """
        require_curve(rates)
        ends = numbers(self.curves()[0]), numbers(pillars.knots)
        knots = np.union1d(*ends) if namespace(*ends) is np else jnp.sort(jnp.concatenate(ends))
        hazards, status = scale_to_index(
            pillars,
            as_float(spreads),
            self.curves(),
            knots,
            self.recovery,
            self.curve_weights,
            rates,
        )
        check.require_solved(status, pillars, maturities, spreads, lambda _: "the index")
        return dataclasses.replace(
            self, knots=knots, hazards=hazards, tenors=None, quoted=None, index_tenors=False
        )


@jax.jit
def _default_probability(times: Array, knots: Array, hazards: Array) -> Array:
    return -jnp.expm1(-exposure(times, knots) @ hazards.T)


@jax.jit
def _par_spreads(protection: Array, annuity: Array, recovery: Array, quoted: Array | None) -> Array:
    spreads = (1 - recovery).reshape(-1, 1) * (protection / annuity).T
    return spreads if quoted is None else jnp.where(quoted > 0, spreads, jnp.nan)
