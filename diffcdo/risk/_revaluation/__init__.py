"""What all risk figures share: resolved inputs, and ways to move them."""

from ._case import Case, in_order, some_tranches
from ._curves import Moves, cds_slopes, flat_moves, quoted_moves
from ._defaults import default_gains, settled
from ._derivatives import along, each_layer, mapped, pulled_back, ratio
from ._factor_rules import is_finite, or_else, trusted
from ._trades import Trades, as_trades, days_later, default_gain, with_units
