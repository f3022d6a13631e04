"""The change in value between two markets of one date, to second order in each cause."""

import dataclasses
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._core.compiling import program
from ...market import ByName, DiscountCurve, Pillars, Pool, curve_by_curve, same_contracts
from ...models import AbstractModel
from .._revaluation import Case, SwapCase, mapped, taylor

Curves = tuple[Pool, DiscountCurve]
# Shares of the moves in spreads, recovery and rates: each alone, and then all together.
_OF_THE_CURVES = np.vstack([np.eye(3), np.ones(3)])


def taylor_terms(start: Case, end: Case) -> dict[str, np.ndarray]:
    """Per unit of outstanding notional. Both cases have the same names, dates and kind of model."""
    pools, pillars = _comparable_pools(start, end)
    knots = np.union1d(start.rates.knots, end.rates.knots)
    rates = [
        DiscountCurve(knots, _on_knots(c.rates.forwards, c.rates.knots, knots))
        for c in (start, end)
    ]
    hazards = start.context.hazards(pools[0], rates[0]).unlabelled()
    paths = curve_by_curve(_hazard_paths, pillars, list(map(Pool.unlabelled, pools)), *rates)

    names, pricer, new = list(start.model.parameters), start.pricer, None
    if not isinstance(start, SwapCase):
        old, new = start.model.parameters, end.model.parameters
        moved = [name for name in names if not np.array_equal(old[name], new[name])]
        moved += ["recovery"] * (not np.array_equal(pools[0].recovery, pools[1].recovery))
        # Planned again, as names that were equal may have come to differ.
        pricer = start.context.pricer(start.model, hazards, start.tranches)
        pricer = pricer.moving(start.model, moved)
    changes = ByName((np.asarray(pools[1].recovery) - np.asarray(pools[0].recovery), *paths))
    before = dataclasses.replace(start, pool=hazards, rates=rates[0])
    found = before.run(_derivatives, pricer, new, rates[1], changes)
    (spreads, recovery, rate, _, *own), curvatures = map(np.asarray, found)
    return {
        "spreads": spreads,
        **dict(zip(names, own or [0 * spreads] * len(names), strict=True)),
        "recovery": recovery,
        "rates": rate,
        "spread gamma": curvatures[0] / 2,
        "other second order": (curvatures[3] - curvatures[0]) / 2,
    }


def _comparable_pools(start: Case, end: Case) -> tuple[list[Pool], Pillars | None]:
    """Both pools in one shape: as spreads if they have the same quotes, and else as hazards."""
    pools = [start.given, end.given]
    if start.curves != end.curves:
        pools = [pool.expanded() for pool in pools]
    if any(pool.recovery.ndim for pool in pools):
        pools = [
            dataclasses.replace(p, recovery=np.broadcast_to(p.recovery, p.size)) for p in pools
        ]
    if same_contracts(*pools):
        return pools, start.pillars(pools[0])
    pools = [c.context.hazards(p, c.rates) for p, c in zip(pools, (start, end), strict=True)]
    knots = np.union1d(*(pool.curves()[0] for pool in pools))
    return [
        dataclasses.replace(
            p.unlabelled(), knots=knots, hazards=_on_knots(p.hazards, p.knots, knots)
        )
        for p in pools
    ], None


def _on_knots(levels: Any, own: Any, knots: np.ndarray) -> np.ndarray:
    """Piecewise-flat levels, on knots that include their `own`."""
    return np.asarray(levels)[..., np.searchsorted(np.asarray(own)[:-1], knots)]


def _between(old: Any, new: Any, share: Array) -> Array:
    return old + share * jnp.nan_to_num(new - old)  # a gap in the quotes stays a gap


def _moved(start: Curves, recovery_change: Array, rates: DiscountCurve, shares: Array) -> Curves:
    pool, old = start
    pool = dataclasses.replace(pool, recovery=pool.recovery + shares[1] * recovery_change)
    return pool, DiscountCurve(old.knots, _between(old.forwards, rates.forwards, shares[2]))


@program("the explanation")
def _hazard_paths(
    pillars: Pillars | None, start: Pool, end: Pool, old: DiscountCurve, new: DiscountCurve
) -> tuple[Float[Array, "curve direction knot"], ...]:
    """The hazards' first two derivatives along `_OF_THE_CURVES`, for every kind of trade."""

    def hazards(shares: Array) -> Array:
        if pillars is None:
            return _between(start.hazards, end.hazards, shares[0])
        pool, rates = _moved((start, old), end.recovery - start.recovery, new, shares)
        pool = dataclasses.replace(pool, spreads=_between(pool.spreads, end.spreads, shares[0]))
        return pool.bootstrap_on(pillars, rates).curves()[1]

    found = mapped(lambda d: taylor(lambda e: hazards(e * d))[1:], _OF_THE_CURVES, 1)
    return tuple(path.swapaxes(0, 1) for path in found)


@program("the explanation")
def _derivatives(
    pricer: Any,
    model: AbstractModel | None,
    pool: Pool,
    rates: DiscountCurve,
    new_parameters: dict[str, Array] | None,
    new_rates: DiscountCurve,
    changes: tuple[Array, ...],
) -> tuple[Float[Array, "direction tranche"], Float[Array, "direction tranche"]]:
    """The first two derivatives along `_OF_THE_CURVES`, and then along each parameter alone.

    The parameters also move in the direction that has all the curves' moves together. `changes`
    holds the change in the recoveries, followed by the `_hazard_paths`.
    """
    (recovery_change, *paths), names = changes, list(model.parameters if model else ())
    own = np.vstack([np.zeros((3, len(names))), np.ones(len(names)), np.eye(len(names))])
    shared = [_OF_THE_CURVES, *(path.swapaxes(0, 1) for path in paths)]
    shared = [jnp.pad(x, [(0, len(names))] + [(0, 0)] * (x.ndim - 1)) for x in shared]

    def along(direction: tuple[Array, ...]) -> Any:
        of_model, shares, slope, curvature = direction

        def upfront(e: Array) -> Array:
            moved, curve = _moved((pool, rates), recovery_change, new_rates, e * shares)
            hazards = pool.curves()[1] + e * (slope + e * curvature / 2)
            moved = dataclasses.replace(moved, hazards=hazards)
            if model is None or new_parameters is None:
                return pricer(None, moved, curve).upfront
            old, new = model.parameters, new_parameters
            values = {k: _between(old[k], new[k], e * of_model[at]) for at, k in enumerate(names)}
            return pricer(model.replace(**values), moved, curve).upfront

        return taylor(upfront)[1:]

    return mapped(along, (own, *shared), 1)
