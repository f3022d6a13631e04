from ._arrays import as_leaf as as_leaf
from ._arrays import namespace as namespace
from ._arrays import numbers as numbers
from ._book import Book as Book
from ._book import Position as Position
from ._bootstrap import HIGHEST_LEVEL as HIGHEST_LEVEL
from ._bootstrap import LOWEST_LEVEL as LOWEST_LEVEL
from ._bootstrap import SOLVED as SOLVED
from ._bootstrap import Pillars as Pillars
from ._bootstrap import settle as settle
from ._calendars import as_calendar as as_calendar
from ._chain import implicit_chain as implicit_chain
from ._dates import DAY as DAY
from ._dates import DAYS_A_YEAR as DAYS_A_YEAR
from ._dates import DateLike as DateLike
from ._dates import Maturity as Maturity
from ._dates import Tenor as Tenor
from ._dates import as_convention as as_convention
from ._dates import as_date as as_date
from ._dates import as_maturities as as_maturities
from ._dates import as_maturity as as_maturity
from ._dates import calendar_of as calendar_of
from ._dates import coupon_dates as coupon_dates
from ._dates import leg_rule as leg_rule
from ._dates import maturity_label as maturity_label
from ._dates import standard_maturity as standard_maturity
from ._dates import with_calendar as with_calendar
from ._discount import DiscountCurve as DiscountCurve
from ._discount import require_curve as require_curve
from ._index_level import IndexLevel as IndexLevel
from ._index_level import check_realised_loss as check_realised_loss
from ._index_level import names_left as names_left
from ._index_pool import at_levels as at_levels
from ._index_pool import check_size as check_size
from ._index_pool import doubt_recovery as doubt_recovery
from ._index_pool import par_spreads as par_spreads
from ._index_pool import seasoned as seasoned
from ._indices import IndexContract as IndexContract
from ._indices import IndexFamily as IndexFamily
from ._indices import family_names as family_names
from ._indices import find_index as find_index
from ._indices import has_todays_size as has_todays_size
from ._indices import has_todays_terms as has_todays_terms
from ._indices import index_maturity as index_maturity
from ._indices import is_named as is_named
from ._indices import name_parts as name_parts
from ._indices import register_index as register_index
from ._indices import series_key as series_key
from ._indices import usual_coupon as usual_coupon
from ._indices import usual_points as usual_points
from ._legs import LegGrid as LegGrid
from ._legs import LegTerms as LegTerms
from ._legs import curve_legs as curve_legs
from ._pool import Pool as Pool
from ._pool_checks import checked_notional as checked_notional
from ._pool_checks import checked_recovery as checked_recovery
from ._pool_checks import checked_spreads as checked_spreads
from ._pool_checks import positions_of as positions_of
from ._quote_checks import check_quotes as check_quotes
from ._quote_checks import stale_quotes as stale_quotes
from ._quote_types import checked_types as checked_types
from ._quotes import MAX_NAMES as MAX_NAMES
from ._quotes import Market as Market
from ._quotes import Quote as Quote
from ._quotes import bounded as bounded
from ._requote import as_spreads as as_spreads
from ._requote import same_contracts as same_contracts
from ._schedule import Schedule as Schedule
from ._schedule import choose_convention as choose_convention
from ._schedule import resolve as resolve
from ._swaps import USUAL_TERMS as USUAL_TERMS
from ._swaps import SwapTerms as SwapTerms
from ._swaps import as_day_count as as_day_count
from ._swaps import as_frequency as as_frequency
from ._swaps import as_spot_lag as as_spot_lag

__all__ = [
    "Book",
    "DiscountCurve",
    "IndexContract",
    "IndexFamily",
    "Market",
    "Pool",
    "Position",
    "Quote",
    "find_index",
    "register_index",
]
