"""Dates, schedules, discount and credit curves, pools and quotes."""

import lazy_loader

# The public names stand in __init__.pyi and load on first use: dates and quotes need no JAX.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
