"""Quotes that jump far beyond their usual move and come back, as a wrong entry does."""

import datetime
from collections.abc import Iterator, Mapping

import numpy as np

_TIMES_USUAL = 6  # median moves, both out and back: four standard deviations of a normal move
_MAX_QUOTES = 3  # the most new quotes that a spike may last
_MAX_DURATION = datetime.timedelta(days=7)  # a jump that lasts longer is a real move
_WINDOW, _MIN_MOVES = 30, 5  # moves on each side that give the median, and the fewest needed in all


def spikes(quotes: Mapping[datetime.date, float]) -> Iterator[tuple[int, float]]:
    """Each position that is part of a spike, with the jump as a multiple of the median move."""
    dates, values = list(quotes), list(quotes.values())
    moves = np.diff(values)
    sizes, resume = np.abs(moves), 0
    for out in np.flatnonzero(sizes > _TIMES_USUAL * sizes[sizes > 0].min(initial=np.inf)).tolist():
        for back in range(out + 1, min(out + 1 + _MAX_QUOTES, moves.size)) if out >= resume else ():
            if dates[back] - dates[out + 1] > _MAX_DURATION:
                break
            jump = min(sizes[out], sizes[back])
            if moves[out] * moves[back] >= 0 or abs(values[back + 1] - values[out]) > jump / 2:
                continue
            others = np.append(sizes[max(out - _WINDOW, 0) : out], sizes[back + 1 :][:_WINDOW])
            others = others[others > 0]
            if others.size >= _MIN_MOVES and jump > _TIMES_USUAL * (usual := np.median(others)):
                yield from ((at, float(sizes[out] / usual)) for at in range(out + 1, back + 1))
                resume = back + 1
                break
