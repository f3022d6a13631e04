"""A tranche's quote, moved from its reference level to today's index."""

from collections.abc import Sequence
from typing import Any, Literal

from jaxtyping import Array, ArrayLike, Float

from ..._core.arrays import numbers
from ..._core.checks import as_float, require, require_type
from ..._core.errors import InputError, unknown_name
from ..._core.plain import bounded
from ...market import DiscountCurve
from ...products import CDS

_TYPES = ("conventional", "upfront", "price")


def delta_adjusted(
    upfront: ArrayLike | Sequence[float],
    delta: ArrayLike | Sequence[float],
    index: CDS,
    rates: DiscountCurve,
    *,
    reference: float,
    level: float,
    quote_type: Literal["conventional", "upfront", "price"] = "conventional",
    recovery: float = 0.4,
) -> Float[Array, "*tranche"]:
    """The upfronts that tranches quoted at a `reference` level have with the index at `level`.

    The buyer of tranche protection also sells `delta` times the notional in the index, at the
    reference level. So the package costs the quote plus delta times the index's change in upfront.
    This is the market's rule and needs no model. It leaves out the tranche's convexity.

    Args:
        upfront: Each tranche's quoted clean upfront, as a share of its outstanding notional.
        delta: Each tranche's quoted delta: outstanding index notional per unit of the tranche's.
        index: The index's contract, such as `CDS("2029-12-20", 0.01, date=today, index=True)`.
        rates: The discount curve.
        reference, level: The index's level in the quote, and today, in decimals.
        quote_type: What those levels are: "conventional" spreads, "upfront" or "price".
        recovery: The recovery at which a conventional spread converts.

    Returns:
        Each tranche's clean upfront at today's index.
    """
    require_type(index, CDS, "index", 'diffcdo.CDS("5y", 0.01, date="2025-03-28", index=True)')
    if quote_type not in _TYPES:
        raise unknown_name("quote_type", quote_type, _TYPES)
    quotes, deltas = numbers(upfront, "An upfront"), numbers(delta, "A delta")
    require(quotes, lambda u: abs(u) < 1.5, "An upfront is {}. Give a decimal: 5 points is 0.05.")
    require(deltas, lambda d: (d >= 0) & (d <= 1000), "A delta is {}. Give a multiple, from 0.")
    if quotes.shape != deltas.shape or index.coupon.size not in (1, quotes.size):
        raise InputError("Give one delta for each upfront, and one index contract or one for each.")

    def worth(quote: float, what: str) -> Any:
        if quote_type == "conventional":
            spread = bounded(quote, what, 0, 1)
            return numbers(index.price_at_spread(spread, rates, recovery=recovery).upfront)
        if quote_type == "price":
            return 1 - bounded(quote, what, 0.2, 2.5)
        return bounded(quote, what, -1.5, 1)

    change = worth(level, "level") - worth(reference, "reference")
    return as_float((quotes + deltas * change).reshape(quotes.shape))
