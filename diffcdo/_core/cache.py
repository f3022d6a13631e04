"""Compiled programs on disk, so that a new process need not compile them again.

JAX keys a program by the program's own text, the compiler and its options. An edited model or
another version of diffcdo is another text, and so is never served an old program. JAX's own store
writes in place, never replaces an entry, and has no limit without a lock, so ours stands in for it.
"""

import contextlib
import functools
import hashlib
import math
import os
import re
import secrets
import sys
import threading
import urllib.parse
from pathlib import Path
from typing import Any

import jax
from jax.experimental.compilation_cache import compilation_cache

from .errors import InputError, warn
from .files import PathLike
from .plain import bounded

_USUAL_BYTES = 2**30
_OURS = re.compile(r"diffcdo-[0-9a-f]{64}(\.[0-9a-f]{12}\.tmp)?")
_OF_JAX = re.compile(r".+-[0-9a-f]{64}-cache")  # the entries of JAX's own store
_LEFT_BY_TRIMMING = 0.9  # of the limit, so that not every write has to list the folder
_SIZE = "JAX_COMPILATION_CACHE_MAX_SIZE"
# JAX's default for each, and ours unless the user has chosen.
_THRESHOLDS = {
    "jax_persistent_cache_min_compile_time_secs": (1, 0),
    "jax_persistent_cache_min_entry_size_bytes": (0, -1),
}


class _Store:
    """Bytes by key, one file each. It needs no lock, as a file appears whole or not at all."""

    def __init__(self, folder: Path, limit: float, *, is_ours: bool) -> None:
        self._path = folder  # JAX reads this name
        self._limit, self.trims_jax_entries = limit, is_ours
        self._room = 0.0
        self._counting = threading.Lock()

    def _file(self, key: str) -> Path:
        return self._path / f"diffcdo-{hashlib.sha256(key.encode()).hexdigest()}"

    def get(self, key: str) -> bytes | None:
        file = self._file(key)
        try:
            content = file.read_bytes()
        except OSError:
            return None
        checksum, data = content[:32], content[32:]
        if checksum != hashlib.sha256(data).digest():
            return None  # so it is compiled again, and `put` replaces it
        with contextlib.suppress(OSError):
            os.utime(file)  # trimming keeps those that were used last
        return data

    def put(self, key: str, data: bytes) -> None:
        """A full disk or a deleted folder costs a later compilation, and nothing else."""
        content, file = hashlib.sha256(data).digest() + data, self._file(key)
        if len(content) > _LEFT_BY_TRIMMING * self._limit:
            return
        draft = file.with_name(f"{file.name}.{secrets.token_hex(6)}.tmp")
        with contextlib.suppress(OSError):
            try:
                draft.write_bytes(content)
                os.replace(draft, file)
            finally:
                draft.unlink(missing_ok=True)
            with self._counting:
                self._room -= len(content)
                if self._room < 0:
                    self.trim()

    def trim(self) -> None:
        """Delete the entries unused for longest, if over the limit. Other files are left alone."""
        entries = []
        for name in os.listdir(self._path):
            if _OURS.fullmatch(name) or (self.trims_jax_entries and _OF_JAX.fullmatch(name)):
                with contextlib.suppress(OSError):  # another process may be trimming too
                    status = (self._path / name).stat()
                    entries.append((status.st_mtime_ns, status.st_size, name))
        size, target = sum(size for _, size, _ in entries), _LEFT_BY_TRIMMING * self._limit
        for _, length, name in sorted(entries) if size > self._limit else ():
            if size <= target:
                break
            size -= length
            with contextlib.suppress(OSError):
                (self._path / name).unlink()
        # Other processes write too, so look again long before the room is used up.
        self._room = min(self._limit - size, (1 - _LEFT_BY_TRIMMING) * self._limit)


_store: _Store | None = None
# The folder that `open_cache` gave JAX, and the one that the user had given it before.
_our_setting: str | None = None
_users_setting: str | None = None


def enable_cache(
    folder: PathLike | None = None, *, max_bytes: int | None = None
) -> Path | str | None:
    """Keep compiled programs on disk, so that the next session starts without compiling them.

    Call it at any time; it keeps whatever JAX compiles from then on, your own programs too. The
    command line uses the same cache. Several processes may share it, and it is safe to delete.

    Args:
        folder: Where to keep them. JAX runs what it finds there, so nobody else should be able to
            write to it. The default is JAX's own, from `jax.config` or `JAX_COMPILATION_CACHE_DIR`,
            or else a private folder `diffcdo` in the user's cache. A URL is left to JAX.
        max_bytes: The size at which the programs unused for longest are deleted. The default is
            JAX's own, as from `JAX_COMPILATION_CACHE_MAX_SIZE`, or else 1 GiB.

    Returns:
        The folder, or the URL as text. It is None if an empty folder or a size of 0 turns the cache
        off, or, with a warning, if the folder cannot be written or is open to other users.
    """
    if max_bytes is not None:
        bounded(max_bytes, "max_bytes", 1, math.inf)
    if folder is not None and not (isinstance(folder, str | os.PathLike) and os.fspath(folder)):
        raise InputError(f"folder is {folder!r}. Give a path, or leave it out.")
    try:
        return open_cache(folder, max_bytes)
    except OSError as error:
        warn(
            f"Compiled programs are not kept in {error.filename}: {error.strerror}. "
            "Give enable_cache another folder."
        )
        return None


