"""Jump-to-default and own gamma of all names at once, without a revaluation for each.

Given the scenario, a tranche's loss is linear in each name's default probability. So the slope in
that probability gives the exact effect of any change to one name alone: of raising it to 1, which
is a default, or of moving it with the name's spread, to second order.
"""

import dataclasses
from collections.abc import Callable
from typing import cast

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._core.compiling import program
from ..._core.fusion import stored
from ...engines import AbstractScenarioEngine, counted_names, in_layers, pool_of
from ...market import DiscountCurve, Pool
from ...models import (
    AbstractModel,
    AbstractScenarioModel,
    LayerMeans,
    Layers,
    LevelScenarios,
    Request,
    Scenarios,
)
from ...products import Pricer, Valuation, make_request
from .._revaluation import (
    HazardDerivatives,
    default_gain,
    each_layer,
    mapped,
    settled,
    taylor,
    trusted,
    vjp_rows,
)
from ._programs import BP, by_name

_NAMES_AT_ONCE = 128
_DRIFT_TOLERANCE = 2e-4

# Scenarios, and changes [kind, date, scenario, level, curve] to their chances.
_Changes = Callable[[AbstractScenarioModel], tuple[Scenarios, Array]]


@program("the jumps to default", static="quick", hot=True)
def jumps(
    pricer: Pricer, model: AbstractModel, pool: Pool, rates: DiscountCurve, *, quick: bool
) -> Float[Array, "tranche name"]:
    """Each name's jump-to-default; NaN if the `quick` rule does not hold."""
    request = _request(pricer, model, pool, rates, quick)
    pool = pool_of(request)

    def to_certainty(inner: AbstractScenarioModel) -> tuple[Scenarios, Array]:
        scenarios = trusted(inner.scenarios(request))
        chance = _chances(scenarios)
        certain = np.arange(chance.shape[2]) <= (model.mean_level or 0)
        return scenarios, (certain[None, None, :, None] - chance)[None]

    means, effects = _own_effects(
        pricer, model, request, to_certainty, 1 - request.default_probability[None]
    )
    before = _valued(pricer, means, request, pool)

    def jump(name: tuple[Array, Array]) -> Array:
        gone = _share_of_one(pool, name[0])
        amounts = jnp.stack([jnp.sum(gone * (1 - pool.recovery)), jnp.sum(gone * pool.recovery)])
        at_once = in_layers(amounts[: len(means)], pricer.layers(pool))[..., None]
        rest = settled(pool, gone)
        after = _valued(pricer, (means + name[1][0] - at_once) / (1 - gone.sum()), request, rest)
        return default_gain(before, after, pool.realised_loss, rest.realised_loss)

    return by_name(mapped(jump, (jnp.arange(len(effects)), effects), _NAMES_AT_ONCE).T, pool)


@program("the names' gammas", static="quick", hot=True)
def own_gammas(
    pricer: Pricer,
    model: AbstractModel,
    pool: Pool,
    rates: DiscountCurve,
    moves: HazardDerivatives,
    *,
    quick: bool,
) -> Float[Array, "tranche name"]:
    """Each name's own gamma; NaN if fixed nodes cannot give it, as where the model jumps."""

    def request_at(rise: Array) -> Request:
        return _request(pricer, model, moves.hazards(pool, rise), rates, quick)

    request = request_at(jnp.zeros(()))
    _, slope, curvature = taylor(lambda e: request_at(e).default_probability)

    def with_spread(inner: AbstractScenarioModel) -> tuple[Scenarios, Array]:
        fixed = inner.at_fixed_nodes()
        scenarios = trusted(inner.scenarios(request))
        _, *changes = taylor(lambda e: _chances(fixed.scenarios(request_at(e))))
        # Fixed nodes are right if they keep the curvature of each name's default probability.
        weights, bent = scenarios.weights[..., None], changes[1][:, :, 0]
        drift = jnp.abs(jnp.sum(weights * bent, axis=1) - curvature).sum(axis=0)
        scale = jnp.sum(weights * jnp.abs(bent), axis=(0, 1)) + jnp.abs(slope).sum(axis=0)
        sound = jnp.all(drift <= _DRIFT_TOLERANCE * scale)
        return scenarios, jnp.stack(changes) * jnp.where(sound, 1.0, jnp.nan)

    means, effects = _own_effects(
        pricer, model, request, with_spread, jnp.stack([slope, curvature])
    )
    base = pool_of(request)

    def gamma(name: tuple[Array, Array]) -> Array:
        share = _share_of_one(base, name[0])

        def upfront(e: Array) -> Array:
            # The legs see the pool too. Listing each curve twice lets a weight pick the moved one.
            twice = dataclasses.replace(
                base,
                size=2 * share.size,
                hazards=jnp.concatenate([base.curves()[1], pool_of(request_at(e)).curves()[1]]),
                recovery=jnp.tile(base.recovery, 2) if base.recovery.ndim else base.recovery,
                notional=jnp.concatenate([base.curve_weights - share, share]),
            )
            moved = means + e * (name[1][0] + e * name[1][1] / 2)
            return _valued(pricer, moved, request, twice).upfront

        return BP**2 * taylor(upfront)[2]

    return by_name(mapped(gamma, (jnp.arange(len(effects)), effects), _NAMES_AT_ONCE).T, base)


