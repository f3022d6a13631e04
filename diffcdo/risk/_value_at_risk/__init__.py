"""Value at risk and expected shortfall, by full revaluation under past daily moves."""

from ._result import ValueAtRisk
from ._value_at_risk import require_enough_dates, value_at_risk