def open_cache(folder: PathLike | None = None, max_bytes: int | None = None) -> Path | str | None:
    """`enable_cache`, but for a folder that cannot be used the cache is off and this raises."""
    global _store, _our_setting
    configured, limit = _configured_folder(), max_bytes or _configured_limit()
    named = configured if folder is None else os.fspath(folder)
    if named and named.startswith("file://"):
        named = urllib.parse.unquote(named.removeprefix("file://"))
    _store = place = None
    try:
        if named and "://" in named and limit:
            place = named
            if max_bytes is not None:
                jax.config.update("jax_compilation_cache_max_size", max_bytes)
        elif named != "" and limit:
            store = _Store(_checked_folder(named), limit, is_ours=named is None)
            store.trim()
            _store, place = store, store._path
            tracing_context()  # now, as JAX must not be at work on another thread meanwhile
    finally:
        _our_setting = place and str(place)
        jax.config.update("jax_compilation_cache_dir", _our_setting)
        store_compilations_in(_store)
    # A first run compiles dozens of small programs, and together they count.
    for name, (default, ours) in _THRESHOLDS.items():
        if getattr(jax.config, name) == default and name.upper() not in os.environ:
            jax.config.update(name, ours)
    return place


def store_compilations_in(store: _Store | None) -> None:
    """Have JAX `get` and `put` compiled programs in `store`, or with None as it is configured.

    JAX has no public way to take another store, so this is diffcdo's one use of its private names.
    Without them JAX's own store takes over in the same folder, and `trim` bounds its entries too.
    """
    compilation_cache.reset_cache()  # JAX decides whether it has a cache at its first compilation
    private: Any = sys.modules.get("jax._src.compilation_cache")
    if store is not None and hasattr(private, "_cache") and hasattr(private, "_cache_initialized"):
        private._cache, private._cache_initialized = store, True
    elif store is not None:
        store.trims_jax_entries = True
        store.trim()


def _configured_folder() -> str | None:
    """The one that the user gave JAX. An empty one in the environment turns the cache off."""
    global _users_setting
    variable = os.environ.get("JAX_COMPILATION_CACHE_DIR")
    if (setting := jax.config.jax_compilation_cache_dir) != _our_setting:  # type: ignore[attr-defined]
        _users_setting = None if setting == variable or variable == "" else setting
    return variable if variable == "" or _users_setting is None else _users_setting


def _configured_limit() -> float:
    """To JAX, 0 means no cache and -1 no limit. As -1 is also its default, that must be said."""
    limit, variable = jax.config.jax_compilation_cache_max_size, os.environ.get(_SIZE, "").strip()  # type: ignore[attr-defined]
    if limit >= 0:
        return limit
    if variable.isdecimal():  # set since JAX was imported
        return int(variable)
    return math.inf if variable == "-1" else _USUAL_BYTES


@functools.cache
def tracing_context() -> Any:
    """JAX reuses an inner trace only under the same value of this. Making it costs one retrace."""
    return jax.make_user_context()


def _checked_folder(named: str | None) -> Path:
    """Our own folder must be the user's alone. One that the user names is taken as it is."""
    base = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or ""
    usual = os.path.join(base if os.path.isabs(base) else os.path.join("~", ".cache"), "diffcdo")
    folder = Path(os.path.expanduser(named or usual))
    if folder.parts[:1] == ("~",):
        raise OSError(0, "there is no home folder", str(folder))
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    if not named and hasattr(os, "getuid"):
        status = folder.stat()
        if status.st_uid != os.getuid() or status.st_mode & 0o022:
            raise OSError(0, "another user may have written to it", str(folder))
        if status.st_mode & 0o077:
            folder.chmod(0o700)
    if not os.access(folder, os.W_OK | os.X_OK):
        raise OSError(0, "it cannot be written", str(folder))
    return folder.absolute()


def is_enabled() -> bool:
    return _store is not None and jax.config.jax_enable_compilation_cache  # type: ignore[attr-defined]


def get(key: str) -> bytes | None:
    """What `put` kept; None if it is absent or damaged. `key` must say all that it depends on."""
    return None if _store is None else _store.get(key)


def put(key: str, data: bytes) -> None:
    if _store is not None:
        _store.put(key, data)
