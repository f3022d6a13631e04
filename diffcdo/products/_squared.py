"""CDO-squared: tranches of a portfolio of tranches, whose pools overlap."""

import dataclasses
from typing import Any, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from .._core.checks import as_float, concrete, require, require_type
from .._core.compiling import program
from .._core.errors import InputError
from .._core.module import Module
from .._core.settings import DEFAULT_SETTINGS, Settings
from ..engines import AbstractEngine, in_layers, per_unit_weight, pool_of, simulating
from ..market import DiscountCurve, Pool
from ..models import (
    AbstractModel,
    AbstractScenarioModel,
    LayerMeans,
    Layers,
    with_first_derivative_only,
)
from ._checks import checked, nan_if_undefined, prepare, require_scenarios
from ._context import PricingContext
from ._pricer import Pricer
from ._tranches import Tranches
from ._valuation import Valuation


def _as_numbers(value: Any) -> Array:
    known = concrete(value)
    return as_float(value if known is None or known.dtype != bool else 1.0 * known, "An entry")


@final
class InnerTranches(Module):
    """The tranches inside a CDO-squared, each on its own selection from one pool.

    Args:
        members: `[tranche, name]`: 1 or True where the name belongs, or any multiple of its
            notional.
        attach, detach: The ends of each tranche, as shares of its selection; one value, or one for
            each.
        notional: How much of each tranche is held, in any one currency; one value, or one for each.
    """

    members: Float[Array, "inner name"] = eqx.field(converter=_as_numbers)
    attach: Float[Array, " *inner"] = eqx.field(converter=_as_numbers)
    detach: Float[Array, " *inner"] = eqx.field(converter=_as_numbers)
    notional: Float[Array, " *inner"] = eqx.field(converter=_as_numbers, default=1.0)

    def __check_init__(self) -> None:
        shapes = {self.attach.shape, self.detach.shape, self.notional.shape}
        if self.members.ndim != 2 or not self.members.size or shapes - {(), self.members.shape[:1]}:
            raise InputError(
                "Give members with one row for each inner tranche and a column a name, and one "
                "attach, detach and notional, or one for each row."
            )
        require(self.members, lambda m: (m >= 0) & (m < np.inf), "A member is {}. Give 0 or more.")
        require(self.notional, lambda n: (n > 0) & (n < np.inf), "A notional is {}. Give above 0.")
        if (members := concrete(self.members)) is not None and not members.any(axis=1).all():
            raise InputError("An inner tranche has no members. Give each at least one name.")
        low, high = concrete(self.attach), concrete(self.detach)
        if low is None or high is None:
            return
        if not ((low >= 0) & (low < high) & (high <= 1)).all():
            raise InputError("Inner tranches need 0 <= attach < detach <= 1: 3% is 0.03.")

    def passed_on(
        self, amounts: Float[Array, "amount *path inner"]
    ) -> Float[Array, "amount *path"]:
        """The share of the portfolio of tranches that is lost, and paid down from the top."""
        attach, detach, notional = (
            jnp.broadcast_to(field, len(self.members))
            for field in (self.attach, self.detach, self.notional)
        )
        lower, width = jnp.stack([attach, 1 - detach])[: len(amounts)], detach - attach
        lower = lower.reshape(len(amounts), *[1] * (amounts.ndim - 2), -1)
        inside = jnp.where(amounts >= lower, amounts - lower, 0.0)
        inside = jnp.minimum(inside, jnp.broadcast_to(width, inside.shape))
        return inside @ (notional / notional.sum() / width)


