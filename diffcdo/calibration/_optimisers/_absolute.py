"""Least absolute errors, whose optimum lies on a kink.

Each step minimises the linearised errors plus a damping term, by reweighted least squares. That
lands on the kink in a few evaluations, where a smooth method would creep up to it.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

Unknowns = Float[np.ndarray, " unknown"]
Errors = Float[np.ndarray, " quote"]
Jacobian = Float[np.ndarray, "quote unknown"]
Linearise = Callable[[Unknowns], tuple[Errors, Jacobian]]

_LONGEST_STEP = 1.5


class Descent(NamedTuple):
    """Where a local search ended."""

    unknowns: Unknowns
    loss: float
    converged: bool


def least_absolute(linearise: Linearise, start: Unknowns, max_steps: int) -> Descent:
    """Minimise the sum of absolute errors. It has converged when that stops improving."""
    here, (errors, jacobian) = start, linearise(start)
    losses, damping = [_loss(errors, jacobian)], 1.0
    if not np.isfinite(losses[0]):
        return Descent(here, np.inf, False)
    for _ in range(max_steps):
        loss = losses[-1]
        step = _damped_step(errors, jacobian, damping)
        promised = loss - np.abs(errors + jacobian @ step).sum()
        if promised < 1e-6 * loss + 1e-12 and damping < 0.05:
            return Descent(here, loss, True)
        trial = linearise(here + step)
        gain = loss - _loss(*trial)
        if np.isfinite(gain) and gain < 0.5 * promised:
            # A curved kink: aim again, allowing for the curvature that the first try met.
            corrected = _damped_step(trial[0] - jacobian @ step, jacobian, damping)
            second = linearise(here + corrected)
            if (second_gain := loss - _loss(*second)) > gain:
                step, trial, gain = corrected, second, second_gain
        if gain > 0:
            here, (errors, jacobian) = here + step, trial
            losses.append(loss - gain)
        if gain > 0.6 * promised or promised < 1e-6 * loss + 1e-12:
            damping = max(damping / 5, 1e-6)
        elif gain < 0.25 * promised:
            damping *= 3 if gain > 0 else 8
        if _has_stalled(losses) or damping > 1e7 or losses[-1] < 1e-11:
            return Descent(here, losses[-1], True)
    return Descent(here, losses[-1], False)


def _has_stalled(losses: list[float]) -> bool:
    """Whether the last steps gained next to nothing, as along a ridge. Losses are upfronts."""
    *_, six_back, _, _, three_back, _, _, last = [np.inf] * 6 + losses
    return three_back - last < min(2e-3 * last, 1e-5) or six_back - last < max(3e-4 * last, 2e-7)


def _loss(errors: Errors, jacobian: Jacobian) -> float:
    sound = np.isfinite(errors).all() and np.isfinite(jacobian).all()
    return float(np.abs(errors).sum()) if sound else np.inf


def _damped_step(errors: Errors, jacobian: Jacobian, damping: float) -> Unknowns:
    # Half-way to Marquardt's scaling, so that an unknown can still reach the end of its domain.
    strength = np.median(np.abs(jacobian), axis=0) + 1e-3 * np.abs(jacobian).sum(axis=0) + 1e-30
    penalty = damping * np.sqrt(strength * strength.max())
    step, softness = np.zeros(jacobian.shape[1]), np.abs(errors).mean() + 1e-30
    for _ in range(16):
        weighted = jacobian.T / np.hypot(errors + jacobian @ step, softness)
        system = weighted @ jacobian
        ridge = penalty + 1e-14 * system.diagonal()
        step = np.linalg.solve(system + np.diag(ridge), -weighted @ errors)
        penalty = penalty * np.maximum(np.abs(step) / _LONGEST_STEP, 1)
        softness *= 0.4
    return step / max(np.abs(step).max() / _LONGEST_STEP, 1)
