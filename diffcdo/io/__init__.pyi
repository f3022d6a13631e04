from ._public import example as example
from ._public import examples as examples
from ._public import read_book as read_book
from ._public import read_correlation as read_correlation
from ._public import read_curve as read_curve
from ._public import read_market as read_market
from ._public import read_pool as read_pool
from ._write import write_table as write_table
