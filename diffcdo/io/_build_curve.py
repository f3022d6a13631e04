"""From the pillars that a file holds to a discount curve."""

from typing import TYPE_CHECKING

from .._core.errors import DiffcdoError
from ._options import Options
from ._sheet import Reading

if TYPE_CHECKING:
    from ..market import DiscountCurve


def build_curve(reading: Reading, options: Options) -> "DiscountCurve":
    from ..market import DiscountCurve

    _, kind = reading.rows[0]
    build = {
        "zero_rate": DiscountCurve.from_zero_rates,
        "par_rate": DiscountCurve.from_par_rates,
        "discount_factor": DiscountCurve.from_discount_factors,
    }[kind]
    tenors, values = zip(*(row.values() for row in reading.rows), strict=True)
    try:
        return build(tenors, values, date=options.date)
    except DiffcdoError as error:
        raise type(error)(f"{reading.source}: {error}") from None