def _own_effects(
    pricer: Pricer,
    model: AbstractModel,
    request: Request,
    changes_of: _Changes,
    marginal: Float[Array, "kind date curve"],
) -> tuple[Float[Array, "amount layer date"], Float[Array, "curve kind amount layer date"]]:
    """The layers' means, and what each kind of change to one name alone adds to them.

    `marginal` are the same changes to the names' unconditional default probabilities.
    """
    engine, pool = cast(AbstractScenarioEngine, pricer.engine), pool_of(request)

    def means(bumps: Float[Array, "kind date curve"]) -> Array:
        def evaluate(inner: AbstractScenarioModel, layers: Layers) -> LayerMeans:
            scenarios, changes = changes_of(inner)
            # Stored for the reverse pass, whose sum over scenarios is slow when fused.
            each = stored(
                jnp.broadcast_to(bumps[: len(changes), :, None], changes[:, :, :, 0].shape)
            )
            bump = jnp.sum(each[:, :, :, None] * changes, axis=0)
            moved = {"probability": scenarios.probability + bump[:, :, 0]}
            if isinstance(scenarios, LevelScenarios):
                moved["level_or_worse"] = scenarios.level_or_worse + bump
            bumped = dataclasses.replace(scenarios, **moved)
            return LayerMeans(engine.expected_layers(bumped, layers, request), jnp.zeros(()))

        moved = request.default_probability + jnp.sum(bumps[: len(marginal)] * marginal, axis=0)
        seen = dataclasses.replace(request, default_probability=moved)
        return model.layer_means(pricer.layers(pool), seen, evaluate).means

    dates, curves = request.default_probability.shape
    value, effects = vjp_rows(means, jnp.zeros((2, dates, curves)), each_layer)
    effects = effects.reshape(*value.shape[:2], 2, dates, curves).transpose(4, 2, 0, 1, 3)
    return value, effects / _names_on_a_curve(pool)


def _chances(scenarios: Scenarios) -> Float[Array, "date scenario level curve"]:
    if isinstance(scenarios, LevelScenarios):
        return scenarios.level_or_worse
    return scenarios.probability[:, :, None]


def _request(
    pricer: Pricer, model: AbstractModel, pool: Pool, rates: DiscountCurve, quick: bool
) -> Request:
    request = make_request(model, pool, pricer.schedule.times, rates, pricer.settings)
    return dataclasses.replace(request, quick=quick)


def _share_of_one(pool: Pool, curve: Array) -> Float[Array, " curve"]:
    """The weight of one name on this curve, and 0 for other curves."""
    weights = pool.curve_weights
    return jnp.where(jnp.arange(weights.size) == curve, weights / _names_on_a_curve(pool), 0.0)


def _names_on_a_curve(pool: Pool) -> Array | int:
    return counted_names(pool) if len(pool.curves()[1]) == 1 else 1


def _valued(pricer: Pricer, means: Array, request: Request, pool: Pool) -> Valuation:
    request = dataclasses.replace(
        request,
        pool=pool,
        default_probability=pool.default_probability(request.times),
        exposure=pool.curve_weights * (1 - pool.recovery),
    )
    return pricer.valuation(means, request, jnp.zeros(()))
