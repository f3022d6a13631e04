"""Discount curves with piecewise-flat forward rates, as in the ISDA standard model.

P(t) = exp(-integral of the forward rate up to t): the raw interpolation of Hagan and West (2006).
"""

import datetime as dt
from collections.abc import Sequence
from typing import Any, Self, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from .._core.arrays import namespace, numbers
from .._core.chain import implicit_chain
from .._core.checks import as_float, concrete, require, require_type
from .._core.compiling import program
from .._core.errors import InputError, NoSolutionError
from .._core.module import Module
from .._core.roots import increasing_root
from ._arrays import Numbers, exposure
from ._calendars import as_calendar
from ._swaps import SwapTerms, as_terms, fixed_leg
from .dates import (
    DateLike,
    Maturities,
    Maturity,
    Tenor,
    as_date,
    as_maturities,
    maturity_label,
    years_between,
)

_LONGEST = 101.0
_FORWARD_LIMIT = 3.0


@final
class DiscountCurve(Module):
    """Discount factors, log-linear between knots; the last forward rate goes on for ever.

    Every constructor is differentiable in its rates, and takes tenors in any order.

    Attributes:
        knots: Rising years (Act/365F) from the valuation date.
        forwards: The continuously compounded forward rate up to each knot, as a decimal.
    """

    knots: Float[Array, " knot"] = eqx.field(converter=as_float)
    forwards: Float[Array, " knot"] = eqx.field(converter=as_float)

    def __check_init__(self) -> None:
        if self.knots.ndim != 1 or self.knots.shape != self.forwards.shape or not self.knots.size:
            raise InputError("A discount curve needs one forward rate for each of its knots.")
        require(self.knots, lambda t: np.diff(t, prepend=0) > 0, "Knots must rise; {} does not.")
        require(self.forwards, np.isfinite, "A forward rate is {}. Give finite rates.")

    @classmethod
    def flat(cls, rate: Numbers) -> Self:
        """One rate for all maturities.

        Args:
            rate: Continuously compounded, Act/365F, as a decimal.

        Returns:
            The curve with that rate at every maturity.
        """
        rate = _rates(rate)
        if rate.ndim:
            raise InputError("A flat curve takes one rate. For several, use from_zero_rates.")
        return cls(np.ones(1), rate[None])

    @classmethod
    def from_zero_rates(
        cls, tenors: Maturities, rates: Numbers, *, date: DateLike | None = None
    ) -> Self:
        """From zero rates.

        Args:
            tenors: Years, strings such as `"6M"` or, with `date`, dates.
            rates: Continuously compounded, Act/365F, as decimals.
            date: The valuation date.

        Returns:
            The curve through those points.
        """
        times, rates = _sorted_points(tenors, _rates(rates), date)
        return cls._from_integrals(times, rates * times)

    @classmethod
    def from_discount_factors(
        cls, tenors: Maturities, factors: Numbers, *, date: DateLike | None = None
    ) -> Self:
        """From discount factors.

        Args:
            tenors: Years, strings such as `"6M"` or, with `date`, dates.
            factors: The value today of 1 at each tenor. A point at time 0 must have the factor 1.
            date: The valuation date.

        Returns:
            The curve through those points.
        """
        values = numbers(factors, "A discount factor")
        require(values, lambda x: x > 0, "A discount factor is {}. It must be positive.")
        times, values = _sorted_points(tenors, values, date, from_zero=True)
        require(
            values,
            lambda x: np.abs(np.log(x)) <= times,
            "The discount factor {} means a rate beyond 100% a year. Give decimals, such as 0.97.",
        )
        return cls._from_integrals(times[times > 0], -namespace(values).log(values[times > 0]))

    @classmethod
    def from_par_rates(
        cls,
        tenors: Maturities,
        rates: Numbers,
        *,
        date: DateLike | None = None,
        instrument: str | Sequence[str] = "ois",
        fixed_frequency: int | str | Sequence[int | str | None] | None = None,
        day_count: str | Sequence[str | None] | None = None,
        spot_lag: int | Sequence[int | None] | None = None,
        calendar: str | Sequence[str] | None = None,
    ) -> Self:
        """From the par rates of overnight index swaps, or of deposits and swaps.

        One curve both discounts and projects, so a floating leg is worth par at its start.
        `instrument` and the three terms after it are one value, or one for each tenor.

        Args:
            tenors: Each instrument's length from its start, in years or as "6M", or its end date.
            rates: The par rates, as decimals.
            date: The valuation date. With it, payments fall on business days (modified
                following); without it, periods are even parts of a year.
            instrument: "ois", "deposit" or "swap".
            fixed_frequency: Fixed payments a year, with any short period first: 1 for "ois" and
                2 for "swap" by default. A deposit pays once.
            day_count: "act/360", "act/365f", "30/360" or "30e/360". The default is "30/360" for
                "swap" and otherwise "act/360". One value leaves deposits among swaps as they are.
            spot_lag: Business days from `date` to the start: 0 for "ois" and otherwise 2 by
                default. Unless given its own, a "1D" deposit is overnight and starts on `date`.
            calendar: The holidays that move dates: "new-york", "london", "target", "tokyo", or
                several, as in "new-york+london". By default only weekends do.

        Returns:
            The curve on which every instrument is worth zero, with a knot where each ends.
        """
        rates, holidays = _rates(rates), as_calendar(calendar)
        date = None if date is None else as_date(date)
        if holidays.centres and date is None:
            raise InputError("A calendar needs the valuation date. Give date, or no calendar.")
        _, maturities = _points(tenors, rates, date)
        terms = _each_terms(maturities, instrument, fixed_frequency, day_count, spot_lag)
        legs = [fixed_leg(*each, date, holidays) for each in zip(maturities, terms, strict=True)]
        order = np.argsort([leg.payments[-1] for leg in legs], kind="stable")
        legs, maturities = [legs[i] for i in order], [maturities[i] for i in order]
        knots = np.array([leg.payments[-1] for leg in legs])
        _require_distinct(knots, maturities)
        longest = max(len(leg.payments) for leg in legs)
        forwards = _par_forwards(
            np.array([leg.start for leg in legs]),
            np.array([np.pad(x.payments, (0, longest - len(x.payments)), "edge") for x in legs]),
            np.array([np.pad(x.accruals, (0, longest - len(x.accruals))) for x in legs]),
            rates.reshape(-1)[order],
        )
        if (known := concrete(forwards)) is not None and np.isnan(known).any():
            tenor = maturity_label(maturities[np.isnan(known).argmax()])
            raise NoSolutionError(
                f"No discount factor gives the {tenor} par rate after the shorter ones. "
                "Check that rate and its units."
            )
        return cls(knots, forwards)

    @classmethod
    def _from_integrals(cls, times: np.ndarray, integrals: Any) -> Self:
        steps = namespace(integrals).diff(integrals, prepend=0.0)
        return cls(times, steps / np.diff(times, prepend=0.0))

    def discount(self, times: Numbers) -> Float[Array, "..."]:
        """The value today of 1 paid later.

        Args:
            times: Years from the valuation date.

        Returns:
            The discount factors, in the shape of `times`.
        """
        times = as_float(times, "A time")
        require(times, lambda t: t >= 0, "A time is {}. Give years from the valuation date on.")
        return _discount(times, self.knots, self.forwards)

    def shifted(self, amount: Numbers) -> Self:
        """Raise every zero and forward rate by one amount.

        Args:
            amount: A decimal: 0.0001 is 1bp.

        Returns:
            The shifted curve.
        """
        if (amount := _rates(amount)).ndim:
            raise InputError("A curve shifts by one amount. To bend it, build it from new rates.")
        return type(self)(self.knots, numbers(self.forwards) + amount)


