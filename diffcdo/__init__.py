"""Price, calibrate and hedge synthetic CDO and credit index tranches in JAX."""

import lazy_loader

# The public names stand in __init__.pyi and load on first use, so that `diffcdo --help`
# does not wait for JAX.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
