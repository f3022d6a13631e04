"""Checks on what a pool is built from."""

import collections
import operator
from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Array

from .._core.arrays import numbers
from .._core.checks import concrete, require
from .._core.errors import InputError, unknown_name
from .._core.tables import printable
from ._quotes import MAX_NAMES

DEFAULT_SIZE = 125
_WIDEST_SPREAD = 10.0


def checked_hazards(hazards: Any) -> Array:
    hazards = numbers(hazards, "A hazard")
    message = "A hazard is {}. Give a finite rate from 0, as a decimal: 0.015 is 1.5% a year."
    require(hazards, lambda h: (h >= 0) & (h < np.inf), message)
    return hazards


def checked_spreads(spreads: Any, *, gaps: bool = False) -> Array:
    spreads = numbers(spreads, "A spread")
    message = "A spread is {}. Give a decimal from 0 to 10: 0.009 is 90bp."
    require(spreads, lambda s: ((s >= 0) & (s <= _WIDEST_SPREAD)) | (gaps & np.isnan(s)), message)
    return spreads


def checked_recovery(recovery: Any, *, realised: Any = False) -> Any:
    """Only a name that has defaulted (`realised`) may recover in full."""
    recovery = numbers(recovery, "A recovery")
    message = "A recovery is {}. Give a decimal from 0 to below 1: 0.4 is 40%."
    require(recovery, lambda r: (r >= 0) & ((r < 1) | (realised & (r == 1))), message)
    return recovery


def checked_notional(notional: Any) -> Any:
    notional = numbers(notional, "A notional")
    message = "A notional is {}. It must be positive and finite; leave out a name that has none."
    require(notional, lambda n: (n > 0) & (n < np.inf), message)
    return notional


def checked_names(names: Any) -> tuple[str, ...] | None:
    if names is None:
        return None
    if isinstance(names, str) or not np.iterable(names):
        raise InputError(f"names is {names!r}. Give a list of labels; size is the number of names.")
    names = tuple(map(str, names))
    for name, count in collections.Counter(names).items():
        if count > 1:
            raise InputError(f"The name {name!r} appears {count} times. Merge or rename them.")
    return names


def agreed_size(size: Any, **shapes: tuple[int, ...]) -> int:
    """The number of names, on which `size` and everything given per name must agree."""
    counts = {}
    if size is not None:
        try:
            counts["size"] = operator.index(size)
        except TypeError:
            raise InputError(f"size is {size!r}. Give the number of names, an integer.") from None
    for what, shape in shapes.items():
        if len(shape) > 1:
            raise InputError(f"{what} has shape {shape}. Give one value, or one for each name.")
        if shape:
            counts[what] = shape[0]
    if len(set(counts.values())) > 1:
        listed = ", ".join(f"{count} in {what}" for what, count in counts.items())
        raise InputError(f"The number of names differs: {listed}. Give one entry for each name.")
    count = next(iter(counts.values()), DEFAULT_SIZE)
    if not 1 <= count <= MAX_NAMES:
        raise InputError(f"The pool has {count} names. Give from 1 to {MAX_NAMES:,}.")
    return count


def by_column(table: Any, count: int, what: str, columns: str) -> Array:
    table = table[None] if table.ndim == 0 else table
    if table.ndim > 2 or table.shape[-1] != count or not count:
        raise InputError(
            f"There are {count} {columns}, and {what} of shape {table.shape}. Give {what} of "
            f"shape (names, {count}), or ({count},) for one curve that all names share."
        )
    return table


def shared(values: Any) -> Any:
    """One value in place of an array whose entries are known to be equal."""
    known = concrete(values)
    return known.flat[0] if known is not None and (known == known.flat[0]).all() else values


def is_mask(which: Any) -> bool:
    return np.ndim(which) == 1 and np.asarray(which).dtype == bool


def positions_of(which: Any, names: Sequence[str] | None, size: int) -> list[int]:
    """Positions in a pool from one or several names or positions, or from a boolean mask."""
    if is_mask(which):
        agreed_size(size, defaulted=np.shape(which))
        return np.flatnonzero(which).tolist()
    positions = []
    for entry in [which] if np.ndim(which) == 0 else which:
        if isinstance(entry, str):
            if names is None:
                raise InputError(f"The pool has no names, so give the position of {entry!r}.")
            if entry not in names:
                if len(names) > 12:
                    raise InputError(f"The pool has no live name {entry!r}. See pool.names.")
                raise unknown_name("live name", entry, names)
            positions.append(names.index(entry))
        elif np.asarray(entry).dtype.kind in "iu" and 0 <= entry < size:
            positions.append(int(entry))
        else:
            raise InputError(f"{entry!r} is not a name, nor a position from 0 to {size - 1}.")
    if len(set(positions)) < len(positions):
        raise InputError("A name is listed twice, and can default only once. For flags, use bools.")
    return positions


def name_label(names: Sequence[str] | None, position: int) -> str:
    return f"the name at position {position}" if names is None else printable(names[position])
