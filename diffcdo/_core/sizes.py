"""The few sizes that arrays are rounded up to, so that a trade seldom compiles as it ages."""

import math

# The coupon dates of a new contract of 1, 3, 5, 7 and 10 years, and the sizes of the indices.
_DATES = (1, 5, 13, 21, 29, 41)
_NAMES = (75, 88, 100, 112, 125)
_FEWEST_NAMES = 65


def rounded_dates(count: int) -> int:
    return next((size for size in _DATES if size >= count), 20 * math.ceil((count - 1) / 20) + 1)


def rounded_names(count: int) -> int | None:
    """None for a pool whose factor rule depends on its exact size."""
    return next((size for size in _NAMES if size >= count >= _FEWEST_NAMES), None)
