from typing import Annotated, Any, Literal

from cyclopts import Parameter

from ..._core.errors import warn_all
from .._options import COMMON, QUOTES, Common, QuoteOptions
from .._output import Output

NEEDS_JAX = False


def check(
    file: Annotated[str, Parameter(help="A CSV or TSV file, a workbook, or a bundled example.")],
    /,
    *,
    kind: Annotated[
        Literal["quotes", "pool", "curve", "book", "correlation", "index-curve"] | None,
        Parameter(help="What the file holds, where its headings do not show it."),
    ] = None,
    quotes: QuoteOptions = QUOTES,
    common: Common = COMMON,
) -> Output:
    """Show what is read from a file, in which units, and what looks wrong.

    Quotes are also checked for arbitrage across strikes and maturities, for tranches that do
    not add up to the index, and for stale values.
    """
    from ..._core.tables import printable
    from ...io import as_text, findings, read
    from .._files import file_options

    reading = read(file, kind, **file_options(common, kind, quotes))
    warnings = [*reading.warnings, *findings(reading)]
    warn_all(warnings)
    verdict = f"Warnings: {len(warnings)}." if warnings else "Nothing looks wrong."
    rows = [row if isinstance(row, dict) else _fields(row) for row in reading.rows]
    shown = "" if common.json else as_text(reading)
    return Output(
        "\n".join([shown, "", *map(printable, reading.notes), verdict]),
        {"kind": reading.kind, "source": reading.source, "rows": rows, "notes": reading.notes},
    )


def _fields(row: Any) -> dict[str, Any]:
    curve = getattr(row, "index_curve", None)
    return vars(row) | ({"index_curve": [level._asdict() for level in curve]} if curve else {})
