"""Damped Gauss-Newton for a loss with kinks, at which its optimum lies.

Each step minimises the loss of the linearised errors plus a damping term. That lands on a kink in
a few evaluations, where a smooth method would creep up to it.
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np
from jaxtyping import Float

Unknowns = Float[np.ndarray, " unknown"]
Errors = Float[np.ndarray, " quote"]
Jacobian = Float[np.ndarray, "quote unknown"]
Linearise = Callable[[Unknowns], tuple[Errors, Jacobian]]

LONGEST_STEP = 1.5


class Descent(NamedTuple):
    """Where a local search ended."""

    unknowns: Unknowns
    loss: float
    converged: bool


class Damping(NamedTuple):
    """How the damping starts, and follows each step's gain as a share of its promise."""

    first: float
    least: float
    most: float  # beyond it no step helps, so the search has converged
    after_good: float
    after_poor: float
    after_failed: float
    aim_again_below: float


class Loss(Protocol):
    @property
    def damping(self) -> Damping: ...

    def value(self, unknowns: Unknowns, errors: Errors) -> float: ...

    def step(self, here: Unknowns, errors: Errors, jacobian: Jacobian, damping: float) -> Unknowns:
        """The damped minimum for linear errors."""
        ...

    def negligible(self, loss: float) -> float:
        """A promised gain below this is not worth a step."""
        ...

    def has_stalled(self, losses: list[float]) -> bool: ...


def descend(loss: Loss, linearise: Linearise, start: Unknowns, max_steps: int) -> Descent:
    """Minimise the `loss`. It has converged when that stops improving."""

    def tried(point: Unknowns) -> tuple[float, Unknowns, Errors, Jacobian]:
        errors, jacobian = linearise(point)
        sound = np.isfinite(errors).all() and np.isfinite(jacobian).all()
        return loss.value(point, errors) if sound else np.inf, point, errors, jacobian

    value, here, errors, jacobian = tried(start)
    losses, rule, damping = [value], loss.damping, loss.damping.first
    for _ in range(max_steps if np.isfinite(value) else 0):
        step = loss.step(here, errors, jacobian, damping)
        promised = value - loss.value(here + step, errors + jacobian @ step)
        negligible = promised < loss.negligible(value)
        if negligible and damping < 0.05:
            return Descent(here, value, True)
        trial = tried(here + step)
        if np.isfinite(trial[0]) and value - trial[0] < rule.aim_again_below * promised:
            # A curved kink: aim again, allowing for the curvature that the first try met.
            corrected = loss.step(here, trial[2] - jacobian @ step, jacobian, damping)
            trial = min(trial, tried(here + corrected), key=lambda found: found[0])
        if (gain := value - trial[0]) > 0:
            value, here, errors, jacobian = trial
            losses.append(value)
        if negligible or gain > max(0.6 * promised, 0):
            damping = max(damping * rule.after_good, rule.least)
        elif gain <= 0 or gain < 0.25 * promised:
            damping *= rule.after_poor if gain > 0 else rule.after_failed
        if loss.has_stalled(losses) or damping > rule.most:
            return Descent(here, value, True)
    return Descent(here, value, False)