def require_curve(rates: Any) -> None:
    require_type(rates, DiscountCurve, "rates", "diffcdo.DiscountCurve.flat(0.03)")


@jax.jit
def _discount(times: Array, knots: Array, forwards: Array) -> Array:
    return jnp.exp(-exposure(times, knots) @ forwards)


def _rates(rates: Any) -> Array:
    rates = numbers(rates, "A rate")
    require(rates, lambda r: np.abs(r) < 1, "A rate is {}. Give a decimal: 0.03 is 3%.")
    return rates


def _years(maturity: Maturity, date: dt.date | None) -> float:
    if isinstance(maturity, float | int):
        return maturity
    if isinstance(maturity, Tenor):
        if date is None or maturity.years > _LONGEST:
            return maturity.years
        return years_between(date, maturity.after(date))
    if date is None:
        raise InputError(f"The curve point {maturity} is a date. Give the valuation date too.")
    return years_between(date, maturity)


def _points(
    tenors: Any, values: Any, date: DateLike | None, *, from_zero: bool = False
) -> tuple[np.ndarray, Sequence[Maturity]]:
    maturities = as_maturities(tenors)
    if values.ndim > 1 or values.size != len(maturities):
        raise InputError(
            f"The curve has {len(maturities)} tenors and values of shape {values.shape}. "
            "Give one value for each tenor."
        )
    times = np.array([_years(m, None if date is None else as_date(date)) for m in maturities])
    for time, maturity in zip(times, maturities, strict=True):
        if not (0 < time <= _LONGEST or (from_zero and time == 0 < times.max())):
            raise InputError(
                f"The curve point {maturity_label(maturity)} must lie after the valuation date "
                "and within 100 years of it."
            )
    return times, maturities


