"""Rules that make recovery random under another model."""

from ._base import AbstractRecoveryModel, AmraouiHitier
from ._levels import Krekel, ThreePoint
from ._rules import RULES, recovery_rule, with_recovery
