"""The Jacobian of the bootstrap: how hazards follow the quoted spreads, recovery and rates.

Nothing here depends on the model, so all models share these programs.
"""

import dataclasses
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._core.checks import concrete
from ..._core.compiling import program
from ..._core.errors import InputError
from ..._core.module import changed
from ...market import (
    DiscountCurve,
    Pillars,
    Pool,
    Schedule,
    as_spreads,
    curve_by_curve,
    curve_legs,
    fair_quotes,
    hazard_jacobian,
)
from ...products import PricingContext
from ._derivatives import ratio, taylor


class HazardDerivatives(NamedTuple):
    """The hazards' Jacobians. `curvature` is the second derivative in a parallel spread move."""

    by_tenor: Float[Array, "curve knot tenor"]
    curvature: Float[Array, "curve knot"] | None = None
    by_recovery: Float[Array, "curve knot"] | None = None
    by_rates: Float[Array, "curve knot"] | None = None

    def hazards(self, pool: Pool, rise: Float[Array, " #curve"]) -> Pool:
        """The pool once each curve's spreads have risen, to second order."""
        assert self.curvature is not None
        rise = rise.reshape(-1, 1)
        moved = pool.curves()[1] + rise * (self.by_tenor.sum(axis=2) + rise * self.curvature / 2)
        return dataclasses.replace(pool, hazards=moved)


def as_quoted(pool: Pool, rates: DiscountCurve, context: PricingContext) -> Pool:
    """The pool as its quoted spreads, if it was bootstrapped under `context`; else unchanged.

    Points and prices become conventional spreads.
    """
    if pool.tenors is None:
        return pool
    terms: dict[str, Any] = {"date": context.date, "convention": context.convention}
    if pool.hazards is None:
        return as_spreads(pool, rates, **terms)
    try:
        pillars = np.asarray(pool.pillars(**terms).knots)
    except InputError:  # quoted at dates that these tranches do not know, or have passed
        return pool
    knots = pillars if (known := concrete(pool.knots)) is None else known
    same = pillars.shape == pool.curves()[0].shape and np.abs(pillars - knots).max() <= 1e-12
    return as_spreads(pool, rates, **terms) if same else pool


def spread_jacobian(
    pillars: Pillars, quoted: Pool, pool: Pool, rates: DiscountCurve, *, full: bool
) -> HazardDerivatives:
    """The derivatives of `pool`'s hazards in the spreads of `quoted`; with `full`, all fields."""
    tables = quoted.unlabelled(), pool.curves()[1]
    return curve_by_curve(_spread_jacobian, pillars, tables, rates, full=full)


def flat_spread_jacobian(schedule: Schedule, pool: Pool, rates: DiscountCurve) -> HazardDerivatives:
    """For a pool of hazards: the parallel shift per unit of par spread to the first maturity."""
    return curve_by_curve(_flat_spread_jacobian, schedule, (pool,), rates)


@program("the curves' derivatives", static="full")
def _spread_jacobian(
    pillars: Pillars, pool: Pool, hazards: Array, rates: DiscountCurve, *, full: bool
) -> HazardDerivatives:
    """Each name's hazards depend on its own quotes only, so one tangent a tenor serves all."""
    tenors = pillars.order.size

    def inputs(rise: Array) -> tuple[Any, Array, DiscountCurve]:
        moved = changed(pool, spreads=pool.spreads + rise[None, :tenors])  # type: ignore
        curve = rates.shifted(rise[-1]) if full else rates
        if full:
            moved = changed(moved, recovery=pool.recovery + rise[-2])
        return fair_quotes(moved, pillars, curve), moved.recovery, curve

    if not full:
        return HazardDerivatives(*hazard_jacobian(pillars, inputs, hazards, tenors, None))
    parallel = 1.0 * (np.arange(tenors + 2) < tenors)
    jac, curvature = hazard_jacobian(pillars, inputs, hazards, tenors + 2, parallel)
    return HazardDerivatives(jac[..., :tenors], curvature, jac[..., -2], jac[..., -1])


@program("the curves' derivatives")
def _flat_spread_jacobian(
    schedule: Schedule, pool: Pool, rates: DiscountCurve
) -> HazardDerivatives:
    knots, hazards = pool.curves()

    def spread(shift: Array) -> Array:
        protection, annuity = curve_legs(schedule, knots, hazards + shift, rates)
        return (1 - pool.recovery) * protection[0] / annuity[0]

    _, slope, curvature = taylor(spread)
    # The derivatives of the inverse function: the shift that a given rise in spread needs.
    rise = ratio(1.0, slope)[:, None] + jnp.zeros_like(hazards)
    return HazardDerivatives(rise[..., None], -curvature[:, None] * rise**3, 0 * rise, 0 * rise)
