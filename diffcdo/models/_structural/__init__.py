"""Structural models: a name defaults when its walk first falls to a barrier."""

from ._base import AbstractStructuralModel
from ._first_passage import FirstPassage, FirstPassageSTS
from ._kou import Kou
from ._kou_formulas import kou_option
