"""Curves and pools on the usual numbers of names and dates, so that a default seldom compiles."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import jax
import numpy as np

from .._core.internals import is_constant, on_device
from .._core.module import changed
from .._core.sizes import rounded_names
from ._pool_base import AbstractPool

AnyPool = TypeVar("AnyPool", bound=AbstractPool)
Result = TypeVar("Result")

_EQUAL = np.ones(())


def curve_by_curve(
    program: Callable[..., Result], dates: Any, tables: Sequence[Any], *shared: Any, **options: Any
) -> Result:
    """`program(dates, *tables, *shared)` for curves that do not affect each other.

    `dates` is a schedule or pillars. `tables` are unlabelled pools and arrays, and like the results
    they have a row for each curve. Unless JAX is tracing, the last curve fills up a usual number.
    """
    if not is_constant(dates, tables, shared):
        return program(dates, *tables, *shared, **options)
    leaves, shape = jax.tree.flatten(tables, lambda each: isinstance(each, AbstractPool))
    count = max(map(_curves_in, leaves))
    rows = np.minimum(np.arange(rounded_names(count) or count), count - 1)

    def repeated(table: Any) -> Any:
        if isinstance(table, AbstractPool):
            own = table._rows(rows) if rows.size > count else {}
            own |= {"recovery": repeated(table.recovery), "notional": _EQUAL}
            return changed(table, size=rows.size, **own)
        return np.asarray(table)[rows] if rows.size > count == _curves_in(table) else table

    tables = jax.tree.unflatten(shape, map(repeated, leaves))
    found = program(dates and dates.rounded(), *tables, *shared, **options)
    return jax.tree.map(lambda table: cut(table, count), found)


def _curves_in(table: Any) -> int:
    if isinstance(table, AbstractPool):
        return table._curve_count
    return len(table) if table.ndim else 1


def with_fillers(pool: AnyPool, size: int) -> AnyPool:
    """A pool of hazards, brought to `size` by names without notional.

    They share the curve of equal names, and otherwise never default.
    """
    notional = np.zeros(size)
    notional[: pool.size] = pool.notional
    recovery = padded(pool.recovery, size, mode="edge") if pool.recovery.ndim else pool.recovery
    hazards = pool.hazards if pool._curve_count == 1 else padded(pool.hazards, size)
    return changed(pool, size=size, notional=notional, recovery=recovery, hazards=hazards)


def padded(table: Any, count: int, axis: int = 0, mode: Any = "constant") -> Any:
    """With that many rows, of which the new ones are 0. On the host, where nothing compiles."""
    if not (more := count - table.shape[axis]):
        return table
    return np.pad(np.asarray(table), [(0, more * (at == axis)) for at in range(table.ndim)], mode)


def cut(table: Any, count: int, axis: int = 0) -> Any:
    """The first rows, which undoes `padded`."""
    if table.shape[axis] <= count:
        return table
    return on_device(np.asarray(table)[(slice(None),) * axis + (slice(count),)].copy())
