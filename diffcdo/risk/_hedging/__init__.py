"""The trades that flatten a book, its margin, and quotes that are traded with their delta."""

from ._crif import crif
from ._flatten import Hedge, hedge
from ._reference import delta_adjusted
