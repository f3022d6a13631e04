"""What a price can leave out, once the strikes and the names' losses are known numbers."""

import functools
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from .._core.checks import concrete
from ..engines import count_reach
from ..market import Pool
from ..models import AbstractModel
from ._tranches import Tranches

GONE = 1e-12  # a tranche thinner than this has been wiped out or paid down


class Shortcuts(NamedTuple):
    """`strikes` are where the loss and recovery laws are read. See `Layers` for the rest."""

    needs_recovery_law: bool
    reach: int | None = None
    strikes: Float[np.ndarray, "amount point"] | None = None
    aligned: bool = False


def shortcuts_for(model: AbstractModel, pool: Pool, tranches: Tranches) -> Shortcuts:
    inputs = (tranches.attach, tranches.detach, pool.realised_loss, pool.realised_recovery)
    known: list[Any] = [concrete(value) for value in inputs]
    amortises, recovery = tranches.schedule.amortises, concrete(pool.recovery)
    if any(value is None for value in known):
        return Shortcuts(amortises)
    levels = None if recovery is None else model.loss_levels(recovery.reshape(-1))
    most_recovered, same = 1.0, None
    if recovery is not None and levels is not None:
        each, notional = 1 - levels.min(axis=1), concrete(pool.notional)
        most_recovered = each.max()
        if each.size > 1 and notional is not None:
            most_recovered = np.mean(each * notional) / notional.mean()
        same = float(recovery) if not recovery.ndim and levels.shape[1] == 1 else None
    own = None if model.own_strikes is None else concrete(model.own_strikes)
    return _shortcuts(
        amortises,
        pool.size,
        same,
        float(most_recovered),
        None if own is None else tuple(own.reshape(-1).tolist()),
        *(tuple(value.tolist()) if value.ndim else float(value) for value in known),
    )


@functools.lru_cache(maxsize=64)
def _shortcuts(
    amortises: bool,
    size: int,
    recovery: float | None,
    most_recovered: float,
    own: tuple[float, ...] | None,
    *numbers: float | tuple[float, ...],
) -> Shortcuts:
    """`recovery` is given if all names have the same, and `own` are the model's strikes."""
    attach, detach, lost, recovered = map(np.array, numbers)
    lower, upper = layer_points(np, attach, detach, lost, recovered)
    # Recoveries pay a tranche down linearly, unless they can reach one of its ends.
    ends = np.concatenate([lower[1], upper[1]])
    needs_recovery_law = amortises and bool(np.any((ends > GONE) & (ends < most_recovered)))
    if own is None:
        return Shortcuts(needs_recovery_law)
    aligned = bool(own) and bool(np.isin([attach, detach], [0.0, 1.0, *own]).all())
    # To interpolate, base correlation also reads the law just beside its own strikes, and the
    # recovery bump of `rec01` can move across them.
    inner = np.maximum(np.array(own) - lost, 0) / (1 - lost - recovered)
    inner = np.outer([1, 0], inner if aligned else np.outer(inner, [0.9999, 1, 1.001]))
    strikes = np.hstack([lower, upper, inner])[: 1 + needs_recovery_law]
    reach = None if recovery is None else count_reach(size, recovery, strikes)
    return Shortcuts(needs_recovery_law, reach, strikes, aligned)


def layer_points(xp: Any, attach: Any, detach: Any, lost: Any, recovered: Any) -> tuple[Any, Any]:
    """Where tranches sit in the live pool: from the bottom for losses, the top for recoveries."""
    points = xp.stack(
        [
            xp.stack([attach - lost, 1 - detach - recovered]),
            xp.stack([detach - lost, 1 - attach - recovered]),
        ]
    )
    points = xp.where(points > 0, points, 0.0) / (1 - lost - recovered)
    return points[0], points[1]
