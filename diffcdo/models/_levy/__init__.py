"""Copulas made by splitting a Lévy process into a common part and each name's own."""

from . import _presets  # noqa: F401  (registers the named models)
from ._base import AbstractLevyModel
from ._nts import NTS

__all__ = ["NTS", "AbstractLevyModel"]
