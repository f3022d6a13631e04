"""The exact optimum of a penalised loss, and how it moves with the problem.

Gauss-Newton ignores the errors' curvature, which is as large as the penalty's, so it crawls along
the valley of fits that meet the quotes. Both functions here learn that curvature from differences
of the exact Jacobian, so neither compiles a second derivative.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from ._descent import Errors, Jacobian, Linearise, Unknowns
from ._penalised import Penalised

Matrix = Float[np.ndarray, "unknown unknown"]

_SETTLED, _LONGEST_STEPS, _MOST_STEPS = 1e-7, (0.3, 0.1, 0.03), 100
# The step, in the unknowns, of a difference of Jacobians. The curvature that it measures is faint,
# so rounding spoils a shorter one: 1e-5 leaves ten times the noise in the risk.
_DIFFERENCE = 1e-3


class Settled(NamedTuple):
    """An optimum. `multipliers` are the loss's slopes in the errors, at their kinks too."""

    unknowns: Unknowns
    errors: Errors
    jacobian: Jacobian
    multipliers: Errors
    matched: Bool[np.ndarray, " quote"]


def settle(loss: Penalised, linearise: Linearise, start: Unknowns) -> Settled | None:
    """The optimum near `start`, by sequential quadratic programming; None if it is not reached.

    The quotes hold on a curved surface and weigh far more than the penalty, so good steps often
    raise the loss. None is refused, and a run that strays starts again from the best point.
    """
    best = (np.inf, start)
    for longest in _LONGEST_STEPS:
        here, curvature = best[1], loss.hessian
        penalty, (errors, jacobian) = curvature, linearise(here)
        for _ in range(_MOST_STEPS):
            if (value := loss.value(here, errors)) < best[0]:
                best = (value, here)
            try:
                step, multipliers, matched = _step(loss, curvature, here, errors, jacobian)
            except (np.linalg.LinAlgError, ValueError):  # as where a price is not finite
                break
            if (length := np.abs(step).max()) < _SETTLED:
                errors = errors + jacobian @ step
                return Settled(here + step, errors, jacobian, multipliers, matched)
            step *= min(longest / length, 1)
            errors, later = linearise(here := here + step)
            curvature = _updated(curvature, step, penalty @ step + multipliers @ (later - jacobian))
            jacobian = later
    return None


def _step(
    loss: Penalised, curvature: Matrix, here: Unknowns, errors: Errors, jacobian: Jacobian
) -> tuple[Unknowns, Errors, Bool[np.ndarray, " quote"]]:
    """The best step for linear errors, its multipliers, and the quotes that it matches."""
    from scipy.linalg import cho_factor, cho_solve

    solved = cho_solve(cho_factor(curvature), np.column_stack([loss.penalty(here)[1], jacobian.T]))
    relaxed, give = -solved[:, 0], solved[:, 1:]
    multipliers, matched = _multipliers(loss, jacobian @ give, errors + jacobian @ relaxed)
    return relaxed - give @ multipliers, multipliers, matched


def _updated(curvature: Matrix, move: Unknowns, found: Unknowns) -> Matrix:
    """BFGS, from the change `found` in the gradient. Powell's damping keeps it positive."""
    expected = curvature @ move
    if (ratio := (found @ move) / (expected @ move)) < 0.2:
        found = expected + (found - expected) * 0.8 / (1 - ratio)
    gained, lost = (np.outer(each, each) / (each @ move) for each in (found, expected))
    return curvature + gained - lost


def _multipliers(
    loss: Penalised, reach: Float[np.ndarray, "quote quote"], misses: Errors
) -> tuple[Errors, Bool[np.ndarray, " quote"]]:
    """The dual of one step, which leaves the errors `misses - reach @ multipliers`."""
    from scipy.optimize import brentq, lsq_linear

    used = loss.weights > 0
    weights, absolute, reach = loss.weights[used], loss.absolute[used], reach[np.ix_(used, used)]
    limit = np.where(absolute, weights, np.inf)

    def given(rms: float) -> np.ndarray:
        slack = 1e-13 * reach.diagonal() + rms * ~absolute / weights
        root = np.linalg.cholesky(reach + np.diag(slack))
        target = np.linalg.solve(root, misses[used])
        return lsq_linear(root.T, target, (-limit, limit), method="bvls", tol=1e-14).x

    def excess(log_rms: float) -> float:
        """A root mean square's slopes have length 1, or less at its kink where it is 0."""
        return np.sum(~absolute * given(np.exp(log_rms)) ** 2 / weights) - 1

    is_met = excess(-80.0) <= 0
    multipliers = np.zeros_like(misses)
    multipliers[used] = given(0.0 if is_met else np.exp(brentq(excess, -80.0, 5.0)))  # type: ignore
    inside = np.abs(multipliers) < loss.weights * (1 - 1e-9)
    return multipliers, used & np.where(loss.absolute, inside, is_met)


def response(
    loss: Penalised,
    linearise: Linearise,
    optimum: Settled,
    moves: Sequence[tuple[Penalised, Linearise]],
) -> Float[np.ndarray, "unknown move"]:
    """How far the optimum moves, to first order, when the problem becomes each of `moves`.

    This is the implicit function theorem on the Karush-Kuhn-Tucker conditions.
    """
    here, errors, jacobian, multipliers, matched = optimum
    # A matched error stays 0. A missed one keeps its multiplier, unless that is a share of the rms.
    soft = ~loss.absolute & ~matched
    stiffness = (np.diag(loss.weights) - np.outer(multipliers, multipliers)) * np.outer(soft, soft)
    stiffness /= loss.sizes(errors)[:, None]
    sides = []
    for moved, at in moves:
        new_errors, new_jacobian = at(here)
        gradient = moved.penalty(here)[1] - loss.penalty(here)[1]
        gradient += multipliers @ (new_jacobian - jacobian)
        gradient += (new_errors - errors) @ stiffness @ jacobian
        sides.append(np.append(gradient, (new_errors - errors)[matched]))
    known, normals = loss.hessian + jacobian.T @ stiffness @ jacobian, jacobian[matched]

    def bend(direction: Unknowns) -> Unknowns:
        up, down = (linearise(here + side * _DIFFERENCE * direction)[1] for side in (1, -1))
        return multipliers @ (up - down) / (2 * _DIFFERENCE)

    # The errors' curvature matters only along the answer. So it is measured along each estimate,
    # until the next holds nothing new: a block Krylov method, in place of one pass an unknown.
    basis = bends = np.zeros((here.size, 0))
    while True:
        cross = (bends - basis @ (basis.T @ bends) / 2) @ basis.T
        zeros = np.zeros((len(normals),) * 2)
        system = np.block([[known + cross + cross.T, normals.T], [normals, zeros]])
        found = -np.linalg.solve(system, np.transpose(sides))[: here.size]
        new = found / (np.linalg.norm(found, axis=0) + 1e-300)
        for _ in range(2):  # once leaves rounding that the scaling below would magnify
            new -= basis @ (basis.T @ new)
        directions, sizes, _ = np.linalg.svd(new, full_matrices=False)
        if not (directions := directions[:, sizes > 1e-6]).size:
            return found
        basis = np.hstack([basis, directions])
        bends = np.column_stack([bends, *map(bend, directions.T)])
