"""How the Monte Carlo engine draws the common factors of each kind of model."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jax.core import eval_jaxpr
from jaxtyping import Array

from .._core.normal import normal_score
from ..models import (
    SAMPLE_DIMENSIONS,
    AbstractFactorModel,
    AbstractModel,
    AbstractRecoveryModel,
    AbstractScenarioModel,
    AbstractSimulatedModel,
    Request,
    Sampler,
    Scenarios,
    favouring_low,
    interior,
)

_EVEN_SHARE = 0.25  # of resampled paths, which ignore the scenarios' weights


def without_recovery(model: AbstractModel) -> AbstractModel:
    return model.model if isinstance(model, AbstractRecoveryModel) else model


def is_simulated(model: AbstractModel) -> bool:
    """Whether the model has no quadrature, so that only simulation prices it."""
    return isinstance(without_recovery(model), AbstractSimulatedModel)


def sampler_for(
    model: AbstractScenarioModel, request: Request, *, differentiable: bool = False
) -> Sampler:
    """Draws from the model's own definition.

    If they must be `differentiable` and the model's paths jump, they pick among its quadrature
    nodes instead. That derivative is unbiased too, but noisier.
    """
    if isinstance(model, AbstractRecoveryModel):
        inner = sampler_for(
            model.model, model.inner_request(request), differentiable=differentiable
        )
        return dataclasses.replace(inner, draw=lambda u: model.split(inner.draw(u), request))
    if isinstance(model, AbstractSimulatedModel):
        return model.sampler(request)
    if isinstance(model, AbstractFactorModel) and (model._smooth_paths or not differentiable):
        return _factor_sampler(model, request)
    return _node_sampler(model.scenarios(request))


def _factor_sampler(model: AbstractFactorModel, request: Request) -> Sampler:
    """The same normal scores at every date."""

    programs = []

    def on_date(time: Array, probability: Array) -> Any:
        conditional = model.conditional(time, probability, request.settings)
        # The closure becomes data, so that tables and thresholds are built once, not per chunk.
        traced = jax.make_jaxpr(conditional.sample)(jnp.zeros((1, SAMPLE_DIMENSIONS)))
        programs.append(traced.jaxpr)
        return traced.consts

    dates = jax.vmap(on_date)(request.times, interior(request.default_probability))

    def on_path(data: Any, scores: Array) -> Array:
        return eval_jaxpr(programs[0], data, scores[None, :])[0][0]

    def draw(uniforms: Array) -> Scenarios:
        factor, weights = favouring_low(uniforms[:, 0])
        scores = normal_score(uniforms.at[:, 0].set(factor))
        probability = jax.vmap(jax.vmap(on_path, (None, 0)), (0, None))(dates, scores)
        return Scenarios(jnp.broadcast_to(weights, probability.shape[:2]), probability)

    return Sampler(draw, SAMPLE_DIMENSIONS, request.default_probability.size)


def _node_sampler(scenarios: Scenarios) -> Sampler:
    """Picks among given scenarios. The likelihood ratios carry their weights' derivatives."""
    size = lax.stop_gradient(jnp.abs(scenarios.weights))
    chance = (1 - _EVEN_SHARE) * size / size.sum(axis=1, keepdims=True)
    chance = chance + _EVEN_SHARE / size.shape[1]
    ends = jnp.cumsum(chance, axis=1)[:, :-1]
    given = Scenarios(
        scenarios.weights / chance, scenarios.probability, scenarios.loss_given_default
    )

    def draw(uniforms: Array) -> Scenarios:
        picks = jax.vmap(lambda date: jnp.searchsorted(date, uniforms[:, 0]))(ends)
        return jax.tree.map(lambda field: jax.vmap(lambda a, i: a[i])(field, picks), given)

    return Sampler(draw, 1, scenarios.probability[:, 0].size)
