"""The readers: each turns one kind of table into the library's own objects."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Literal, overload

import numpy as np
from jaxtyping import Float

from .._core.errors import InputError, unknown_name, warn_all
from ..market import Book, Market
from ._cells import Options, folded, tenor_years
from ._curves import build_curve
from ._examples import EXAMPLES, Examples, bundled_file
from ._pools import quotes_of
from ._reading import read
from ._tables import Reading

if TYPE_CHECKING:
    from ..market import DiscountCurve, Pool


def _told(reading: Reading) -> Reading:
    warn_all(reading.warnings)
    return reading


def read_market(source: Any, **options: Any) -> Market:
    """Tranche quotes from a CSV, TSV or xlsx file, an open file or a pandas frame.

    Every reader takes the same options, for what a file leaves out. Numbers are decimals.

    - `date`, `maturity`, `index`: supply these where the file has none, and select where it has.
    - `upfront`: the tranches whose quotes are upfronts, as `"0-3,3-6"`, `"all"` or `"none"`.
    - `coupon`: the running coupon of upfront quotes and positions that have none.
    - `index_spread`, `rate`, `recovery`, `size`: replace the file's values.
    - `tenor`: of a pool's lone spread column. `curve_kind`: `"zero"`, `"par"` or `"discount"`.
    - `long`: what a long position or a positive notional is long of, `"protection"` or `"risk"`.
    - `units`: by quantity, as `{"spread": "bp"}`. `columns`: by meaning, as `{"recovery": "RR"}`.
    - `sheet`, `encoding`, `separator`, `decimal` (the mark), `date_order` (`"dmy"` or `"mdy"`).
    """
    return _market(_told(read(source, "quotes", **options)))


def read_pool(source: Any, **options: Any) -> "Pool":
    """Names with their spreads, points upfront or prices by tenor.

    Args:
        source: A path, an open file, a pandas frame or a bundled example.
        **options: Those of `read_market`. `quote_type` (`"par"`, `"conventional"`, `"upfront"` or
            `"price"`) and `coupon` (a decimal a year) supply what the file does not say, and
            choose where it has several. `tier`, `currency` and `clause` choose among a name's
            rows. `index` names the index whose size the pool should have.

    Returns:
        A pool that pricing bootstraps.
    """
    return _pool(_told(read(source, "pool", **options)))


def read_curve(source: Any, **options: Any) -> "DiscountCurve":
    """Zero rates, par OIS rates or discount factors. The options are those of `read_market`."""
    return build_curve(_told(read(source, "curve", **options)), Options.of(options))


def read_book(source: Any, **options: Any) -> Book:
    """Tranche positions, one a row. The options are those of `read_market`."""
    reading = _told(read(source, "book", **options))
    return Book(reading.rows, reading.source)


def read_correlation(
    source: Any, *, names: Sequence[str] | None = None, **options: Any
) -> Float[np.ndarray, "name name"]:
    """A correlation matrix, whole or one triangle. The options are those of `read_market`.

    With `names`, such as a pool's, a labelled matrix comes back in their order.
    """
    reading = _told(read(source, "correlation", **options))
    matrix = np.array([row["correlations"] for row in reading.rows])
    if names is None:
        return matrix
    if reading.rows[0]["name"] is None:
        if len(names) != len(matrix):
            raise InputError(
                f"{reading.source} has {len(matrix)} rows for {len(names)} names. Give one a name."
            )
        return matrix
    places = {folded(row["name"]): i for i, row in enumerate(reading.rows)}
    if len(places) < len(matrix):
        raise InputError(f"{reading.source} has a name twice. Make its names differ.")
    for name in names:
        if folded(name) not in places:
            raise InputError(
                f"{reading.source} has no row for '{name}'. Spell its names as the pool's."
            )
    order = [places[folded(name)] for name in names]
    return matrix[np.ix_(order, order)]


@overload
def example(name: Literal["made-up-pool", "made-up-names"], **options: Any) -> "Pool": ...  # pyright: ignore[reportOverlappingOverload]
@overload
def example(name: Literal["made-up-curve"], **options: Any) -> "DiscountCurve": ...  # pyright: ignore[reportOverlappingOverload]
@overload
def example(name: str, **options: Any) -> Market: ...
def example(name: str, **options: Any) -> "Market | Pool | DiscountCurve":
    """A bundled market, pool or curve. `examples()` lists them with their sources."""
    if name not in EXAMPLES:
        raise unknown_name("example", name, EXAMPLES)
    reading = _told(read(bundled_file(name), called=name, **options))
    if reading.kind == "curve":
        return build_curve(reading, Options.of(options))
    return _pool(reading) if reading.kind == "pool" else _market(reading)


def examples() -> Examples:
    """The names that `example` takes. Prints as a table of what each holds, and its source."""
    return Examples()


def _market(reading: Reading) -> Market:
    return Market(reading.rows, reading.source, reading.warnings, reading.notes)


def _pool(reading: Reading) -> "Pool":
    from ..market import Pool

    def column(key: str) -> list[Any]:
        return [row[key] for row in reading.rows]

    curves = [quotes_of(row) for row in reading.rows]
    tenors = sorted({tenor for curve in curves for tenor in curve}, key=tenor_years)
    # A name that has defaulted may have no quote, and then has no type either.
    usual = next(row for row in reading.rows if quotes_of(row))
    typed = [row if quotes_of(row) else usual for row in reading.rows]
    return Pool.from_spreads(
        np.array([[curve.get(tenor, np.nan) for tenor in tenors] for curve in curves]),
        tenors,
        np.array(column("recovery")),
        notional=np.array(column("notional")),
        names=column("name"),
        defaulted=np.array(column("defaulted")),
        quote_type=[row.get("quote_type", "par") for row in typed],
        coupon=np.array([row.get("coupon", np.nan) for row in typed]),
    )
