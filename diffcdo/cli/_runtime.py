"""Setting JAX up for a command: float64, the device, and the cache of compiled programs."""

import os
from pathlib import Path

from .._core.errors import InputError


def start_jax(device: str | None) -> None:
    import jax

    jax.config.update("jax_enable_x64", True)
    keep_compilations()
    if device is not None:
        try:
            jax.config.update("jax_default_device", jax.devices(device)[0])
        except RuntimeError:
            present = ", ".join(sorted({found.platform for found in jax.devices()} | {"cpu"}))
            raise InputError(
                f"--device {device} is not available; JAX has: {present}. "
                "For an NVIDIA GPU, install diffcdo[cuda]."
            ) from None


def keep_compilations() -> None:
    import jax

    if folder := cache_folder():
        jax.config.update("jax_compilation_cache_dir", str(folder))
        # A first run compiles dozens of small programs, and together they count.
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
        jax.config.update("jax_persistent_cache_min_entry_size_bytes", -1)
    else:
        jax.config.update("jax_compilation_cache_dir", None)


def cache_folder() -> Path | None:
    """Where compiled programs are kept, or None if no safe place can be written.

    JAX runs what it finds there, so our own folder must be the user's alone. A folder that the
    user names is taken as it is, and an empty name turns the cache off.
    """
    named = os.environ.get("JAX_COMPILATION_CACHE_DIR")
    if named == "":
        return None
    try:
        folder = Path(named) if named else _user_cache() / "diffcdo"
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        if not named and hasattr(os, "getuid"):
            status = folder.stat()
            if status.st_uid != os.getuid() or status.st_mode & 0o022:
                return None  # someone else may already have written to it
            if status.st_mode & 0o077:
                folder.chmod(0o700)
    except (OSError, RuntimeError):
        return None
    return folder if os.access(folder, os.W_OK | os.X_OK) else None


def _user_cache() -> Path:
    base = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or ""
    return Path(base) if os.path.isabs(base) else Path.home() / ".cache"
