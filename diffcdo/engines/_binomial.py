"""The exact binomial engine for homogeneous pools."""

import math
from typing import ClassVar, final

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from ..models._scenarios import Layers, Request, Scenarios
from ._base import AbstractScenarioEngine, in_layers, pool_of
from ._counts import count_amounts, count_payoffs

# Quintic pieces at this spacing, for 125 names, are within 1e-10 of the binomial sum.
_PIECES = 256


@final
class Binomial(AbstractScenarioEngine):
    """Equal names: given the scenario, the number of defaults is binomial. Exact."""

    name: ClassVar[str] = "binomial"

    def expected_layers(
        self, scenarios: Scenarios, layers: Layers, request: Request
    ) -> Float[Array, "amount layer date"]:
        size, probability = pool_of(request).size, scenarios.probability[..., 0]
        if scenarios.loss_given_default is None:
            payoffs = count_payoffs(layers, request)
            values = _binomial_means(payoffs.reshape(-1, size + 1), probability)
            means = jnp.sum(values * scenarios.weights[..., None], axis=1)
            return means.T.reshape(*layers.lower.shape, -1)

        def one_date(date: tuple[Array, Array, Array]) -> Array:
            weights, chance, lost = date
            each = jnp.stack([lost, 1 - lost])[: layers.lower.shape[0], :, None]
            payoffs = in_layers(each * (np.arange(size + 1) / size)[None, None, :], layers)
            return jnp.einsum("alsk,sk->al", payoffs, weights[:, None] * _pmf(size, chance))

        dates = (scenarios.weights, probability, scenarios.loss_given_default[..., 0])
        return jnp.moveaxis(lax.map(one_date, dates), 0, -1)

    def loss_law(
        self, scenarios: Scenarios, request: Request
    ) -> tuple[Float[Array, "date point"], Float[Array, "date point"]]:
        size = pool_of(request).size
        mass = lax.map(
            lambda date: date[0] @ _pmf(size, date[1][:, 0]),
            (scenarios.weights, scenarios.probability),
        )
        return jnp.broadcast_to(count_amounts(request)[:1], mass.shape), mass


def _pmf(size: int, probability: Float[Array, " node"]) -> Float[Array, "node count"]:
    log_factorial = np.array([math.lgamma(k + 1) for k in range(size + 1)])
    log_choose = (log_factorial[-1] - log_factorial - log_factorial[::-1])[None, :]
    count = np.arange(size + 1.0)[None, :]
    chance = jnp.clip(probability, 1e-30, 1 - 2.0**-53)[:, None]
    return jnp.exp(log_choose + count * jnp.log(chance) + (size - count) * jnp.log1p(-chance))


def _binomial_means(
    payoffs: Float[Array, "payoff count"], probability: Float[Array, "date scenario"]
) -> Float[Array, "date scenario payoff"]:
    """Each payoff's binomial mean, tabulated once, so that a scenario costs one lookup.

    The knots are evenly spaced in sqrt(p) - sqrt(1 - p), nearly the binomial's own scale.
    """
    size = payoffs.shape[1] - 1
    pieces = math.ceil(_PIECES * math.sqrt(max(size, 125) / 125))
    gap = np.linspace(-1, 1, pieces + 1)
    knots = ((gap + np.sqrt(2 - gap**2)) / 2) ** 2
    widths = np.diff(knots)

    slopes = _bernstein_derivative(payoffs)
    curves = jnp.stack([payoffs, slopes, _bernstein_derivative(slopes)])
    table = jnp.einsum("kc,opc->kop", _pmf(size, jnp.asarray(knots)), curves)
    scale = (widths[:, None] ** np.arange(3)[None, :])[..., None]
    # Without the barrier XLA would redo this work inside every lookup.
    ends = lax.optimization_barrier(jnp.concatenate([table[:-1] * scale, table[1:] * scale], 1))

    chance = jnp.clip(lax.stop_gradient(probability), 0, 1)
    position = (jnp.sqrt(chance) - jnp.sqrt(1 - chance) + 1) * (pieces / 2)
    piece = jnp.minimum(position.astype(jnp.int32), pieces - 1)
    t = ((probability - jnp.asarray(knots)[piece]) / jnp.asarray(widths)[piece])[..., None]
    rows = ends.at[piece].get(mode="promise_in_bounds")

    def half(value: Array, slope: Array, bend: Array, near: Array, far: Array) -> Array:
        return far**3 * (
            value + near * (3 * value + slope + near * (6 * value + 3 * slope + bend / 2))
        )

    left, right = rows[..., :3, :], rows[..., 3:, :]
    return half(left[..., 0, :], left[..., 1, :], left[..., 2, :], t, 1 - t) + half(
        right[..., 0, :], -right[..., 1, :], right[..., 2, :], 1 - t, t
    )


def _bernstein_derivative(payoffs: Float[Array, "payoff count"]) -> Float[Array, "payoff count"]:
    """The payoff whose binomial mean is the derivative, in p, of this one's."""
    count = np.arange(payoffs.shape[1])[None, :]
    steps = jnp.pad(jnp.diff(payoffs, axis=1), ((0, 0), (1, 1)))
    return count * steps[:, :-1] + count[:, ::-1] * steps[:, 1:]
