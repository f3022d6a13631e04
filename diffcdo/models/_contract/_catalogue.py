"""Command-line names of the models."""

from collections.abc import Callable
from typing import Any, TypeVar

from ..._core.errors import unknown_name

Constructor = TypeVar("Constructor", bound=Callable[..., Any])
_CONSTRUCTORS: dict[str, Callable[..., Any]] = {}


def register(constructor: Constructor, name: str | None = None) -> Constructor:
    """List a model class under its `name`, or any constructor under the name given."""
    _CONSTRUCTORS[name or getattr(constructor, "name")] = constructor  # noqa: B009
    return constructor


def names() -> tuple[str, ...]:
    """The command-line name of every model."""
    return tuple(sorted(_CONSTRUCTORS))


def get(name: str) -> Callable[..., Any]:
    """The constructor of the model with this command-line name."""
    key = str(name).strip().lower().replace("_", "-")
    if key not in _CONSTRUCTORS:
        raise unknown_name("model", name, names())
    return _CONSTRUCTORS[key]
