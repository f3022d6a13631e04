"""The library's errors and its warning."""

import difflib
import warnings
from collections.abc import Iterable


class DiffcdoError(Exception):
    """Base of every error that diffcdo raises on purpose."""


class InputError(DiffcdoError, ValueError):
    """Bad input. The message gives the cause and the remedy. Exit status 2."""


class NoSolutionError(DiffcdoError, ArithmeticError):
    """Valid input for which no answer exists or none was found. Exit status 1."""


class DiffcdoWarning(UserWarning):
    """A result was returned, but something about it needs a look."""


def warn(message: str) -> None:
    warnings.warn(message, DiffcdoWarning, stacklevel=3)


def unknown_name(kind: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a name that is not among `known`, offering the nearest."""
    known = list(known)
    nearest = difflib.get_close_matches(str(name).lower(), known, n=1, cutoff=0.5)
    hint = f"Did you mean '{nearest[0]}'? " if nearest else ""
    return InputError(f"Unknown {kind} '{name}'. {hint}Choose from: {', '.join(known)}.")
