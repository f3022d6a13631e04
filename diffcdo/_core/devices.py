"""Where programs run: on JAX's default device if one is chosen, and else on its default backend."""

import jax


def platform() -> str:
    """Such as "cpu" or "gpu". `jax.default_backend` alone ignores `jax.default_device`."""
    chosen = jax.config.jax_default_device  # type: ignore[attr-defined]
    return getattr(chosen, "platform", chosen) or jax.default_backend()


def local_devices() -> list[jax.Device]:  # type: ignore[valid-type]
    """This machine's devices of the platform in use."""
    return jax.local_devices(backend=platform())
