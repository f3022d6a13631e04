"""Command-line names of the models."""

from collections.abc import Callable
from typing import Any, TypeVar

from ..._core.errors import unknown_name

Constructor = TypeVar("Constructor", bound=Callable[..., Any])
_CONSTRUCTORS: dict[str, Callable[..., Any]] = {}


def register(constructor: Constructor, name: str | None = None) -> Constructor:
    """List a model, for `get`, the command line, `compare` and saved fits.

    Args:
        constructor: A model's class, or any function that builds one from keywords.
        name: The command-line name, by default the class's `name`.

    Returns:
        `constructor`, so that this serves as a decorator.
    """
    _CONSTRUCTORS[name or getattr(constructor, "name")] = constructor  # noqa: B009
    return constructor


def names() -> tuple[str, ...]:
    """The command-line name of every model.

    Returns:
        The names, in alphabetical order.
    """
    return tuple(sorted(_CONSTRUCTORS))


def get(name: str) -> Callable[..., Any]:
    """The constructor of the model with this command-line name.

    Args:
        name: One of `names()`, such as "double-t".

    Returns:
        A class or function that takes the parameters as keywords, each with a default.
    """
    key = str(name).strip().lower().replace("_", "-")
    if key not in _CONSTRUCTORS:
        raise unknown_name("model", name, names())
    return _CONSTRUCTORS[key]
