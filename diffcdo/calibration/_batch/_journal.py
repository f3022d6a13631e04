"""A history's file: a header line, then one line of JSON for each result as it comes."""

import datetime
import json
import os
from collections.abc import Sequence

from ..._core.errors import InputError
from ..._core.files import PathLike, check_writable, write_atomically
from ..._core.settings import Settings
from ...market import Market
from .._fit import Fit, read_fit
from .._storage import (
    Record,
    check_format,
    expect,
    read_bytes,
    read_numbers,
    read_quotes,
    read_texts,
    read_value,
    reading,
    write_component,
    write_engine,
    write_fit,
    write_numbers,
    write_quotes,
    write_settings,
)
from ._days import Review

# A line holds a saved fit, so raise this with the version of those.
FORMAT_VERSION = 2
Result = Fit | str | Review
_NUMBERS = ("next_day_errors", "base_correlation")


class Journal:
    """Results by position: twice a date's place for its fit, and one more for its review.

    `inputs` are whatever decides the results, besides the quotes. Later dates may be added to
    the quotes between runs; any other change is refused.
    """

    def __init__(self, path: PathLike, inputs: Record, days: Sequence[Market]) -> None:
        check_writable(path, inputs=[days[0].source])
        self.path, self.days = path, days
        self.header = {"format": "diffcdo history", "format_version": FORMAT_VERSION, **inputs}
        self._is_older = False

    def resume(self) -> dict[int, Result]:
        """The results so far. A last line that was cut short is dropped from the file."""
        content = read_bytes(self.path) if os.path.exists(self.path) else b""
        header = _line(self.header)
        if header.startswith(content) and header != content:
            write_atomically(self.path, header, inputs=())
            return {}
        whole = content[: content.rfind(b"\n") + 1]
        with reading(self.path, "history"):
            found, records = _parsed(whole, self.path)
            changed = self._changes(found, records)
            results = {} if changed else dict(_read(record, self.days) for record in records)
        if changed:
            raise InputError(
                f"{self.path} holds a history of other inputs ({', '.join(changed[:4])}). Choose "
                "another file, or delete this one to start again."
            )
        self._is_older = found["format_version"] < FORMAT_VERSION
        if whole != content:
            write_atomically(self.path, whole, inputs=())
        return results

    def add(self, position: int, result: Result) -> None:
        record = self._stamp(position // 2)
        if isinstance(result, Review):
            numbers = {key: write_numbers(getattr(result, key)) for key in _NUMBERS}
            record["review"] = result._asdict() | numbers
        else:
            record |= {"error": result} if isinstance(result, str) else {"fit": write_fit(result)}
        if self._is_older:  # older lines read as they are, but the header must own to newer ones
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

    def _stamp(self, day: int) -> Record:
        """What a date's results rest on."""
        return {
            "date": str(self.days[day].dates[0]),
            "previous": str(self.days[day - 1].dates[0]) if day else None,
            "quotes": write_quotes(self.days[day]),
        }

    def _changes(self, header: Record, records: list[Record]) -> list[str]:
        ours, header = json.loads(_line(self.header)), _as_written_today(header)
        changed = [f"its {key} differs" for key in ours if header.get(key) != ours[key]]
        stamps = {stamp["date"]: stamp for stamp in map(self._stamp, range(len(self.days)))}
        for record in records:
            stamp = stamps.get(date := expect(record["date"], str))
            if stamp is None:
                changed.append(f"it has {date:.10}, which the quotes lack")
            elif stamp["quotes"] != write_quotes(Market(read_quotes(record["quotes"]))):
                changed.append(f"the quotes of {date} differ")
            elif stamp["previous"] != record["previous"]:
                changed.append(f"the date before {date} differs")
        return list(dict.fromkeys(changed))


def _as_written_today(header: Record) -> Record:
    """An earlier release's header, with the options that models and engines have gained since."""
    today = {
        "format_version": FORMAT_VERSION,
        "model": write_component(read_value(header["model"])),
        "engine": write_engine(read_value(header["engine"])),
        "settings": write_settings(Settings(**header["settings"])),
    }
    return json.loads(_line(header | today))


def read_journal(path: PathLike) -> tuple[str, list[Market], dict[int, Result]]:
    """The model's name, each date's quotes and the results, from the file alone."""
    with reading(path, "history"):
        header, records = _parsed(read_bytes(path), path)
        quotes = {record["date"]: record["quotes"] for record in records}
        days = [Market(read_quotes(quotes[date])) for date in sorted(quotes)]
        name = read_value(header["model"]).name
        return name, days, dict(_read(record, days) for record in records)


def _parsed(content: bytes, path: PathLike) -> tuple[Record, list[Record]]:
    """The header and the whole lines."""
    first, *lines = content[: content.rfind(b"\n") + 1].splitlines() or [b""]
    header = json.loads(first)
    check_format(header, path, "history", FORMAT_VERSION)
    return header, [json.loads(line) for line in lines if line.strip()]


def _read(record: Record, days: Sequence[Market]) -> tuple[int, Result]:
    day = [day.dates[0] for day in days].index(datetime.date.fromisoformat(record["date"]))
    if "fit" in record:
        return 2 * day, read_fit(record["fit"])
    if "review" not in record:
        return 2 * day, expect(record["error"], str)
    found = record["review"]
    roots = tuple(tuple(map(float, each)) for each in found["compound_correlations"])
    errors, base = (read_numbers(found[key]) for key in _NUMBERS)
    review = Review(errors, base, roots, read_texts(found["warnings"]))
    if {len(part) for part in review[:3]} != {len(days[day])}:
        raise ValueError(f"the review of {record['date']} does not match its quotes")
    return 2 * day + 1, review


def _line(record: Record) -> bytes:
    return json.dumps(record, allow_nan=False).encode() + b"\n"
