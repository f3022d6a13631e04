"""A path, an open file or a pandas frame to grids of cells."""

import dataclasses
import os
from typing import Any

from .._core.errors import InputError
from . import _text
from ._limits import MAX_CELLS, MAX_FILE_BYTES
from ._options import Options
from ._workbook import Rows, as_cell, worksheets

_SEPARATOR_NAMES = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars", " ": "spaces"}


@dataclasses.dataclass(frozen=True)
class Grid:
    """Rows that are not empty, each with its number in the file, and how they were found."""

    source: str
    rows: Rows
    form: str
    sheet: str | None = None
    separator: str | None = None
    warnings: tuple[str, ...] = ()


def load(source: Any, options: Options, name: str | None = None) -> list[Grid]:
    """One grid, or one for each sheet of a workbook. `name` stands for the source in messages."""
    if hasattr(source, "itertuples") and hasattr(source, "columns"):
        return [_from_frame(source)]
    name, data = _content(source, name)
    if data.startswith(b"PK\x03\x04"):
        sheets = worksheets(data, name, options.sheet).items()
        grids = [Grid(name, rows, f"xlsx, sheet '{title}'", title) for title, rows in sheets]
    elif data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{name} is an old or a locked Excel file. Save it as xlsx or CSV.")
    else:
        text, encoding, guessed = _text.decode(data, name, options)
        rows, separator = _text.split(text, name, options)
        form = f"{encoding} text, split at {_SEPARATOR_NAMES.get(separator, separator)}"
        doubt = (
            f"{name} is not all UTF-8; read as {encoding}. If names look wrong, give --encoding."
        )
        grids = [
            Grid(name, [(n, [*r]) for n, r in rows], form, None, separator, (doubt,) * guessed)
        ]
    if not any(grid.rows for grid in grids):
        raise InputError(f"{name} is empty. It needs a row of headings and rows of values.")
    return grids


def _content(source: Any, name: str | None) -> tuple[str, bytes]:
    is_path = isinstance(source, str | os.PathLike)
    if not (is_path or hasattr(source, "read")):
        raise InputError(
            f"Cannot read a {type(source).__name__}; give a path, an open file or a pandas frame."
        )
    name = name or str(source if is_path else getattr(source, "name", "the file"))
    try:
        if is_path:
            with open(os.path.expanduser(source), "rb") as file:
                data = file.read(MAX_FILE_BYTES + 1)
        else:
            data = source.read(MAX_FILE_BYTES + 1)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"Cannot read {name}: {cause}. Check the path.") from None
    if len(data) > MAX_FILE_BYTES:
        raise InputError(f"{name} is over {MAX_FILE_BYTES // 2**20} MB, the limit. Split it.")
    return name, data.encode(errors="replace") if isinstance(data, str) else data


def _from_frame(frame: Any) -> Grid:
    if frame.size > MAX_CELLS:
        raise InputError(f"The frame has over {MAX_CELLS:,} cells, the limit. Split it.")
    if frame.empty:
        raise InputError("The frame is empty. It needs headings and rows of values.")
    index = frame.index
    labelled = any(index.names) or index.dtype.kind not in "iu"
    headings = [*(index.names if labelled else []), *frame.columns]
    body = frame.reset_index(allow_duplicates=True) if labelled else frame
    body = body.astype(object).where(body.notna(), None)
    rows = [[" ".join(map(str, h)) if isinstance(h, tuple) else h for h in headings]]
    rows += body.itertuples(index=False)
    if list(frame.columns) == list(range(frame.shape[1])) and not labelled:
        del rows[0]  # the frame was read without a header, which may be among its rows
    numbered = ((number, [as_cell(value) for value in row]) for number, row in enumerate(rows))
    filled = [(number, row) for number, row in numbered if any(cell != "" for cell in row)]
    return Grid("the frame", filled, "a pandas frame")
