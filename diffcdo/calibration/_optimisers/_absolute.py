"""Minimising the sum of absolute errors: the loss and step that `descend` needs."""

import functools

import numpy as np

from ._descent import LONGEST_STEP, Damping, Errors, Jacobian, Unknowns, descend


class _Absolute:
    damping = Damping(1.0, 1e-6, 1e7, 1 / 5, 3, 8, 0.5)

    def value(self, unknowns: Unknowns, errors: Errors) -> float:
        return float(np.abs(errors).sum())

    def negligible(self, loss: float) -> float:
        return 1e-6 * loss + 1e-12

    def has_stalled(self, losses: list[float]) -> bool:
        """Whether the last steps gained next to nothing, as along a ridge. Losses are upfronts."""
        *_, six_back, _, _, three_back, _, _, last = [np.inf] * 6 + losses
        lately = three_back - last < min(2e-3 * last, 1e-5)
        return lately or six_back - last < max(3e-4 * last, 2e-7) or last < 1e-11

    def step(self, here: Unknowns, errors: Errors, jacobian: Jacobian, damping: float) -> Unknowns:
        """Iteratively reweighted least squares (Schlossmacher 1973). Each pass solves

            (J' W J + D) d = -J' W e,    W = diag(1 / hypot(e + J d, smoothing)),

        with W from the previous pass's d. The smoothing rounds the kink of |e|, and shrinks at each
        pass.
        """
        from scipy.linalg import lapack  # NumPy's `solve` spends longer on its checks

        # D is the geometric mean of uniform damping and Marquardt's scaling by column, so that an
        # unknown whose column fades near the end of its domain can still get there.
        sizes, middle = np.sort(np.abs(jacobian), axis=0), (len(errors) - 1) // 2
        scale = (sizes[middle] + sizes[-1 - middle]) / 2 + 1e-3 * sizes.sum(axis=0) + 1e-30
        penalty = damping * np.sqrt(scale * scale.max())
        step, smoothing, target = np.zeros_like(here), np.abs(errors).mean() + 1e-30, -errors
        for _ in range(16):
            weighted = jacobian.T / np.hypot(errors + jacobian.dot(step), smoothing)
            system = weighted.dot(jacobian)
            diagonal = system.ravel()[:: here.size + 1]  # a view
            diagonal += penalty + 1e-14 * diagonal
            step = lapack.dgesv(system, weighted.dot(target))[2]  # type: ignore[attr-defined]
            if max(map(abs, step.tolist())) > LONGEST_STEP:
                penalty = penalty * np.maximum(np.abs(step) / LONGEST_STEP, 1)
            smoothing *= 0.4
        return step / max(np.abs(step).max() / LONGEST_STEP, 1)


least_absolute = functools.partial(descend, _Absolute())
