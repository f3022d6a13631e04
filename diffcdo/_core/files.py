"""Writing a file so that no input is lost and no half-written file is left."""

import os
import secrets
import shutil
from collections.abc import Iterable
from pathlib import Path

from .errors import InputError

PathLike = str | os.PathLike[str]


def check_writable(path: PathLike, *, inputs: Iterable[PathLike | None]) -> None:
    """Refuse an output that is one of `inputs` or has no folder. Call it before long work."""
    if os.path.isdir(path):
        raise InputError(f"Cannot write {path}: it is a folder. Give a file name.")
    folder = os.path.dirname(os.path.realpath(path))
    if not os.path.isdir(folder):
        raise InputError(f"Cannot write {path}: the folder {folder} does not exist. Create it.")
    if not os.path.exists(path):
        return
    if not os.path.isfile(path):
        raise InputError(f"Cannot write {path}: it is not a regular file. Give a file name.")
    # samefile sees through links, relative paths and file systems that ignore case.
    if any(given and os.path.exists(given) and os.path.samefile(path, given) for given in inputs):
        raise InputError(f"Will not write {path}: it is an input. Choose another output name.")


def write_atomically(
    path: PathLike, content: str | bytes, *, inputs: Iterable[PathLike | None]
) -> None:
    """Replace `path` in one step, so that a failure leaves the old file whole. Text is UTF-8."""
    check_writable(path, inputs=inputs)
    data = content.encode(errors="replace") if isinstance(content, str) else content
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".diffcdo-{secrets.token_hex(6)}.tmp")
    try:
        file = draft.open("xb")
        try:
            with file:
                if target.exists():
                    shutil.copymode(target, draft)
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            os.replace(draft, target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror or error}. Choose another place."
        ) from None
