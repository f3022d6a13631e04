from ._cells import TRANCHE as TRANCHE
from ._cells import Options as Options
from ._cells import folded as folded
from ._cells import tenor_years as tenor_years
from ._examples import EXAMPLES as EXAMPLES
from ._examples import Examples as Examples
from ._formats import write_table as write_table
from ._pools import quotes_of as quotes_of
from ._public import example as example
from ._public import examples as examples
from ._public import read_book as read_book
from ._public import read_correlation as read_correlation
from ._public import read_curve as read_curve
from ._public import read_market as read_market
from ._public import read_pool as read_pool
from ._quotes import curve_on as curve_on
from ._quotes import level_of as level_of
from ._reading import KINDS as KINDS
from ._reading import read as read
from ._tables import Reading as Reading

__all__ = [
    "example",
    "examples",
    "read_book",
    "read_correlation",
    "read_curve",
    "read_market",
    "read_pool",
    "write_table",
]
