"""Keeping a long process from holding more compiled programs than Linux allows.

Each compiled kernel takes a few memory maps, and a fit can have a thousand kernels. At the
system's limit, 65,530 maps by default, XLA aborts the process.
"""

import math
import time
from pathlib import Path

from .compiling import forget_programs

_MAPS, _LIMIT = Path("/proc/self/maps"), Path("/proc/sys/vm/max_map_count")
_CROWDED = 0.7  # of the limit, which leaves room for the largest single call
_SECONDS_BETWEEN_LOOKS = 2.0

_looked_at = -math.inf
_left_by_clearing = 0


def make_room() -> None:
    """Free diffcdo's compiled programs if the process nears the limit."""
    global _looked_at, _left_by_clearing
    if time.monotonic() - _looked_at < _SECONDS_BETWEEN_LOOKS:
        return
    _looked_at = time.monotonic()
    try:
        limit, held = int(_LIMIT.read_text()), _maps_held()
    except (OSError, ValueError):  # not Linux
        return
    # Maps that clearing did not free are not ours, and must not make every call compile anew.
    if held > _left_by_clearing + _CROWDED * (limit - _left_by_clearing):
        forget_programs()
        _left_by_clearing = _maps_held()


def _maps_held() -> int:
    return _MAPS.read_bytes().count(b"\n")
