"""Reordering a pool's names to match a list."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from .._core.arrays import numbers
from ._pool import Pool


def in_order_of(pool: Pool, names: Sequence[str]) -> Pool:
    """The pool with its live names in the order of `names`. Those not listed go last."""
    places = {name: place for place, name in enumerate(names)}
    order = np.argsort([places.get(name, len(names)) for name in pool.names or ()], kind="stable")
    if pool.names is None or (order == np.arange(order.size)).all():
        return pool
    by_name = {key: numbers(getattr(pool, key)) for key in ("recovery", "notional")}
    return dataclasses.replace(
        pool,
        names=tuple(pool.names[i] for i in order),
        **{key: values[order] for key, values in by_name.items() if values.ndim},
        **(pool._rows(order) if pool._curve_count > 1 else {}),
    )
