"""Random draws: pairs from a copula, and walks against their barriers."""

from typing import Literal

import numpy as np
from jaxtyping import ArrayLike, Float

from ..._core.errors import InputError
from ._axes import Axes, finish, new_axes, one_of

Pairs = Float[ArrayLike, "count 2"]


def copula_sample(
    pairs: Pairs, *, scale: Literal["uniform", "normal"] = "uniform", ax: "Axes | None" = None
) -> Axes:
    """Two names' draws from `models.copula_sample`. Early defaults lie at the lower left.

    On the "normal" `scale` a Gaussian copula is an ellipse, and tail dependence a spike.
    """
    from scipy.special import ndtri  # slow to import

    one_of("scale", scale, ("uniform", "normal"))
    points = np.asarray(pairs)
    shaped = points.dtype.kind == "f" and points.size and points.shape[1:] == (2,)
    if not (shaped and ((points >= 0) & (points <= 1)).all()):
        raise InputError(
            "pairs must be rows of two probabilities, as from diffcdo.models.copula_sample."
        )
    ax, unit, limits = new_axes(ax), "probability", (0.0, 1.0)
    if scale == "normal":
        points, unit = ndtri(np.clip(points, 1e-16, 1 - 1e-16)), "normal score"
        reach = max(4.0, 1.05 * np.abs(points).max())
        limits = (-reach, reach)
    ax.plot(*points.T, "o", ms=2.5, mew=0, alpha=min(0.8, 25 / len(points) ** 0.5))
    ax.set(xlim=limits, ylim=limits, aspect="equal")
    return finish(ax, f"First name ({unit})", f"Second name ({unit})")
