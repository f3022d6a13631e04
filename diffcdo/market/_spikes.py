"""Quotes that jump far beyond their usual move and come back, as a wrong entry does."""

import datetime
from collections.abc import Iterator, Mapping

import numpy as np

_TIMES_USUAL = 6  # four standard deviations of a normal move, once out and once back
_LONGEST = 3  # new quotes for which it may stay away
_BRIEF = datetime.timedelta(days=7)  # quotes further apart that agree are a real move
_AROUND, _FEWEST = 30, 5  # moves on either side that set the usual one, and the fewest that can


def spikes(quotes: Mapping[datetime.date, float]) -> Iterator[tuple[int, float]]:
    """Each position at which one series is away, with the jump as a multiple of its median move."""
    dates, values = list(quotes), list(quotes.values())
    moves = np.diff(values)
    sizes, free = np.abs(moves), 0
    for out in np.flatnonzero(sizes > _TIMES_USUAL * sizes[sizes > 0].min(initial=np.inf)).tolist():
        for back in range(out + 1, min(out + 1 + _LONGEST, moves.size)) if out >= free else ():
            if dates[back] - dates[out + 1] > _BRIEF:
                break
            jump = min(sizes[out], sizes[back])
            if moves[out] * moves[back] >= 0 or abs(values[back + 1] - values[out]) > jump / 2:
                continue
            others = np.append(sizes[max(out - _AROUND, 0) : out], sizes[back + 1 :][:_AROUND])
            others = others[others > 0]
            if others.size >= _FEWEST and jump > _TIMES_USUAL * (usual := np.median(others)):
                yield from ((at, float(sizes[out] / usual)) for at in range(out + 1, back + 1))
                free = back + 1
                break