def _sorted_points(
    tenors: Any, values: Any, date: DateLike | None, *, from_zero: bool = False
) -> tuple[np.ndarray, Any]:
    times, maturities = _points(tenors, values, date, from_zero=from_zero)
    order = np.argsort(times)
    _require_distinct(times[order], [maturities[i] for i in order])
    return times[order], values.reshape(-1)[order]


def _require_distinct(times: np.ndarray, maturities: list[Maturity]) -> None:
    for i in np.flatnonzero(np.diff(times) <= 0):
        first, second = map(maturity_label, maturities[i : i + 2])
        raise InputError(f"The curve points {first} and {second} end together. Keep one.")


def _each_terms(
    maturities: Sequence[Maturity], instrument: Any, frequency: Any, day_count: Any, spot_lag: Any
) -> list[SwapTerms]:
    def is_one(value: Any) -> bool:
        return isinstance(value, str) or not np.iterable(value)

    def each(name: str, value: Any) -> list[Any]:
        values = [value] * len(maturities) if is_one(value) else list(value)
        if len(values) != len(maturities):
            raise InputError(
                f"The curve has {len(maturities)} tenors, but {name} has {len(values)} values. "
                "Give one value, or one for each tenor."
            )
        return values

    instruments = each("instrument", instrument)
    deposits = [str(kind).strip().lower() == "deposit" for kind in instruments]
    if is_one(day_count) and not all(deposits):
        day_count = [None if deposit else day_count for deposit in deposits]
    if is_one(spot_lag):
        overnight = (d and m == Tenor(days=1) for d, m in zip(deposits, maturities, strict=True))
        spot_lag = [None if starts_today else spot_lag for starts_today in overnight]
    given = (
        each("fixed_frequency", frequency),
        each("day_count", day_count),
        each("spot_lag", spot_lag),
    )
    return [as_terms(*row) for row in zip(maturities, instruments, *given, strict=True)]


def _swap_value(forward: Array, args: tuple[Array, ...]) -> Array:
    known_integral, time_at_forward, flows = args
    return 1 - flows @ jnp.exp(-known_integral - forward * time_at_forward)


def _swap_values(forwards: Float[Array, "swap 1"], args: tuple[Array, Array]) -> Array:
    exposures, flows = args
    return 1 - jnp.sum(flows[..., None] * jnp.exp(-exposures @ forwards), axis=1)


@program("the discount curve")
def _par_forwards(
    starts: Float[Array, " swap"],
    payments: Float[Array, "swap payment"],
    accruals: Float[Array, "swap payment"],
    rates: Float[Array, " swap"],
) -> Array:
    """Bootstrap the forward rates, shortest swap first (Hagan and West 2006); NaN if one fails.

    Each solves P(start) = rate * sum of accrual_i P(t_i) + P(end), given the earlier forwards.
    """
    knots = payments[:, -1]
    # As of the swap's own start, the floating leg is worth 1 and the value rises with each forward.
    exposures = exposure(payments, knots) - exposure(starts, knots)[:, None]
    flows = (rates[:, None] * accruals).at[:, -1].add(1.0)

    def solve(forwards: Array, swap: tuple[Array, ...]) -> tuple[Array, None]:
        unit, exposures, flows, rate = swap
        args, limit = (exposures @ forwards, exposures @ unit, flows), jnp.asarray(_FORWARD_LIMIT)
        return forwards + unit * increasing_root(_swap_value, -limit, limit, args, guess=rate), None

    swaps = lax.stop_gradient((jnp.eye(rates.size), exposures, flows, rates))
    forwards, _ = lax.scan(solve, jnp.zeros(rates.size), swaps)
    forwards = implicit_chain(_swap_values, forwards[:, None], (exposures, flows))[:, 0]
    return forwards * jnp.where(jnp.abs(forwards) < 0.99 * _FORWARD_LIMIT, 1.0, jnp.nan)
