from ._book import Book as Book
from ._book import Position as Position
from ._discount import DiscountCurve as DiscountCurve
from ._pool import Pool as Pool
from ._quotes import Market as Market
from ._quotes import Quote as Quote
