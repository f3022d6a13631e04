"""The trades that flatten a book, and quotes that are traded with their delta."""

from ._flatten import Hedge, hedge
from ._reference import delta_adjusted
