"""Tables of names."""

from ._columns import quote_columns
from ._pool import quotes_of, read_names
from ._shapes import has_names_across
