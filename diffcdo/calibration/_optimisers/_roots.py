"""Roots of smooth functions of one variable, where each evaluation costs a price.

The next point is the root of the polynomial that interpolates the nearest known values, as in
Muller (1956) but of degree up to five. A root then takes two or three prices, where bracketing
alone takes eight. Brent's method (1973) finds the polynomial's root, and is the fallback.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

#: A price that moves less than this does not depend on correlation.
FLAT = 1e-7
_NEIGHBOURS, _ROUNDS = 6, 5
# A last correction of this size leaves an error a thousand times smaller.
_TOLERANCE = 2e-7


def interpolant(known: Mapping[float, Any], near: float) -> Callable[[Any], Any]:
    """The polynomial through the `known` values, numbers or arrays, that lie nearest to `near`."""
    points = np.array(sorted(known, key=lambda point: abs(point - near))[:_NEIGHBOURS])
    terms = np.array([known[point] for point in points.tolist()], dtype=float)
    for order in range(1, points.size):  # Newton's divided differences
        terms[order:] = (
            np.diff(terms[order - 1 :], axis=0).T / (points[order:] - points[:-order])
        ).T

    def polynomial(x: Any) -> Any:
        value = terms[-1]
        for point, term in zip(points[-2::-1], terms[-2::-1], strict=True):
            value = term + (x - point) * value
        return value

    return polynomial


def all_roots(
    level: Callable[[float], float], target: float, points: Sequence[float]
) -> tuple[list[float], tuple[float, float]]:
    """Every point at which `level` is `target`, and the least and most that it reaches."""
    known = {point: level(point) for point in points}
    values = np.array(list(known.values()))
    if np.ptp(values) < FLAT:
        return [], (values.min(), values.max())
    # Two roots can hide between neighbouring points, on either side of an extremum.
    for i in range(1, len(points) - 1):
        before, after = values[i] - values[i - 1], values[i] - values[i + 1]
        if before * after > 0 and max(abs(before), abs(after)) > FLAT:
            _add_extremum(level, known, points[i - 1 : i + 2], np.sign(before))

    ordered = sorted(known)
    excess = np.array([known[point] for point in ordered]) - target
    side = np.where(np.abs(excess) < 1e-11, 0, np.sign(excess))
    roots = [ordered[i] for i in np.flatnonzero((side == 0) & (np.diff(side, prepend=1) != 0))]
    for i in np.flatnonzero(side[:-1] * side[1:] < 0):
        excesses = dict(zip(ordered, excess.tolist(), strict=True))
        roots.append(_root(lambda x: level(x) - target, excesses, ordered[i], ordered[i + 1]))
    return sorted(roots), (min(known.values()), max(known.values()))


def _add_extremum(
    level: Callable[[float], float], known: dict[float, float], around: Sequence[float], sign: float
) -> None:
    """Add points to `known` that close in on a maximum (`sign` 1) or a minimum (`sign` -1)."""
    low, extremum, high = around
    grid = np.linspace(low, high, 4001)[1:-1]
    for _ in range(_ROUNDS):
        heights = sign * interpolant(known, extremum)(grid)
        better = float(grid[heights.argmax()])
        if heights.max() - sign * known[extremum] < 1e-9 or better in known:
            return
        known[better] = level(better)
        extremum = max(extremum, better, key=lambda point: sign * known[point])


def _root(
    excess: Callable[[float], float], known: dict[float, float], low: float, high: float
) -> float:
    """The root of `excess` in the bracket from `low` to `high`. New values join `known`."""
    from scipy.optimize import brentq

    last = (low + high) / 2
    for done in range(_ROUNDS):
        polynomial = interpolant(known, last)
        if polynomial(low) * polynomial(high) >= 0:
            break
        root = float(brentq(polynomial, low, high, xtol=1e-13))  # type: ignore[arg-type]
        if (done and abs(root - last) < _TOLERANCE) or root in known:
            return root
        known[root], last = excess(root), root
        if known[root] == 0:
            return root
        low, high = (root, high) if known[root] * known[low] > 0 else (low, root)
    return float(brentq(excess, low, high, xtol=1e-10))  # type: ignore[arg-type]


def falling_root(excess: Callable[[float], float], start: float) -> float:
    """The correlation at which a falling `excess` is zero, or else the nearer of 0 and 1."""
    from scipy.optimize import brentq

    near, step = float(start), np.copysign(0.12, excess(float(start)))
    while (far := float(np.clip(near + step, 0, 1))) != near:
        if excess(far) * excess(near) <= 0:
            return float(brentq(excess, near, far, xtol=1e-12))  # type: ignore[arg-type]
        near, step = far, 1.5 * step
    return near
