"""The Greeks of index and single-name swaps. Names are independent, so one tangent serves all."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..._core.arrays import numbers
from ..._core.compiling import program
from ...market import ByName, DiscountCurve, Pool
from .._revaluation import (
    HazardDerivatives,
    SwapCase,
    SwapPricer,
    as_quoted,
    flat_spread_jacobian,
    merged_rows,
    spread_jacobian,
    taylor,
)
from ._programs import BP, POINT, cds_deltas, hedge_ratios, spread_risk


def swap_figures(case: SwapCase, coupon: Array, wanted: set[str], index: Pool) -> dict[str, Any]:
    """Each figure per unit of outstanding notional. An index hedge is on the pool `index`."""
    contracts, context, rates = case.tranches, case.context, case.rates
    full = bool(wanted & {"gamma", "name_gamma", "parameter_sensitivity", "rec01", "ir01"})
    hedged = as_quoted(index, rates, context) if case.names else case.given
    hazards = context.hazards(index, rates).unlabelled() if case.names else case.pool

    def jacobian(given: Pool, own: Pool, maturity: Any) -> HazardDerivatives:
        if given.spreads is None:
            return flat_spread_jacobian(context.tranches(0, 1, maturity).schedule, own, rates)
        return spread_jacobian(case.pillars(given), given, own, rates, full=full)

    def hedges(risks: dict[str, Any], pool: Pool, moves: HazardDerivatives) -> dict[str, Any]:
        return hedge_ratios(risks, cds_deltas(contracts.schedule, coupon, pool, rates, moves), pool)

    def to_maturity(maturity: Any) -> dict[str, Any]:
        own = jacobian(case.given, case.pool, maturity)
        found = case.run(_derivatives, case.pricer, ByName(own))
        found |= hedges(found, case.pool, own)
        if case.names:
            on_index = hedges(found, hazards, jacobian(hedged, hazards, maturity))
            found |= {key: value for key, value in on_index.items() if key != "hedge_notional"}
        return found

    # Without quotes, the spread that moves is the one to each swap's own maturity.
    quoted = case.given.spreads is not None and hedged.spreads is not None
    ends = [contracts.maturity[0] if quoted else end for end in contracts.maturity]
    groups = {end: np.flatnonzero([other == end for other in ends]) for end in ends}
    parts = [
        jax.tree.map(lambda x, rows=rows: numbers(x)[rows], to_maturity(end))
        for end, rows in groups.items()
    ]
    found = merged_rows(parts, list(groups.values()))
    if "jump_to_default" in wanted:
        found["jump_to_default"] = case.jumps()
    found["parameter_sensitivity"] = {
        name: np.zeros((len(contracts), *value.shape))
        for name, value in case.model.parameters.items()
        if name not in case.model.axes
    }
    return found


@program("the swaps' Greeks")
def _derivatives(
    pricer: SwapPricer, _: None, pool: Pool, rates: DiscountCurve, moves: HazardDerivatives
) -> dict[str, Any]:
    shares, hazards = pricer.shares(pool), pool.curves()[1]

    def upfronts(hazards: Array, recovery: Array, shift: Array) -> Array:
        moved = dataclasses.replace(pool, hazards=hazards, recovery=pool.recovery + recovery)
        return shares * pricer.upfronts(moved, rates.shifted(shift))

    zero, one = jnp.zeros(()), jnp.ones(())
    delta = jax.linearize(upfronts, hazards, zero, zero)[1]
    by_tenor = BP * jax.vmap(lambda move: delta(move, zero, zero), 2, 2)(moves.by_tenor)
    found = spread_risk(by_tenor)
    found["per_factor"] = delta(hazards, zero, zero).sum(axis=1)
    if moves.curvature is None:
        return found
    gamma = BP**2 * taylor(lambda e: upfronts(moves.hazards(pool, e).curves()[1], zero, zero))[2]
    return found | {
        "name_gamma": ByName(gamma, 1),
        "gamma": gamma.sum(axis=1),
        "rec01": POINT * delta(moves.by_recovery, one, zero).sum(axis=1),
        "ir01": BP * delta(moves.by_rates, zero, one).sum(axis=1),
    }
