"""The one knob that trades accuracy for speed."""

import dataclasses
import math

from .errors import InputError

_LOWEST, _HIGHEST = 0.25, 64.0


@dataclasses.dataclass(frozen=True, kw_only=True)
class Settings:
    """Numerical resolution. Each distinct value compiles once.

    Args:
        resolution: Multiplies the number of nodes in every factor integral, inversion table and
            loss grid: 1 is the default accuracy, 0.5 is faster, and 2 or 4 refine.
    """

    resolution: float = 1.0

    def __post_init__(self) -> None:
        if not _LOWEST <= self.resolution <= _HIGHEST:
            raise InputError(
                f"resolution is {self.resolution:g}; give a value from {_LOWEST:g} to {_HIGHEST:g}."
            )

    def count(self, default: float) -> int:
        """A number of nodes at this resolution.

        Args:
            default: The number that the default accuracy uses.

        Returns:
            That number times `resolution`, rounded up.
        """
        return math.ceil(default * self.resolution)


DEFAULT_SETTINGS = Settings()
