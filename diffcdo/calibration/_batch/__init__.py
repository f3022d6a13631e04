"""Many fits at once: models compared, and histories."""

from ._compare import Comparison, compare, default_models, named_model
from ._daily import FittedDay, Measured, measure_daily
from ._history import history, load_history, unfitted_day
from ._history_result import Day, History, history_rows
