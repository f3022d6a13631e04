"""Saved fits: versioned JSON that every later release opens."""

import contextlib
import datetime
import json
import os
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..._core.checks import require_x64
from ..._core.errors import InputError
from ..._core.files import PathLike, write_atomically
from ..._core.settings import Settings
from ...engines import AbstractEngine
from ...market.dates import as_convention
from ...models import AbstractModel
from .._fit import OBJECTIVES, Fit
from . import _records as records
from ._records import Record, expect, read_numbers, read_texts, write_numbers

# Raise this when the layout changes, keep reading the older ones, and add a file to the tests.
# Version 2 only adds fields: past defaults, quote types, calendars and recovery rules.
FORMAT_VERSION = 2
_LARGEST = 200_000_000


def save_fit(fit: Fit, path: PathLike) -> None:
    record = {"format": "diffcdo fit", "format_version": FORMAT_VERSION, **write_fit(fit)}
    lines = [f" {json.dumps(k)}: {json.dumps(v, allow_nan=False)}" for k, v in record.items()]
    write_atomically(path, "{\n" + ",\n".join(lines) + "\n}\n", inputs=[fit.market.source])


def load_fit(path: PathLike) -> Fit:
    """Read a fit that `Fit.save` wrote, in this or any earlier release. It prices identically.

    A model of your own must be registered first. Nothing in the file is imported or run.
    """
    require_x64()
    content = read_bytes(path)
    with reading(path, "fit"):
        record = json.loads(content)
        check_format(record, path, "fit", FORMAT_VERSION)
        return read_fit(record)


def read_bytes(path: PathLike) -> bytes:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"The path is {path!r}. Give a file name.")
    try:
        with open(path, "rb") as file:
            content = file.read(_LARGEST + 1)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"Cannot read {path}: {cause}. Check the name.") from None
    if len(content) > _LARGEST:
        raise InputError(f"{path} is over 200 MB, too large for saved results. Check the name.")
    return content


class _FormatError(InputError):
    """An error that names its file already."""


@contextlib.contextmanager
def reading(path: PathLike, kind: str) -> Iterator[None]:
    """Turn whatever a damaged file raises into one error that names it."""
    try:
        yield
    except _FormatError:
        raise
    except InputError as error:
        raise InputError(f"Cannot load {path}: {error}") from None
    except (LookupError, TypeError, ValueError, AttributeError, RuntimeError, OverflowError) as e:
        cause = f"it lacks {e}" if isinstance(e, KeyError) else str(e)[:200]
        raise InputError(
            f"{path} is damaged, or is not a saved {kind} ({cause}). Restore it, or make it again."
        ) from None


def check_format(record: Any, path: PathLike, kind: str, newest: int) -> None:
    if not isinstance(record, dict) or "format_version" not in record:
        raise _FormatError(
            f"{path} is not a saved {kind}: it has no format_version. Make one with --save."
        )
    version = record["format_version"]
    if type(version) is not int or not 1 <= version <= newest:
        raise _FormatError(
            f"{path} has format_version {version!r:.20}, and this release reads up to version "
            f"{newest}. Upgrade diffcdo."
        )
    if record["format"] != f"diffcdo {kind}":
        raise _FormatError(
            f"{path} holds a {record['format']!s:.40}, not a {kind}. Check the name."
        )


def write_fit(fit: Fit) -> Record:
    noise = fit.standard_error
    return {
        **records.write_component(fit.model),
        "converged": fit.converged,
        "convention": fit.convention,
        "objective": fit.objective,
        "match_equity": fit.match_equity,
        "engine": records.write_engine(fit.engine),
        "settings": records.write_settings(fit.settings),
        "free": list(fit.free),
        "at_bound": list(fit.at_bound),
        "unidentified": list(fit.unidentified),
        "uncertainty": {name: write_numbers(value) for name, value in fit.uncertainty.items()},
        "warnings": list(fit.warnings),
        "evaluations": fit.evaluations,
        "seconds": fit.seconds,
        "index_spreads": {str(end): spread for end, spread in fit.index_spreads.items()},
        "fitted_index": list(map(str, fit.fitted_index)),
        "protection": write_numbers(fit.protection),
        "annuity": write_numbers(fit.annuity),
        **({} if noise is None else {"standard_error": write_numbers(noise)}),
        "rates": records.write_rates(fit.rates),
        "market": records.write_market(fit.market),
        "pool": records.write_pool(fit.pool),
        "constituents": None if fit.constituents is None else records.write_pool(fit.constituents),
    }


def read_fit(record: Record) -> Fit:
    model = records.read_value({key: record[key] for key in ("model", "parameters", "options")})
    engine, market = records.read_value(record["engine"]), records.read_market(record["market"])
    protection, annuity = (read_numbers(record[leg]) for leg in ("protection", "annuity"))
    noise = read_numbers(record["standard_error"]) if "standard_error" in record else None
    day = datetime.date.fromisoformat
    spreads = {day(end): float(spread) for end, spread in record["index_spreads"].items()}
    fitted, constituents = tuple(map(day, record["fitted_index"])), record["constituents"]
    sound = {
        "model": isinstance(model, AbstractModel),
        "engine": isinstance(engine, AbstractEngine | str | None),
        "objective": record["objective"] in OBJECTIVES,
        "market": len(market.dates) == 1,
        "protection": protection.shape == (len(market),) and np.isfinite(protection).all(),
        "annuity": annuity.shape == (len(market),) and np.isfinite(annuity).all(),
        "standard_error": noise is None or (noise.shape == annuity.shape and (noise >= 0).all()),
        "fitted_index": set(fitted) <= spreads.keys(),
    }
    for key in (key for key, holds in sound.items() if not holds):
        raise ValueError(f"its {key} makes no sense")
    return Fit(
        model=model,
        market=market,
        pool=records.read_pool(record["pool"]),
        rates=records.read_rates(record["rates"]),
        convention=as_convention(expect(record["convention"], str)),
        protection=protection,
        annuity=annuity,
        standard_error=noise,
        converged=expect(record["converged"], bool),
        objective=record["objective"],
        match_equity=expect(record["match_equity"], bool),
        free=read_texts(record["free"]),
        at_bound=read_texts(record["at_bound"]),
        unidentified=read_texts(record["unidentified"]),
        uncertainty={name: float(value) for name, value in record["uncertainty"].items()},
        index_spreads=spreads,
        fitted_index=fitted,
        constituents=None if constituents is None else records.read_pool(constituents),
        engine=engine,
        settings=Settings(**record["settings"]),
        warnings=read_texts(record["warnings"]),
        evaluations=expect(record["evaluations"], int),
        seconds=float(record["seconds"]),
    )
