"""Setting JAX up for a command: float64, the device, and the cache of compiled programs."""

import contextlib
import importlib.util

from .._core.errors import InputError, warn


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
    from .._core.cache import open_cache

    with contextlib.suppress(OSError):  # a command runs as well without, only slower
        place = open_cache()
        if isinstance(place, str) and importlib.util.find_spec("etils") is None:
            warn(f"Compiled programs are not kept in {place}. For a URL, install etils[epath].")
