"""Rules that make recovery random under another model."""

from ._amraoui_hitier import AmraouiHitier
from ._base import AbstractRecoveryModel
from ._levels import Krekel, ThreePoint
from ._rules import RULES, quoting_rule, recovery_rule, with_recovery
