"""Many unknowns and few quotes: a norm of the errors plus a quadratic penalty.

The norm is not squared, so quotes that can be met are met exactly, and the penalty only chooses
among the fits that meet them. Each Gauss-Newton step is solved in the space of the quotes.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from ._descent import LONGEST_STEP, Damping, Errors, Jacobian, Unknowns

_PATIENCE = 6


class Penalised(NamedTuple):
    """The loss: errors, plus `strength` / 2 times the squared roughness of `unknowns - centre`.

    Errors marked `absolute` count by their weighted size, and the rest by their weighted root mean
    square. The roughness is held as its `modes` and the `stiffness` of each. The search has
    converged when several steps together gain less than the share `tolerance`.
    """

    weights: Errors
    absolute: Bool[np.ndarray, " quote"]
    centre: Unknowns
    stiffness: Unknowns
    modes: Float[np.ndarray, "unknown mode"]
    strength: float = 1.0
    tolerance: float = 5e-3

    @property
    def damping(self) -> Damping:
        return Damping(1e-4, 1e-12, 1e4, 1 / 3, 2.5, 6, 0.7)

    @property
    def hessian(self) -> Float[np.ndarray, "unknown unknown"]:
        """That of the penalty."""
        return (self.modes * (self.strength * self.stiffness)) @ self.modes.T

    def penalty(self, unknowns: Unknowns) -> tuple[float, Unknowns]:
        """The penalty and its gradient."""
        offsets = (unknowns - self.centre) @ self.modes
        pull = self.strength * self.stiffness * offsets
        return float(pull @ offsets) / 2, self.modes @ pull

    def sizes(self, errors: Errors) -> Errors:
        """The sum of `weights * errors**2 / sizes` is the norm of the errors."""
        spread = np.sqrt(self.weights @ np.where(self.absolute, 0.0, errors**2))
        return np.where(self.absolute, np.abs(errors), spread) + 1e-300

    def value(self, unknowns: Unknowns, errors: Errors) -> float:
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
        return step / max(np.abs(step).max() / LONGEST_STEP, 1)

    def negligible(self, loss: float) -> float:
        return -np.inf  # a step along the penalty's valley promises little, and is needed

    def has_stalled(self, losses: list[float]) -> bool:
        *_, before, last = losses[:1] + losses
        gained = losses[-_PATIENCE - 1] - last if len(losses) > _PATIENCE else np.inf
        return gained < self.tolerance * (before + 1e-4)
