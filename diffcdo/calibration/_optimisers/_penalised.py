"""Many unknowns and few quotes: a norm of the errors plus a quadratic penalty.

The norm is not squared, so quotes that can be met are met exactly, and the penalty only chooses
among the fits that meet them. Each Gauss-Newton step is solved in the space of the quotes.
"""

import dataclasses
from typing import Self

import numpy as np
from jaxtyping import Bool, Float

from ._absolute import Descent, Errors, Jacobian, Linearise, Unknowns

_LONGEST_STEP = 1.5
_PATIENCE = 6


@dataclasses.dataclass(frozen=True)
class Penalised:
    """The loss: errors, plus `strength` / 2 times the squared roughness of `unknowns - centre`.

    Errors marked `absolute` count by their weighted size, and the rest by their weighted root mean
    square. The roughness is held as its `modes` and the `stiffness` of each.
    """

    weights: Errors
    absolute: Bool[np.ndarray, " quote"]
    centre: Unknowns
    stiffness: Unknowns
    modes: Float[np.ndarray, "unknown mode"]
    strength: float = 1.0

    @classmethod
    def build(
        cls, weights: Errors, absolute: np.ndarray, centre: Unknowns, roughness: np.ndarray
    ) -> Self:
        stiffness, modes = np.linalg.eigh(roughness)
        return cls(weights, absolute, centre, np.maximum(stiffness, 0), modes)

    def penalty(self, unknowns: Unknowns) -> tuple[float, Unknowns]:
        """The penalty and its gradient."""
        offsets = (unknowns - self.centre) @ self.modes
        pull = self.strength * self.stiffness * offsets
        return float(pull @ offsets) / 2, self.modes @ pull

    def sizes(self, errors: Errors) -> Errors:
        """The sum of `weights * errors**2 / sizes` is the norm of the errors."""
        spread = np.sqrt(self.weights @ np.where(self.absolute, 0.0, errors**2))
        return np.where(self.absolute, np.abs(errors), spread) + 1e-300

    def loss(self, unknowns: Unknowns, errors: Errors) -> float:
        if not np.isfinite(errors).all():
            return np.inf
        return float(self.weights @ (errors**2 / self.sizes(errors))) + self.penalty(unknowns)[0]

    def step(self, here: Unknowns, errors: Errors, jacobian: Jacobian, damping: float) -> Unknowns:
        """The damped minimum for linear errors, by reweighted least squares."""
        used = self.weights > 0
        give = 1 / (self.strength * self.stiffness + damping)
        slopes = jacobian @ self.modes
        relaxed = -give * (self.penalty(here)[1] @ self.modes)
        misses, reach = errors + slopes @ relaxed, (slopes * give) @ slopes.T
        left, forces, softness = errors, np.zeros_like(errors), np.abs(errors).mean() + 1e-12
        for _ in range(40):
            slack = np.hypot(self.sizes(left), softness)[used] / self.weights[used]
            system = reach[np.ix_(used, used)]
            system += np.diag(slack + 1e-13 * system.diagonal())
            forces[used] = np.linalg.solve(system, misses[used])
            left, softness = misses - reach @ forces, 0.6 * softness
        step = self.modes @ (relaxed - give * (forces @ slopes))
        return step / max(np.abs(step).max() / _LONGEST_STEP, 1)

    def descend(
        self, linearise: Linearise, start: Unknowns, max_steps: int, tolerance: float
    ) -> Descent:
        """It has converged when several steps together gain less than the share `tolerance`."""
        here, (errors, jacobian) = start, linearise(start)
        losses, damping = [self.loss(here, errors)], 1e-4
        if not (np.isfinite(losses[0]) and np.isfinite(jacobian).all()):
            return Descent(here, np.inf, False)
        for _ in range(max_steps):
            loss = losses[-1]
            step = self.step(here, errors, jacobian, damping)
            promised = loss - self.loss(here + step, errors + jacobian @ step)
            trial = linearise(here + step)
            gain = loss - self.loss(here + step, trial[0])
            if np.isfinite(gain) and gain < 0.7 * promised:
                # The quotes hold on a curved surface: aim again, allowing for the curvature.
                corrected = self.step(here, trial[0] - jacobian @ step, jacobian, damping)
                second = linearise(here + corrected)
                if (second_gain := loss - self.loss(here + corrected, second[0])) > gain:
                    step, trial, gain = corrected, second, second_gain
            if moved := gain > 0 and np.isfinite(trial[1]).all():
                here, (errors, jacobian) = here + step, trial
                losses.append(loss - gain)
            if not moved or gain < 0.25 * promised:
                damping *= 2.5 if moved else 6
            elif gain > 0.6 * promised:
                damping = max(damping / 3, 1e-12)
            small = tolerance * (loss + 1e-4)
            stalled = len(losses) > _PATIENCE and losses[-_PATIENCE - 1] - losses[-1] < small
            if stalled or damping > 1e4:
                return Descent(here, losses[-1], True)
        return Descent(here, losses[-1], False)
