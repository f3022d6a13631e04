"""Standard errors: the scatter of a figure over independent estimates of it.

A price's estimates are the simulation's batches. A figure that takes many prices, such as a Greek
or a fit, is estimated again on shares of those batches: its replicates.
"""

import dataclasses
import math
from collections.abc import Callable, Sequence
from types import SimpleNamespace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .checks import concrete
from .tables import Column, Table

SUFFIX = "_error"


def standard_error(estimates: Any) -> Any:
    """The standard error of the mean along the first axis. It has no derivative."""
    known = concrete(estimates)
    stacked = jax.lax.stop_gradient(jnp.asarray(estimates)) if known is None else known
    return stacked.std(axis=0, ddof=1) / math.sqrt(len(stacked))


def error_of_mean(*estimates: Any) -> Any:
    return standard_error(estimates)


def errors_in(replicates: Sequence[Any], *figures: str) -> SimpleNamespace | None:
    """The standard error of each of these attributes, under its name. None without replicates."""
    if not replicates:
        return None
    found = ({name: getattr(result, name) for name in figures} for result in replicates)
    return SimpleNamespace(**jax.tree.map(error_of_mean, *found))


def error_tables(replicates: Sequence[Any], table_of: Callable[[Any], Table]) -> list[Table]:
    """`table_of` with each figure replaced by its standard error; empty without replicates.

    Errors are taken cell by cell, because a total's error is not the sum of its terms' errors.
    """
    if not replicates:
        return []

    def error(first: Column, *rest: Column) -> Column:
        if first.is_text():
            return first
        values = error_of_mean(*(np.asarray(column.values) for column in (first, *rest)))
        money = first.format.startswith(",")
        return dataclasses.replace(first, values=values, format=first.format if money else ".2g")

    tables = [table_of(result) for result in replicates]
    return [Table("Standard errors", list(map(error, *(table.columns for table in tables))))]


def with_errors(result: Any, table_of: Callable[[Any], Table]) -> Table:
    """The result's table for a file or frame, with one more column for each standard error."""
    table = table_of(result)
    errors = [
        dataclasses.replace(column, key=column.key + SUFFIX)
        for errors in error_tables(result.replicates, table_of)
        for column in errors.columns
        if not column.is_text()
    ]
    return dataclasses.replace(table, columns=[*table.columns, *errors])
