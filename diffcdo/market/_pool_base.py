"""What a pool holds, and all that can be done with it without interest rates."""

import dataclasses
from collections.abc import Iterable
from typing import Any, NamedTuple, Self, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._core.arrays import maybe_leaf, namespace, numbers
from .._core.checks import as_float, concrete, require
from .._core.errors import InputError
from .._core.module import Module, unchecked
from . import _pool_checks as check
from ._arrays import Numbers, exposure, times_rows
from .dates import Maturity

# Names of a pool: one or several labels or positions, or a flag for each.
Selection: TypeAlias = str | int | Iterable[str | int] | Array
_NO_LABELS = {"names": None, "defaulted": (), "tenors": None, "quoted": None, "index_tenors": False}
_NO_LABELS |= {"issuers": (), "auctions": ()}
PAR = {"coupon": None, "quote_type": "par"}
NO_QUOTES = {"spreads": None, "upfronts": None, "spread_multiple": None}
_BY_CURVE = ("hazards", "quoted", "coupon", *NO_QUOTES)


class Issuer(NamedTuple):
    """What a pool's file says of a name for ISDA SIMM, as it is written there."""

    name: str
    bucket: str | None = None
    qualifier: str | None = None
    tier: str | None = None
    currency: str | None = None


class AbstractPool(Module):
    """The fields of `Pool`, documented there. A base class lets the legs avoid the bootstrap."""

    size: int = eqx.field(static=True)
    recovery: Float[Array, "*name"] = eqx.field(converter=maybe_leaf)
    notional: Float[Array, "*name"] = eqx.field(converter=maybe_leaf)
    realised_loss: Float[Array, ""] = eqx.field(converter=maybe_leaf, default=0.0)
    realised_recovery: Float[Array, ""] = eqx.field(converter=maybe_leaf, default=0.0)
    knots: Float[Array, " knot"] | None = eqx.field(converter=maybe_leaf, default=None)
    hazards: Float[Array, "curve knot"] | None = eqx.field(converter=maybe_leaf, default=None)
    spreads: Float[Array, "curve tenor"] | None = eqx.field(converter=maybe_leaf, default=None)
    quoted: Float[Array, "curve tenor"] | None = eqx.field(converter=maybe_leaf, default=None)
    tenors: tuple[Maturity, ...] | None = eqx.field(static=True, default=None)
    index_tenors: bool = eqx.field(static=True, default=False)
    names: tuple[str, ...] | None = eqx.field(static=True, default=None)
    defaulted: tuple[int, ...] = eqx.field(static=True, default=())
    quote_type: str = eqx.field(static=True, default="par")
    coupon: Float[Array, " curve"] | None = eqx.field(converter=maybe_leaf, default=None)
    upfronts: Float[Array, "curve tenor"] | None = eqx.field(converter=maybe_leaf, default=None)
    spread_multiple: Float[Array, " curve"] | None = eqx.field(converter=maybe_leaf, default=None)
    issuers: tuple[Issuer, ...] = eqx.field(static=True, default=())
    auctions: tuple[tuple[str, float], ...] = eqx.field(static=True, default=())

    def __check_init__(self) -> None:
        if (self.hazards is None) == (self.spreads is None and self.upfronts is None):
            raise InputError("Build a pool with Pool.flat, Pool.from_hazards or Pool.from_spreads.")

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

    def default_probability(self, times: Numbers) -> Float[Array, "date curve"]:
        """The probability that each curve's name has defaulted by each time.

        Args:
            times: Years from the valuation date.

        Returns:
            Probabilities, `[date, curve]`.
        """
        times = as_float(times, "A time")
        require(times, lambda t: t >= 0, "A time is {}. Give years from the valuation date on.")
        return _default_probability(times, *self.curves())

    def unlabelled(self) -> Self:
        """Only the numbers, so that pools with other names or tenors share compiled code."""
        if self.names is self.tenors is self.coupon is None and not self.defaulted:
            return self
        labels = _NO_LABELS if self.hazards is None else _NO_LABELS | PAR
        return unchecked(type(self), **vars(self) | labels)

    def expanded(self) -> Self:
        """The same pool with one curve for each name."""
        if self._curve_count == self.size:
            return self
        return dataclasses.replace(self, **self._rows(np.zeros(self.size, dtype=int)))

    def _rows(self, rows: np.ndarray) -> dict[str, Any]:
        tables = {key: getattr(self, key) for key in _BY_CURVE}
        return {key: numbers(table)[rows] for key, table in tables.items() if table is not None}

    def scaled(self, factor: Numbers) -> Self:
        """Multiply the spreads, or else the hazards.

        Of points and prices, it is the conventional spreads that are multiplied.

        Args:
            factor: The multiple, for all names or for each.

        Returns:
            The same names at the new spreads or hazards.
        """
        multiple = numbers(factor, "A factor")
        require(multiple, lambda f: (f >= 0) & (f < np.inf), "A factor is {}. Give 0 or more.")
        check.agreed_size(self.size, factor=multiple.shape)
        pool = self.expanded() if multiple.ndim else self
        tables = {key: getattr(pool, key) for key in ("hazards", "spreads")}
        scaled = {k: times_rows(t, multiple) for k, t in tables.items() if t is not None}
        if pool.upfronts is not None:
            ones, earlier = np.ones(pool._curve_count), pool.spread_multiple
            scaled["spread_multiple"] = multiple * (ones if earlier is None else numbers(earlier))
        return dataclasses.replace(pool, **scaled)

    def after_default(self, which: Selection, recovery: Numbers | None = None) -> Self:
        """The pool once some names have defaulted.

        Args:
            which: The live names that default, as labels, positions or flags.
            recovery: The share of notional that they pay; by default each one's assumed recovery.

        Returns:
            The other names, with the loss and the recovery realised.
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
        auctions = list(self.auctions)
        if self.names and (known := concrete(paid)) is not None:
            each = np.broadcast_to(known, gone.size).tolist()
            auctions += zip((self.names[i] for i in gone), each, strict=True)
        return dataclasses.replace(
            self,
            auctions=tuple(auctions),
            size=live.size,
            recovery=of(self.recovery, live),
            notional=of(self.notional, live),
            realised_loss=loss + (shares * (1 - paid)).sum(),
            realised_recovery=recovered + (shares * paid).sum(),
            names=self.names and tuple(self.names[i] for i in live),
            defaulted=tuple(sorted([*self.defaulted, *np.take(self.positions, gone).tolist()])),
            **(self._rows(live) if self._curve_count > 1 else {}),
        )


@jax.jit
def _default_probability(times: Array, knots: Array, hazards: Array) -> Float[Array, "date curve"]:
    return -jnp.expm1(-exposure(times, knots) @ hazards.T)