def price_squared(
    model: AbstractModel,
    pool: Pool,
    inner: InnerTranches,
    tranches: Tranches,
    rates: DiscountCurve,
    *,
    engine: AbstractEngine | str | None = None,
    settings: Settings = DEFAULT_SETTINGS,
) -> Valuation:
    """Price `tranches` of the portfolio of `inner` tranches, by simulating each name's default.

    First derivatives are unbiased: each name's is the change in payoff if that name alone flips.

    Args:
        model: How the names default together, such as `models.Gaussian(rho=0.3)`.
        pool: Every name of any inner tranche, with no past defaults.
        inner: The inner tranches, and the names in each.
        tranches: The outer tranches, as shares of the portfolio of inner ones.
        rates: The discount curve.
        engine: A `MonteCarlo` engine, which sets the seed and the number of paths.
        settings: The resolution of the numerics.

    Returns:
        The outer tranches' values, with standard errors.
    """
    pool = prepare(model, pool, tranches, rates)
    require_scenarios(model, "joint law of several pools")
    require_type(inner, InnerTranches, "inner", "diffcdo.InnerTranches(members, 0.03, 0.07)")
    if model.has_recovery_levels:
        raise InputError(
            f"A CDO-squared takes amraoui-hitier recovery, not {model.recovery_model}: it draws "
            "each name's default, and not its level. Choose that."
        )
    if inner.members.shape[1] != pool.size:
        raise InputError(
            f"members has {inner.members.shape[1]} columns and the pool {pool.size} names. Give "
            "one column for each name, in the pool's order."
        )
    if pool.defaulted or concrete(pool.realised_loss):
        raise InputError(
            "The pool has past defaults, whose place in each inner pool is unknown. Give the live "
            "names alone, and what is left of each tranche."
        )
    simulation = simulating(engine)
    if simulation.conditional is not None:
        raise InputError("A CDO-squared simulates every name. Give a plain MonteCarlo engine.")
    pricer = PricingContext(simulation, settings).pricer(model, pool, tranches).general()
    value = checked(_squared(pricer, model, pool.unlabelled(), inner, rates), model)
    return nan_if_undefined(value, model, pool, tranches)


def _payoff(amounts: Array, inner: InnerTranches, layers: Layers) -> Array:
    return in_layers(inner.passed_on(amounts), layers)


@jax.custom_jvp
def _flips(probability: Array, frozen: tuple[Any, ...]) -> Float[Array, "amount layer date path"]:
    """Zero, with the derivative of the payoff's mean in each name's default probability.

    Given the factors, that is E[payoff if the name defaults - payoff if it survives], which each
    path estimates by flipping that one name.
    """
    return jnp.zeros((*frozen[-1].lower.shape, *probability.shape[:2]))


@_flips.defjvp
def _flips_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    gone, each, shares, amounts, inner, layers = primals[1]
    sign = (1 - 2 * gone)[None]
    flipped = amounts[..., None, :] + (sign * each)[..., None] * shares[None, None, None]
    change = _payoff(flipped, inner, layers) - _payoff(amounts, inner, layers)[..., None]
    return _flips(*primals), jnp.sum(change * (sign * tangents[0][None])[None], axis=-1)


@program("the CDO-squared")
def _squared(
    pricer: Pricer,
    model: AbstractScenarioModel,
    pool: Pool,
    inner: InnerTranches,
    rates: DiscountCurve,
) -> Valuation:
    reason = "A CDO-squared has first derivatives only."
    model, pool, inner = with_first_derivative_only((model, pool, inner), reason)
    request = pricer.request(model, pool, rates)
    sampler, pool = model.smooth_sampler(request), pool_of(request)
    layers = with_first_derivative_only(pricer.layers(pool), reason)
    held = inner.members * pool.weights[None, :]
    shares = (held / held.sum(axis=1, keepdims=True)).T

    def measure(uniforms: Array, _: Array) -> tuple[Array, Array]:
        drawn = sampler.draw(uniforms[:, : sampler.dimension])
        gone = 1.0 * (uniforms[None, :, sampler.dimension :] < drawn.probability)
        lost = 1 - pool.recovery if drawn.loss_given_default is None else drawn.loss_given_default
        p, lost = (jnp.broadcast_to(x, gone.shape) for x in (drawn.probability, lost))
        each = jnp.stack([lost, 1 - lost])[: len(layers.lower)]
        amounts = (each * gone[None]) @ shares
        frozen = lax.stop_gradient((gone, each, shares, amounts, inner, layers))
        payoff = _payoff(amounts, inner, layers) + _flips(p, frozen)
        return jnp.mean(payoff * drawn.weights[None, None], axis=-1), drawn.weights.mean(axis=1)

    dimension, width = sampler.dimension + pool.size, request.times.size * pool.size
    sums = simulating(pricer.engine).batches(
        measure, dimension, max(width, sampler.width), 4 * sampler.paths
    )
    batches = per_unit_weight(*sums)
    value = pricer.value_legs(LayerMeans(batches.mean(axis=0), jnp.zeros(()), batches), request)
    # Only a fall that the noise cannot explain says anything about the model.
    assert value.standard_error is not None
    noise = 4 * value.standard_error.expected_loss.max()
    return dataclasses.replace(value, loss_decrease=jnp.maximum(value.loss_decrease - noise, 0))
