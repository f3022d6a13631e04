"""The file of a long run: a header line, then one line of JSON for each result as it comes."""

import hashlib
import json
import os
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from ..._core.errors import InputError
from ..._core.files import PathLike, check_writable, write_atomically
from .._storage import Record, check_format, read_bytes, reading

Results = TypeVar("Results")


class LineFile:
    """The results of a `kind` of run. `inputs` are the settings that all of them depend on."""

    def __init__(
        self, path: PathLike, kind: str, version: int, inputs: Record, source: str
    ) -> None:
        check_writable(path, inputs=[source])
        self.path, self.kind, self.version = path, kind, version
        header = {"format": f"diffcdo {kind}", "format_version": version, **inputs}
        self.header: Record = json.loads(_line(header))
        self._is_older = False

    def resume(
        self,
        changes: Callable[[list[Record]], Sequence[str]],
        read: Callable[[list[Record]], Results],
        upgraded: Callable[[Record], Record] = dict,
    ) -> Results:
        """The results so far, unless the header or the `changes` in the lines show other inputs.

        `upgraded` gives an earlier release's header as it would be written today. A last line
        that was cut short is dropped from the file.
        """
        content = read_bytes(self.path) if os.path.exists(self.path) else b""
        header = _line(self.header)
        if header.startswith(content) and header != content:
            write_atomically(self.path, header, inputs=())
            return read([])
        with reading(self.path, self.kind):
            found, records = parse_lines(content, self.path, self.kind, self.version)
            theirs = json.loads(_line(upgraded(found) | {"format_version": self.version}))
            changed = [f"its {k} differs" for k, v in self.header.items() if theirs.get(k) != v]
            changed = list(dict.fromkeys([*changed, *changes(records)]))
            results = read([] if changed else records)
        if changed:
            raise InputError(
                f"{self.path} holds a {self.kind} of other inputs ({', '.join(changed[:4])}). "
                "Choose another file, or delete this one to start again."
            )
        self._is_older = found["format_version"] < self.version
        if not content.endswith(b"\n"):
            write_atomically(self.path, content[: content.rfind(b"\n") + 1], inputs=())
        return results

    def add(self, record: Record) -> None:
        if self._is_older:  # old lines stay valid, but the header must state the newer version
            lines = read_bytes(self.path).partition(b"\n")[2]
            write_atomically(self.path, _line(self.header) + lines, inputs=())
            self._is_older = False
        try:
            with open(self.path, "ab") as file:
                file.write(_line(record))
                file.flush()
                os.fsync(file.fileno())
        except OSError as error:
            raise InputError(
                f"Cannot write {self.path}: {error.strerror or error}. Mend that and run again: "
                "the dates written so far are kept."
            ) from None


def parse_lines(
    content: bytes, path: PathLike, kind: str, version: int
) -> tuple[Record, list[Record]]:
    """The header and the whole lines."""
    first, *lines = content[: content.rfind(b"\n") + 1].splitlines() or [b""]
    header = json.loads(first)
    check_format(header, path, kind, version)
    return header, [json.loads(line) for line in lines if line.strip()]


def digest(value: Any) -> str:
    """A hash that stands in for inputs that are too long to repeat on every line."""
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:32]


def _line(record: Record) -> bytes:
    return json.dumps(record, allow_nan=False).encode() + b"\n"
