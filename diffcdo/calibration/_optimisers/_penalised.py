"""Many unknowns and few quotes: a norm of the errors plus a quadratic penalty.

The norm is not squared, which makes it an exact penalty function (Nocedal and Wright 2006, chapter
17): quotes that can be met are met exactly, and the quadratic only chooses among such fits.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from ._descent import LONGEST_STEP, Damping, Errors, Jacobian, Unknowns

_PATIENCE = 6


class Penalised(NamedTuple):
    """The loss norm(errors) + `strength` z' K z / 2, where z = unknowns - `centre`.

    The norm is the weighted sum of the errors marked `absolute`, in absolute value, plus the
    weighted root mean square of the rest. The roughness matrix K is held as its `eigenvalues` and
    `eigenvectors`. The search has converged when several steps together gain less than the share
    `tolerance`.
    """

    weights: Errors
    absolute: Bool[np.ndarray, " quote"]
    centre: Unknowns
    eigenvalues: Unknowns
    eigenvectors: Float[np.ndarray, "unknown mode"]
    strength: float = 1.0
    tolerance: float = 5e-3

    @property
    def damping(self) -> Damping:
        return Damping(1e-4, 1e-12, 1e4, 1 / 3, 2.5, 6, 0.7)

    @property
    def hessian(self) -> Float[np.ndarray, "unknown unknown"]:
        """The Hessian of the penalty."""
        return (self.eigenvectors * (self.strength * self.eigenvalues)) @ self.eigenvectors.T

    def penalty(self, unknowns: Unknowns) -> tuple[float, Unknowns]:
        """The penalty and its gradient."""
        offsets = (unknowns - self.centre) @ self.eigenvectors
        gradient = self.strength * self.eigenvalues * offsets
        return float(gradient @ offsets) / 2, self.eigenvectors @ gradient

    def sizes(self, errors: Errors) -> Errors:
        """Divisors such that the sum of `weights * errors**2 / sizes` is the norm of the errors."""
        rms = np.sqrt(self.weights @ np.where(self.absolute, 0.0, errors**2))
        return np.where(self.absolute, np.abs(errors), rms) + 1e-300

    def value(self, unknowns: Unknowns, errors: Errors) -> float:
        return float(self.weights @ (errors**2 / self.sizes(errors))) + self.penalty(unknowns)[0]

    def step(self, here: Unknowns, errors: Errors, jacobian: Jacobian, damping: float) -> Unknowns:
        """A damped Gauss-Newton step d, by iteratively reweighted least squares.

        With g the penalty's gradient and H its Hessian plus the damping, each pass solves for the
        multipliers m. That system has only a row for each quote:

            (J H^-1 J' + diag(sizes / weights)) m = e - J H^-1 g,    d = -H^-1 (g + J' m).
        """
        used = self.weights > 0
        inverse = 1 / (self.strength * self.eigenvalues + damping)
        rotated = jacobian @ self.eigenvectors
        free_step = -inverse * (self.penalty(here)[1] @ self.eigenvectors)
        free_errors, schur = errors + rotated @ free_step, (rotated * inverse) @ rotated.T
        residuals, multipliers = errors, np.zeros_like(errors)
        smoothing = np.abs(errors).mean() + 1e-12
        for _ in range(40):
            slack = np.hypot(self.sizes(residuals), smoothing)[used] / self.weights[used]
            system = schur[np.ix_(used, used)]
            system += np.diag(slack + 1e-13 * system.diagonal())
            multipliers[used] = np.linalg.solve(system, free_errors[used])
            residuals, smoothing = free_errors - schur @ multipliers, 0.6 * smoothing
        step = self.eigenvectors @ (free_step - inverse * (multipliers @ rotated))
        return step / max(np.abs(step).max() / LONGEST_STEP, 1)

    def negligible(self, loss: float) -> float:
        return -np.inf  # steps that only lower the penalty predict tiny gains, but are needed

    def has_stalled(self, losses: list[float]) -> bool:
        *_, before, last = losses[:1] + losses
        gained = losses[-_PATIENCE - 1] - last if len(losses) > _PATIENCE else np.inf
        return gained < self.tolerance * (before + 1e-4)
