"""The compiled programs behind the Greeks that hold for every model and engine."""

import dataclasses
from typing import Any, ClassVar, final

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from ..._core.compiling import program
from ...engines import AbstractEngine
from ...market import DiscountCurve, Pool, Schedule, cut
from ...models import AbstractModel, AbstractScenarioModel, LayerMeans, Layers, Request
from ...products import Pricer
from .._revaluation import (
    HazardDerivatives,
    cds_deltas,
    each_layer,
    mapped,
    ratio,
    taylor,
    vjp_rows,
)

BP, POINT = 1e-4, 1e-2
_BY_NAME = {"cs01", "cs01_by_tenor", "hedge_notional", "jump_to_default", "name_gamma"}


@final
class _DateByDate(AbstractEngine):
    """`engine`, linearised in the default probabilities by one reverse pass for each layer.

    A copula's loss at a date depends on that date's probabilities alone, so a pass serves all
    dates. Base correlation then takes a pass for each strike, and not for each strike and tranche.
    """

    name: ClassVar[str] = "date-by-date"
    engine: AbstractEngine

    def layer_means(
        self, model: AbstractScenarioModel, layers: Layers, request: Request
    ) -> LayerMeans:
        model, layers, still = lax.stop_gradient((model, layers, request))

        def means(probability: Float[Array, "date curve"]) -> Array:
            moved = dataclasses.replace(still, default_probability=probability)
            return self.engine.layer_means(model, layers, moved).means

        value, slopes = vjp_rows(means, still.default_probability, each_layer)
        move = request.default_probability - still.default_probability
        change = jnp.sum(slopes * move[None], axis=2).reshape(value.shape)
        return LayerMeans(value + change, jnp.zeros(()))


@program("the deltas", static="full", hot=True)
def deltas(
    pricer: Pricer,
    model: AbstractModel,
    pool: Pool,
    rates: DiscountCurve,
    moves: HazardDerivatives,
    *,
    full: bool,
) -> dict[str, Any]:
    """Spread risk from one reverse pass a tranche, and if `full` the other first derivatives."""
    if pricer.aligned and not full and not pricer.engine.simulates:
        pricer = dataclasses.replace(pricer, engine=_DateByDate(pricer.engine))

    def upfront(inputs: dict[str, Any]) -> Array:
        moved = dataclasses.replace(pool, hazards=inputs["hazards"])
        if not full:
            return pricer(model, moved, rates).upfront
        moved = dataclasses.replace(moved, recovery=pool.recovery + inputs["recovery"])
        shifted = rates.shifted(inputs["rates"])
        return pricer(model.replace(**inputs["parameters"]), moved, shifted).upfront

    inputs: dict[str, Any] = {"hazards": pool.hazards}
    if full:
        parameters = {k: value for k, value in model.parameters.items() if k not in model.axes}
        inputs |= {"parameters": parameters, "recovery": 0.0, "rates": 0.0}
    value, slopes = vjp_rows(upfront, inputs, lambda value: jnp.eye(value.size))
    # Equal names share a curve, and its risk equally. NaN in the value must not be lost.
    by_tenor = jnp.sum(slopes["hazards"][..., None] * moves.by_tenor[None], axis=2)
    by_tenor *= BP * pool.weights[None, :, None] if by_tenor.shape[1] == 1 else BP
    by_tenor += 0 * value[:, None, None]
    found = {"cs01": by_tenor.sum(axis=2), "cs01_by_tenor": by_tenor}
    found["per_factor"] = jnp.sum(slopes["hazards"] * pool.curves()[1][None], axis=(1, 2))
    if not full:
        return found

    def through_hazards(move: Any) -> Array:
        return jnp.sum(slopes["hazards"] * move[None], axis=(1, 2))

    return found | {
        "parameter_sensitivity": slopes["parameters"],
        "rec01": POINT * (slopes["recovery"] + through_hazards(moves.by_recovery)),
        "ir01": BP * (slopes["rates"] + through_hazards(moves.by_rates)),
    }


@program("the hedges")
def hedges(
    schedule: Schedule,
    coupon: Float[Array, " tranche"],
    pool: Pool,
    rates: DiscountCurve,
    moves: HazardDerivatives,
    cs01: Float[Array, "tranche name"],
    per_factor: Float[Array, " tranche"],
) -> dict[str, Array]:
    """The index, or the single names, whose protection to sell against a unit of each tranche."""
    directions = jnp.stack([BP * moves.by_tenor.sum(axis=2), pool.curves()[1]])
    slopes = jax.vmap(lambda move: cds_deltas(schedule, coupon, pool, rates, move))(directions)
    cds01, by_factor = (by_name(slope, pool) for slope in slopes)
    return {
        "index_delta": ratio(cs01.sum(axis=1), cds01 @ pool.weights),
        "index_delta_proportional": ratio(per_factor, by_factor @ pool.weights),
        "hedge_notional": ratio(cs01, cds01),
    }


@program("the gammas")
def gammas(
    pricer: Pricer,
    model: AbstractModel,
    pool: Pool,
    rates: DiscountCurve,
    moves: HazardDerivatives,
    rises: Float[Array, "move curve"],
) -> Float[Array, "tranche move"]:
    """The second derivative, per bp squared, along each of these rises in spreads."""

    def gamma(rise: Array) -> Array:
        return taylor(lambda e: pricer(model, moves.hazards(pool, e * rise), rates).upfront)[2]

    return BP**2 * (gamma(rises[0])[:, None] if len(rises) == 1 else mapped(gamma, rises, 1).T)


def without_fillers(figures: dict[str, Any], size: int) -> dict[str, Any]:
    return figures | {key: cut(figures[key], size, axis=1) for key in _BY_NAME & set(figures)}


def by_name(figure: Float[Array, "tranche curve *rest"], pool: Pool) -> Array:
    return jnp.broadcast_to(figure, (len(figure), pool.size, *figure.shape[2:]))
