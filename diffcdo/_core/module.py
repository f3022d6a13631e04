"""The base of every PyTree class."""

from typing import Any, TypeVar

import equinox as eqx


class Module(eqx.Module):
    """An Equinox module with Python's own attribute lookup.

    Equinox builds a PyTree for each method that is looked up, which would double the time of a
    quick price. So pass an object through `jit`, and not one of its bound methods.
    """

    __getattribute__ = object.__getattribute__  # pyright: ignore[reportAssignmentType]


AnyModule = TypeVar("AnyModule", bound=Module)


def unchecked(kind: type[AnyModule], /, **fields: Any) -> AnyModule:
    """A module from all its fields as they stand, without the cost of converters and checks."""
    module = object.__new__(kind)
    vars(module).update(fields)
    return module


def changed(module: AnyModule, /, **fields: Any) -> AnyModule:
    """`dataclasses.replace`, unchecked."""
    return unchecked(type(module), **vars(module) | fields)
