"""Keeping traced programs in the cache, which JAX's own does not: tracing is most of a warm start.

A trace is filed under all that it can depend on: the library's source, JAX's version and settings,
and the arguments without their numbers. Nothing is kept for an argument with code from outside
the library, such as a user's model: that is traced again, and JAX's cache goes by the result.
"""

import functools
import hashlib
import importlib.metadata
import inspect
import io
import pickle
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax

from . import cache
from .internals import call_exported, is_traced

_IMPORTED = time.time()
_LIBRARIES = ("equinox", "jax", "jaxlib", "numpy", "scipy")
_KNOWN = {"diffcdo", *_LIBRARIES, *sys.stdlib_module_names}


def stored_trace(function: Callable[..., Any], args: Any, kwargs: Any) -> Any:
    """`function(*args, **kwargs)` on tracers, from the cache if that has its trace."""
    leaves, structure = jax.tree.flatten((args, kwargs))
    tracers = list(filter(is_traced, leaves))
    if not (tracers and cache.is_enabled() and (key := _key(function, leaves, structure))):
        return function(*args, **kwargs)
    if (entry := cache.get(key)) is None:
        shape = []

        def flat(*numbers: Any) -> list[Any]:
            given = iter(numbers)
            args, kwargs = structure.unflatten([next(given) if is_traced(x) else x for x in leaves])
            results, kind = jax.tree.flatten(function(*args, **kwargs))
            shape.append(kind.unflatten(range(len(results))))
            return results

        try:
            exported = jax.export.export(jax.jit(flat))(*map(jax.typeof, tracers))
            entry = _pickled((bytes(exported.serialize()), shape[0]))
        except (pickle.PicklingError, ValueError, NotImplementedError):
            return function(*args, **kwargs)  # which raises again if the fault was its own
        cache.put(key, entry)
    # The first run calls the stored form too, so that later ones find what it compiled.
    serialised, positions = pickle.loads(entry)
    results = call_exported(jax.export.deserialize(bytearray(serialised)), *tracers)
    return jax.tree.map(results.__getitem__, positions)


def _key(function: Callable[..., Any], leaves: list[Any], structure: Any) -> str | None:
    if (source := _source()) is None or jax.device_count() > 1:
        return None
    kinds = [repr(jax.typeof(leaf)) if is_traced(leaf) else leaf for leaf in leaves]
    settings = sorted(f"{k}={v!r}" for k, v in jax.config.values.items() if "cache" not in k)
    name = f"{function.__module__}.{function.__qualname__}"
    try:
        described = _pickled((name, jax.default_backend(), settings, structure.unflatten(kinds)))
    except (pickle.PicklingError, AttributeError, TypeError):
        return None
    return None if "<locals>" in name else "trace-" + hashlib.sha256(source + described).hexdigest()


@functools.cache
def _source() -> bytes | None:
    """A digest of the library and of what it traces with; None if it changed since its import."""
    files = sorted(Path(__file__).parents[1].rglob("*.py"))
    if not files or any(file.stat().st_mtime > _IMPORTED for file in files):
        return None
    versions = str([sys.version, *map(importlib.metadata.version, _LIBRARIES)]).encode()
    return hashlib.sha256(b"\0".join([versions, *(file.read_bytes() for file in files)])).digest()


class _Pickler(pickle.Pickler):
    def reducer_override(self, obj: Any) -> Any:
        if isinstance(obj, type) or inspect.isroutine(obj):
            # A class of ours may have had a method replaced.
            members = [m for base in getattr(obj, "__mro__", ()) for m in vars(base).values()]
            code = [getattr(m, "fget", m) for m in members if hasattr(m, "__get__")]
            for module in (getattr(each, "__module__", None) for each in (obj, *code)):
                if isinstance(module, str) and module.partition(".")[0] not in _KNOWN:
                    raise pickle.PicklingError(f"{obj} has code from {module}")
        return NotImplemented


def _pickled(value: Any) -> bytes:
    buffer = io.BytesIO()
    pickler = _Pickler(buffer)
    pickler.fast = True  # without references to earlier objects, equal values give equal bytes
    pickler.dump(value)
    return buffer.getvalue()
