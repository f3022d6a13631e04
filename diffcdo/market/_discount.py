"""Discount curves with piecewise-flat forward rates, as the ISDA standard model has them."""

import datetime as dt
import math
from typing import Any, Self, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from .._core.checks import as_float, concrete, require, require_type
from .._core.errors import InputError, NoSolutionError
from .._core.module import Module
from .._core.roots import increasing_root
from ._arrays import exposure, namespace, numbers
from ._chain import implicit_chain
from ._dates import (
    DAYS_A_YEAR,
    DateLike,
    Maturity,
    Tenor,
    add_months,
    as_date,
    as_maturities,
    following,
    maturity_label,
    modified_following,
    years_between,
)

_LONGEST = 101.0
_FORWARD_LIMIT = 3.0


@final
class DiscountCurve(Module):
    """Discount factors, log-linear between knots; the last forward rate goes on for ever.

    Times are years (Act/365F) from the valuation date and `forwards` are continuously
    compounded. Every constructor is differentiable in its rates, and takes tenors in any order,
    as years, as strings such as `"6M"`, or, with `date`, as dates.
    """

    knots: Float[Array, " knot"] = eqx.field(converter=as_float)
    forwards: Float[Array, " knot"] = eqx.field(converter=as_float)

    def __check_init__(self) -> None:
        if self.knots.ndim != 1 or self.knots.shape != self.forwards.shape or not self.knots.size:
            raise InputError("A discount curve needs one forward rate for each of its knots.")
        require(self.knots, lambda t: np.diff(t, prepend=0) > 0, "Knots must rise; {} does not.")
        require(self.forwards, np.isfinite, "A forward rate is {}. Give finite rates.")

    @classmethod
    def flat(cls, rate: Any) -> Self:
        """One continuously compounded rate, Act/365F."""
        rate = _rates(rate)
        if rate.ndim:
            raise InputError("A flat curve takes one rate. For several, use from_zero_rates.")
        return cls(np.ones(1), rate[None])

    @classmethod
    def from_zero_rates(cls, tenors: Any, rates: Any, *, date: DateLike | None = None) -> Self:
        """From continuously compounded zero rates, Act/365F."""
        times, rates, _ = _sorted_points(tenors, _rates(rates), date)
        return cls._from_integrals(times, rates * times)

    @classmethod
    def from_discount_factors(
        cls, tenors: Any, factors: Any, *, date: DateLike | None = None
    ) -> Self:
        """From discount factors. A point at time 0 must have the factor 1."""
        factors = numbers(factors, "A discount factor")
        require(factors, lambda x: x > 0, "A discount factor is {}. It must be positive.")
        times, factors, _ = _sorted_points(tenors, factors, date, from_zero=True)
        require(
            factors,
            lambda x: np.abs(np.log(x)) <= times,
            "The discount factor {} means a rate beyond 100% a year. Give decimals, such as 0.97.",
        )
        return cls._from_integrals(times[times > 0], -namespace(factors).log(factors[times > 0]))

    @classmethod
    def from_par_rates(cls, tenors: Any, rates: Any, *, date: DateLike | None = None) -> Self:
        """From par rates of overnight index swaps that start on the valuation date.

        They pay yearly, Act/360, with any short period first. With `date`, payments move off
        weekends (modified following).
        """
        _, rates, maturities = _sorted_points(tenors, _rates(rates), date)
        swaps = [_swap_payments(m, None if date is None else as_date(date)) for m in maturities]
        knots = np.array([swap[-1] for swap in swaps])
        _require_distinct(knots, maturities)
        longest = max(map(len, swaps))
        payments = np.array([np.pad(swap, (0, longest - len(swap)), "edge") for swap in swaps])
        forwards = _par_forwards(payments, rates)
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

    def discount(self, times: Any) -> Float[Array, "..."]:
        """The discount factor at each of `times`, in years."""
        times = as_float(times, "A time")
        require(times, lambda t: t >= 0, "A time is {}. Give years from the valuation date on.")
        return _discount(times, self.knots, self.forwards)

    def shifted(self, amount: Any) -> Self:
        """The curve with every zero and forward rate raised by `amount`."""
        if (amount := _rates(amount)).ndim:
            raise InputError("A curve shifts by one amount. To bend it, build it from new rates.")
        return type(self)(self.knots, numbers(self.forwards) + amount)


def require_curve(rates: Any) -> None:
    require_type(rates, DiscountCurve, "rates", "diffcdo.DiscountCurve.flat(0.03)")


@jax.jit
def _discount(times: Array, knots: Array, forwards: Array) -> Array:
    return jnp.exp(-exposure(times, knots) @ forwards)


def _rates(rates: Any) -> Any:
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


def _sorted_points(
    tenors: Any, values: Any, date: DateLike | None, *, from_zero: bool = False
) -> tuple[np.ndarray, Any, list[Maturity]]:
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
    order = np.argsort(times)
    ordered = [maturities[i] for i in order]
    _require_distinct(times[order], ordered)
    return times[order], values.reshape(-1)[order], ordered


def _require_distinct(times: np.ndarray, maturities: list[Maturity]) -> None:
    for i in np.flatnonzero(np.diff(times) <= 0):
        first, second = map(maturity_label, maturities[i : i + 2])
        raise InputError(f"The curve points {first} and {second} end together. Keep one.")


def _swap_payments(maturity: Maturity, date: dt.date | None) -> list[float]:
    """Payment times, counted back from maturity a year at a time."""
    years = _years(maturity, date)
    if date is None or isinstance(maturity, float | int):
        return [years - back for back in reversed(range(max(math.ceil(years - 1e-9), 1)))]
    end = maturity.after(date) if isinstance(maturity, Tenor) else maturity
    ends = (add_months(end, -12 * back) for back in reversed(range(math.ceil(years))))
    paid = [modified_following(day) for day in ends if day > date]
    return [years_between(date, day) for day in paid if day > date] or [
        years_between(date, following(end))  # so short that moving back would reach the start
    ]


def _swap_value(forward: Array, args: tuple[Array, ...]) -> Array:
    fixed, free, flows = args
    return 1 - flows @ jnp.exp(-fixed - forward * free)


def _swap_values(forwards: Float[Array, "swap 1"], args: tuple[Array, Array]) -> Array:
    spent, flows = args
    return 1 - jnp.sum(flows[..., None] * jnp.exp(-spent @ forwards), axis=1)


@jax.jit
def _par_forwards(payments: Float[Array, "swap payment"], rates: Float[Array, " swap"]) -> Array:
    spent = exposure(payments, payments[:, -1])
    flows = rates[:, None] * jnp.diff(payments, prepend=0.0) * (DAYS_A_YEAR / 360)
    flows = flows.at[:, -1].add(1.0)

    def solve(forwards: Array, swap: tuple[Array, ...]) -> tuple[Array, None]:
        unit, spent, flows, rate = swap
        args, limit = (spent @ forwards, spent @ unit, flows), jnp.asarray(_FORWARD_LIMIT)
        return forwards + unit * increasing_root(_swap_value, -limit, limit, args, guess=rate), None

    swaps = lax.stop_gradient((jnp.eye(rates.size), spent, flows, rates))
    forwards, _ = lax.scan(solve, jnp.zeros(rates.size), swaps)
    forwards = implicit_chain(_swap_values, forwards[:, None], (spent, flows))[:, 0]
    return forwards * jnp.where(jnp.abs(forwards) < 0.99 * _FORWARD_LIMIT, 1.0, jnp.nan)
