"""Tables of names."""

from ._columns import quote_columns
from ._pool import quotes_of, read_names, read_names_by_date
from ._shapes import has_names_across
