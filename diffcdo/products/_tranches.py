"""Tranche contracts, resolved from dates to arrays once."""

import datetime
from collections.abc import Sequence
from typing import Any, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._core.arrays import as_leaf
from .._core.checks import as_float, concrete, require
from .._core.errors import InputError
from .._core.module import Module
from ..market import Schedule
from ..market.dates import Maturity, as_date, as_maturities, with_calendar


@final
class Tranches(Module):
    """Tranches on one pool, which are priced together.

    Args:
        attach: Where each tranche starts to lose, as a share of the pool's original notional.
        detach: Where each is wiped out, as such a share.
        maturity: Years, a tenor such as "5y", or a date; one value, or one for each tranche.
        coupon: The running premium, a decimal a year; one value, or one for each tranche.
        date: The trade date.
        convention: How losses become legs: "isda" (the default with dates), "midpoint" (the
            default with years) or "period-end".
        calendar: The holidays that move payments under "isda": "new-york", "london", "target",
            "tokyo", or several, as in "new-york+london". By default only weekends do.

    Attributes:
        schedule: The payment times and accruals, in years from `date`.
    """

    attach: Float[Array, " tranche"]
    detach: Float[Array, " tranche"]
    coupon: Float[Array, " tranche"]
    schedule: Schedule
    maturity: tuple[Maturity, ...] = eqx.field(static=True)
    date: datetime.date | None = eqx.field(static=True)

    def __init__(
        self,
        attach: Any,
        detach: Any,
        maturity: Any,
        coupon: Any = 0.01,
        *,
        date: datetime.date | str | None = None,
        convention: str | None = None,
        calendar: str | Sequence[str] | None = None,
    ) -> None:
        maturities = _as_maturities(maturity)
        given = {"attach": attach, "detach": detach, "coupon": coupon}
        terms = {name: as_leaf(value, name) for name, value in given.items()}
        count = _common_length({**terms, "maturity": np.empty(len(maturities))})
        self.attach, self.detach, self.coupon = (_filled(v, count) for v in terms.values())
        self.maturity = maturities * (count // len(maturities))
        self.date = None if date is None else as_date(date)
        convention = with_calendar(convention, calendar)
        self.schedule = Schedule.build(self.maturity, date=self.date, convention=convention)

    @property
    def convention(self) -> str:
        """The convention, followed by any calendar, as in "isda+target"."""
        return self.schedule.convention

    @property
    def calendar(self) -> str:
        """The centres whose holidays move payments, or "weekends"."""
        return str(self.schedule.calendar)

    def __len__(self) -> int:
        return len(self.maturity)

    def __check_init__(self) -> None:
        for name in ("attach", "detach"):
            require(
                getattr(self, name),
                lambda point: (point >= 0) & (point <= 1),
                f"{name} is {{}}, outside 0 to 1. Give a share of the pool: 3% is 0.03.",
            )
        require_coupon(self.coupon)
        attach, detach = concrete(self.attach), concrete(self.detach)
        if attach is not None and detach is not None and (attach >= detach).any():
            at = np.argmax(attach >= detach)
            raise InputError(
                f"A tranche attaches at {100 * attach[at]:g}% and detaches at "
                f"{100 * detach[at]:g}%. attach must be below detach."
            )


def require_coupon(coupon: Float[Array, " *trade"]) -> None:
    message = "coupon is {}, which is not a plausible rate. Give a decimal: 100bp is 0.01."
    require(coupon, lambda c: (c >= 0) & (c < 10), message)


def _as_maturities(maturity: Any) -> tuple[Maturity, ...]:
    if any(concrete(leaf) is None for leaf in jax.tree.leaves(maturity)):
        raise InputError(
            "maturity sets the payment dates, so JAX cannot trace it. Build the Tranches outside "
            "jit or vmap; one Tranches can hold a maturity for each tranche."
        )
    return as_maturities(maturity)


def _common_length(columns: dict[str, Any]) -> int:
    lengths = {name: column.size for name, column in columns.items()}
    count = max(lengths.values())
    flat = all(column.ndim <= 1 for column in columns.values())
    if not flat or lengths["attach"] != lengths["detach"] or set(lengths.values()) - {1, count}:
        given = ", ".join(f"{name} has {length}" for name, length in lengths.items())
        raise InputError(
            f"The tranches' entries do not line up: {given}. Give flat lists with one attach and "
            "detach for each tranche, and one coupon and maturity or one for each."
        )
    if count == 0 or 0 in lengths.values():
        raise InputError("There are no tranches. Give at least one attach and detach.")
    return count


def _filled(values: Float[Array, " *tranche"], count: int) -> Float[Array, " tranche"]:
    known = concrete(values)
    return jnp.broadcast_to(values, count) if known is None else as_float(np.full(count, known))
