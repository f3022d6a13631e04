"""Copulas made by splitting a Lévy process into a common part and each name's own."""

from . import _presets
from ._base import AbstractLevyModel
from ._nts import NTS
