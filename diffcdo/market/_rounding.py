"""Rounded shapes, so that a trade seldom compiles again as it ages or as names default.

Each of the two functions here calls a compiled program. It rounds the numbers of dates and names
up on the way in, and cuts the results back on the way out, so no caller sees a rounded shape.
Inputs that JAX is tracing keep their shapes.
"""

import functools
import math
import weakref
from collections.abc import Callable, Sequence
from typing import Any, TypeVar, final

import equinox as eqx
import jax
import numpy as np

from .._core.module import Module, changed
from .._core.transforms import is_constant, on_device
from ._pool_base import AbstractPool
from ._schedule import Schedule

AnyPool = TypeVar("AnyPool", bound=AbstractPool)

# The coupon dates of a new contract of 1, 3, 5, 7 and 10 years, and the sizes of the indices.
_DATES = (1, 5, 13, 21, 29, 41)
_NAMES = (75, 88, 100, 112, 125)
_FEWEST_NAMES = 65  # a smaller pool's factor rule depends on its exact size
_EQUAL = np.ones(())


class _Marked(Module):
    arrays: Any
    axis: int = eqx.field(static=True, default=0)


@final
class ByName(_Marked):
    """Marks a program's input or result whose arrays have an entry for each name along `axis`.

    The program and its caller both receive the bare arrays. Fillers get zeros.
    """


@final
class ByDate(_Marked):
    """Marks a program's result whose arrays have an entry for each date along `axis`."""


def on_rounded_shapes(
    program: Callable[..., Any], pricer: Any, model: Any, pool: Any, *inputs: Any, **options: Any
) -> Any:
    """`program(pricer, model, pool, *inputs)` for a pool of hazards without labels.

    Dates are added after the last maturity, and the added names are fillers, which lose nothing.
    The pricer says whether it `allows_extra_dates`, and gives itself `with_fillers` if it can.
    """
    dates, names = pricer.schedule.times.size, pool.size
    if is_constant(pricer, model, pool, inputs):
        if pricer.allows_extra_dates(model):
            pricer = _with_rounded_dates(pricer)
        if (size := _rounded_names(names)) and (filled := pricer.with_fillers(model, pool, size)):
            pricer, pool = filled, _with_fillers(pool, size)
    given = (_filled(each, names, pool.size) for each in inputs)

    def cut(marked: Any) -> Any:
        if not isinstance(marked, _Marked):
            return marked
        return _cut(marked.arrays, names if isinstance(marked, ByName) else dates, marked.axis)

    results = program(pricer, model, pool, *given, **options)
    return jax.tree.map(cut, results, is_leaf=lambda each: isinstance(each, _Marked))


def curve_by_curve(
    program: Callable[..., Any], dates: Any, tables: Sequence[Any], *shared: Any, **options: Any
) -> Any:
    """`program(dates, *tables, *shared)` for curves that need no model.

    `dates` is a schedule, pillars or None. `tables` are unlabelled pools and arrays, and like the
    results they have a row for each curve. Copies of the last curve fill up the rounded number.
    """
    leaves, shape = jax.tree.flatten(tables, lambda each: isinstance(each, AbstractPool))
    size = count = max(map(_curves_in, leaves))

    def repeated(table: Any) -> Any:
        rows = np.minimum(np.arange(size), count - 1)
        if isinstance(table, AbstractPool):
            own = table._rows(rows) if size > count else {}
            own |= {"recovery": repeated(table.recovery), "notional": _EQUAL}
            return changed(table, size=size, **own)
        return np.asarray(table)[rows] if size > count == _curves_in(table) else table

    if is_constant(dates, tables, shared):
        size, dates = _rounded_names(count) or count, dates and _with_rounded_dates(dates)
        tables = jax.tree.unflatten(shape, map(repeated, leaves))
    given = (_filled(each, count, size) for each in shared)
    return _cut(program(dates, *tables, *given, **options), count, 0)


def _rounded_names(count: int) -> int | None:
    return next((size for size in _NAMES if size >= count >= _FEWEST_NAMES), None)


def _with_rounded_dates(owner: Any) -> Any:
    """A schedule, or whatever holds one, on a rounded number of dates."""
    if not isinstance(owner, Schedule):
        return changed(owner, schedule=_with_rounded_dates(owner.schedule))
    if id(owner) not in (rounded := _rounded_schedules()):
        count = owner.times.size
        beyond = 20 * math.ceil((count - 1) / 20) + 1
        rounded[id(owner)] = owner.padded(next((n for n in _DATES if n >= count), beyond))
        weakref.finalize(owner, rounded.pop, id(owner), None)
    return rounded[id(owner)]


@functools.cache  # and not a global, whose content would enter the key of each stored trace
def _rounded_schedules() -> dict[int, Schedule]:
    """By the id of each live schedule, as padding on every call would slow a quick price."""
    return {}


def _curves_in(table: Any) -> int:
    if isinstance(table, AbstractPool):
        return table._curve_count
    return len(table) if table.ndim else 1


def _with_fillers(pool: AnyPool, size: int) -> AnyPool:
    """Fillers have no notional. They share the curve of equal names, or else never default."""
    notional = np.zeros(size)
    notional[: pool.size] = pool.notional
    recovery = _padded(pool.recovery, pool.size, size, 0, "edge")
    hazards = _padded(pool.hazards, pool.size, size, 0)
    return changed(pool, size=size, notional=notional, recovery=recovery, hazards=hazards)


def _filled(given: Any, count: int, size: int) -> Any:
    if not isinstance(given, ByName):
        return given
    return jax.tree.map(lambda table: _padded(table, count, size, given.axis), given.arrays)


def _padded(table: Any, count: int, size: int, axis: int, mode: Any = "constant") -> Any:
    """From `count` entries to `size`, in NumPy so that nothing compiles. One for all stays one."""
    if size == count or table.shape[axis : axis + 1] != (count,):
        return table
    more = [(0, (size - count) * (at == axis)) for at in range(table.ndim)]
    return np.pad(np.asarray(table), more, mode)


def _cut(arrays: Any, count: int, axis: int) -> Any:
    def first(table: Any) -> Any:
        if table.shape[axis] <= count:
            return table
        return on_device(np.asarray(table)[(slice(None),) * axis + (slice(count),)].copy())

    return jax.tree.map(first, arrays)
