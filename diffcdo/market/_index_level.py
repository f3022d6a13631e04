"""An index's quoted level, and its live names and factor after past defaults."""

import datetime
from typing import NamedTuple

from .._core.errors import InputError

QUOTE_TYPES = ("par", "conventional", "upfront", "price")
ROUNDING = 1e-4  # of a factor or a loss that is printed to a few digits


class IndexLevel(NamedTuple):
    """The index's quote to one maturity, in decimals.

    It has a `spread` if its type is par or conventional, and else an `upfront`, which for a price
    is 1 less the price. All but a par spread come with the index's `coupon`.
    """

    maturity: datetime.date
    quote_type: str
    spread: float | None = None
    upfront: float | None = None
    coupon: float | None = None

    @classmethod
    def of(
        cls, maturity: datetime.date, quote_type: str, value: float, coupon: float | None
    ) -> "IndexLevel":
        if quote_type == "par":
            return cls(maturity, quote_type, value)
        if coupon is None:
            what = "conventional spread" if quote_type == "conventional" else quote_type
            raise InputError(
                f"The index's {what} means nothing without its coupon. Give --index-coupon "
                "(index_coupon= in Python), such as 100bp or 500bp."
            )
        if quote_type == "conventional":
            return cls(maturity, quote_type, value, None, coupon)
        upfront = round(1 - value, 15) if quote_type == "price" else value
        return cls(maturity, quote_type, None, upfront, coupon)

    @property
    def value(self) -> float:
        """The number that is quoted."""
        if self.upfront is None:
            return self.spread or 0.0
        return 1 - self.upfront if self.quote_type == "price" else self.upfront

    def __str__(self) -> str:
        if self.upfront is None:
            return f"{1e4 * self.value:g}bp"
        return (
            f"{'a price' if self.quote_type == 'price' else 'an upfront'} of {100 * self.value:g}"
        )


def names_left(
    size: int | None,
    full: int | None,
    version: int | None,
    factor: float | None,
    loss: float | None,
) -> tuple[int, float | None]:
    """The live names and the index factor, of an index that started with `full` names.

    A `size` that differs from `full` counts the live names. `factor` overrides `version`.
    """
    original, size = size in (None, full), (full or 125) if size is None else size
    defaults = version - 1 if version and factor is None else None
    if original and factor is not None:
        defaults = round(size * (1 - factor))
    live = size - (defaults or 0) * original
    if live < 1:
        raise InputError(f"{defaults} defaults leave none of the {size} names. Check the version.")
    if factor is None and defaults is not None:
        factor = live / (live + defaults)
    if loss and factor is None:
        raise InputError(
            "A realised loss needs the index factor too. Give --factor or --index-version "
            "(factor= or version= in Python)."
        )
    if loss and factor and (loss > 1 - factor + ROUNDING or factor == 1):
        raise InputError(
            f"The realised loss of {100 * loss:g}% is more than the {100 * (1 - factor):.4g}% of "
            "the index that has defaulted. Both are shares of the original notional; check them."
        )
    return live, factor


def missing_loss(index: str | None, factor: float) -> str:
    return (
        f"{100 * (1 - factor):.4g}% of {index or 'the index'} has defaulted, and no realised loss "
        "is given, so its tranches cannot be priced. Give --realised-loss (realised_loss= in "
        "Python) or a realised_loss_pct column, as a share of the original notional."
    )
