"""Dates, schedules, discount and credit curves, pools and quotes."""

# pyright: reportUnsupportedDunderAll=false
import lazy_loader

# The public names stand in __init__.pyi and load on first use: dates and quotes need no JAX.
__getattr__, __dir__, _ = lazy_loader.attach_stub(__name__, __file__)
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
