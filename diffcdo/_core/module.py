"""The base of every PyTree class."""

import equinox as eqx


class Module(eqx.Module):
    """An Equinox module with Python's own attribute lookup.

    Equinox builds a PyTree for each method that is looked up, which would double the time of a
    quick price. So pass an object through `jit`, and not one of its bound methods.
    """

    __getattribute__ = object.__getattribute__  # pyright: ignore[reportAssignmentType]
