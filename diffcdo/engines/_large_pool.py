"""The large-pool limit."""

import dataclasses
from typing import ClassVar, final

import jax.numpy as jnp
from jaxtyping import Array, Float

from ..models import Layers, Request, Scenarios
from ._base import AbstractScenarioEngine, conditional_means, in_layers


@final
class LargePool(AbstractScenarioEngine):
    """Infinitely many names: given the scenario, the loss is its mean (Vasicek 1987)."""

    name: ClassVar[str] = "lhp"

    def adapt(self, request: Request, layers: Layers) -> Request:
        kinks = jnp.concatenate([layers.lower, layers.upper], axis=1)
        if kinks.shape[0] > 1:
            # The loss at which recoveries reach a layer: exact where all recoveries are equal.
            lost = request.exposure.sum()
            recovered = jnp.maximum(1 - lost, 1e-12)
            kinks = kinks * jnp.array([[1.0], [lost / recovered]])
        return dataclasses.replace(request, kinks=kinks.ravel(), quick=False)

    def expected_layers(
        self, scenarios: Scenarios, layers: Layers, request: Request
    ) -> Float[Array, "amount layer date"]:
        amounts = conditional_means(scenarios, request)[: layers.lower.shape[0]]
        return jnp.einsum("alds,ds->ald", in_layers(amounts, layers), scenarios.weights)

    def loss_law(
        self, scenarios: Scenarios, request: Request
    ) -> tuple[Float[Array, "date point"], Float[Array, "date point"]]:
        loss = conditional_means(scenarios, request)[0]
        order = jnp.argsort(loss, axis=1)
        return jnp.take_along_axis(loss, order, 1), jnp.take_along_axis(scenarios.weights, order, 1)
