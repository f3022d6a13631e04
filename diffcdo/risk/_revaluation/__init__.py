"""What all risk figures share: resolved inputs, and ways to move them."""

from ._case import Case, in_order, select_tranches
from ._curves import HazardSlopes, cds_slopes, flat_slopes, quoted_slopes
from ._defaults import settled
from ._derivatives import each_layer, mapped, ratio, taylor, vjp_rows
from ._factor_rules import is_finite, or_else, trusted
from ._trades import (
    AbstractRiskTable,
    Trades,
    as_trades,
    days_later,
    default_gain,
    hedge_coupon,
    with_units,
)
