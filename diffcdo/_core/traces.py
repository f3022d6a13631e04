"""A disk cache of traced programs, which JAX lacks: tracing is most of a warm start.

A trace's key covers all that it can depend on: the code in memory, the libraries' versions, JAX's
settings, and the arguments' structure and shapes. Where no such key can be made, as for a user's
model, nothing is read or written: the program is traced again, and JAX's compilation cache applies.
"""

import functools
import hashlib
import pickle
import sys
import threading
import time
from collections.abc import Callable
from typing import Any

import jax

from . import cache
from .devices import platform
from .live_code import LIBRARIES, LiveCode
from .primitives import call_exported
from .transforms import is_traced
from .version import installed_version, source_digest, source_files

_IMPORTED = time.time()


class _Edits:
    """Counts the changes to the library's code that this process has seen."""

    def __init__(self) -> None:
        self._parts: dict[str, bytes] = {}
        self._count = 0
        self._lock = threading.Lock()

    def until(self, code: LiveCode) -> int:
        with self._lock:
            if any(self._parts.get(name, part) != part for name, part in code.parts.items()):
                self._parts, self._count = {}, self._count + 1
            self._parts |= code.parts
            return self._count


_edits = _Edits()


def stored_trace(function: Callable[..., Any], args: Any, kwargs: Any) -> Any:
    """`function(*args, **kwargs)` on tracers, from the cache if that has its trace."""
    leaves, structure = jax.tree.flatten((args, kwargs))
    tracers = list(filter(is_traced, leaves))
    if not (tracers and _may_store()):
        return function(*args, **kwargs)
    kinds = [repr(jax.typeof(leaf)) if is_traced(leaf) else leaf for leaf in leaves]
    try:
        code = LiveCode((function, structure.unflatten(kinds)))
    except Exception:  # `ForeignCode`, or whatever an object that a script put there may raise
        return function(*args, **kwargs)
    if (entry := cache.get(key := _key(code))) is None:
        shape = []

        def flat(*numbers: Any) -> list[Any]:
            given = iter(numbers)
            args, kwargs = structure.unflatten([next(given) if is_traced(x) else x for x in leaves])
            results, kind = jax.tree.flatten(function(*args, **kwargs))
            shape.append(kind.unflatten(range(len(results))))
            return results

        # JAX's inner traces and our memoised tables may be from code that has since changed.
        for memo in code.memos:
            memo.cache_clear()
        export = jax.export.export(jax.jit(flat), platforms=["cpu"])
        try:
            with cache.tracing_context()(_edits.until(code)):
                exported = export(*map(jax.typeof, tracers))
            entry = pickle.dumps((bytes(exported.serialize()), shape[0]))
        except (pickle.PicklingError, AttributeError, ValueError, NotImplementedError):
            return function(*args, **kwargs)  # raises again if export was not the cause
        cache.put(key, entry)
    # The first run calls the stored form too, so that later ones find what it compiled.
    serialised, positions = pickle.loads(entry)
    results = call_exported(jax.export.deserialize(bytearray(serialised)), *tracers)
    return jax.tree.map(results.__getitem__, positions)


def _may_store() -> bool:
    """Whether the cache is on, the only device is a CPU, and no source file changed since import.

    A stored trace runs on one platform, and beside a GPU the inputs may be on either.
    """
    if not cache.is_enabled() or platform() != "cpu" or jax.device_count("cpu") > 1:
        return False
    try:
        stamps = [file.stat() for file in source_files()]
    except OSError:
        return False
    # After an edit, some modules in memory may be older than their files and some not.
    return bool(stamps) and all(max(s.st_mtime, s.st_ctime) <= _IMPORTED for s in stamps)


def _key(code: LiveCode) -> str:
    settings = sorted(f"{k}={v!r}" for k, v in jax.config.values.items() if "cache" not in k)
    described = repr((_versions(), settings, code.text, sorted(code.parts.items())))
    return "trace-" + hashlib.sha256(described.encode()).hexdigest()


@functools.cache
def _versions() -> list[str]:
    return [sys.version, source_digest(), *map(installed_version, LIBRARIES)]
