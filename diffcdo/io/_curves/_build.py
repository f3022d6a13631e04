"""From the pillars that a file holds to a discount curve."""

from typing import TYPE_CHECKING, Any

from ..._core.errors import DiffcdoError
from ...market import SwapTerms
from ...market.dates import DateLike
from .._tables import Reading

if TYPE_CHECKING:
    from ...market import DiscountCurve


def build_curve(reading: Reading, date: DateLike | None, calendar: Any) -> "DiscountCurve":
    from ...market import DiscountCurve

    columns = {key: [row[key] for row in reading.rows] for key in reading.rows[0]}
    _, kind, *_ = columns
    terms: dict[str, Any] = {"date": reading.rows[0].get("date", date)}
    if kind == "par_rate":
        terms |= {key: columns[key] for key in SwapTerms._fields if key in columns}
        terms["calendar"] = calendar
    build = {
        "zero_rate": DiscountCurve.from_zero_rates,
        "par_rate": DiscountCurve.from_par_rates,
        "discount_factor": DiscountCurve.from_discount_factors,
    }[kind]
    try:
        return build(columns["tenor"], columns[kind], **terms)
    except DiffcdoError as error:
        raise type(error)(f"{reading.source}: {error}") from None
