"""Tranches whose protection and premium start on a later date."""

import dataclasses
import functools
from typing import Any, final

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from .._core.arrays import namespace
from .._core.compiling import program
from .._core.errors import InputError
from .._core.settings import DEFAULT_SETTINGS, Settings
from ..engines import AbstractEngine, simulating
from ..market import DiscountCurve, Pool
from ..market.dates import as_maturities, maturity_label
from ..models import (
    AbstractModel,
    AbstractScenarioModel,
    AbstractSimulatedModel,
    Request,
    Sampler,
    Scenarios,
    without_derivative,
)
from ._checks import checked, nan_if_undefined, prepare, require_scenarios
from ._context import PricingContext
from ._pricer import Pricer, with_standard_errors
from ._tranches import Tranches
from ._valuation import Valuation


def price_forward(
    model: AbstractModel,
    pool: Pool,
    tranches: Tranches,
    rates: DiscountCurve,
    *,
    start: Any,
    reset: bool = False,
    engine: AbstractEngine | str | None = None,
    settings: Settings = DEFAULT_SETTINGS,
) -> Valuation:
    """Today's value of tranches that run from a later date to their maturity.

    Losses before `start` are not paid, but still eat the subordination and the notional (Hull and
    White 2007).

    Args:
        model: How the names default together, such as `models.Gaussian(rho=0.3)`.
        pool: The names. Quotes are bootstrapped first, under the tranches' date and convention.
        tranches: The contracts.
        rates: The discount curve.
        start: When protection and premium begin: years, a tenor or a date.
        reset: Forget the losses before `start`, so that only later defaults count (Andersen 2006).
            That needs the timing of defaults, so it is always simulated.
        engine: How losses are computed, as an engine or its name. By default, the fastest exact one
            for the pool.
        settings: The resolution of the numerics.

    Returns:
        The tranches' values, per unit of today's outstanding notional.
    """
    pool = prepare(model, pool, tranches, rates)
    if reset:
        require_scenarios(model, "timing of defaults")
        if model.has_random_recovery:
            raise InputError("A tranche that resets needs fixed recoveries. Use the inner model.")
        engine = simulating(engine)
    both = with_start(tranches, start)
    pricer = PricingContext(engine, settings).pricer(model, pool, both)
    value = checked(_forward(pricer, model, pool.unlabelled(), rates, reset), model)
    return nan_if_undefined(value, model, pool, tranches)


def with_start(tranches: Tranches, start: Any) -> Tranches:
    """The tranches, followed by the same ones maturing at `start`."""
    starts, count = as_maturities(start), len(tranches)
    if len(starts) != 1:
        raise InputError("Give one start for all the tranches, and price other starts separately.")
    attach, detach, coupon = (
        namespace(column).tile(column, 2)
        for column in (tranches.attach, tranches.detach, tranches.coupon)
    )
    terms: Any = {"date": tranches.date, "convention": tranches.convention}
    both = Tranches(attach, detach, tranches.maturity + starts * count, coupon, **terms)
    ends, label = np.asarray(both.schedule.maturity_index), maturity_label(starts[0])
    if ends[-1] >= ends[:count].min():
        raise InputError(f"The start {label} is not before the maturity. Give an earlier one.")
    if not both.schedule.amortises and both.schedule.times.size > tranches.schedule.times.size:
        raise InputError(
            f"The start {label} is not a payment date. Give a whole number of quarters before the "
            "maturity, or dates under the isda convention."
        )
    return both


def forward_valuation(
    pricer: Pricer, request: Request, defect: Float[Array, ""], means: Array
) -> Valuation:
    """Forward values: each tranche of `with_start` less its copy that matures at the start."""
    both, count = pricer.valuation(means, request, defect), pricer.attach.size // 2
    protection, annuity, loss = (
        leg[:count] - leg[count:] for leg in (both.protection, both.annuity, both.expected_loss)
    )
    started = (jnp.arange(both.times.size) >= pricer.schedule.maturity_index[-1])[None, :]
    curve = both.expected_loss_curve[:count] - both.expected_loss[count:, None]
    kept = ("outstanding", "attach", "detach", "coupon", "years")
    return dataclasses.replace(
        both,
        upfront=protection - both.coupon[:count] * annuity,
        par_spread=protection / jnp.where(annuity > 0, annuity, 1.0),
        protection=protection,
        annuity=annuity,
        expected_loss=loss,
        expected_loss_curve=started * curve,
        accrued=jnp.zeros(count),
        **{field: getattr(both, field)[:count] for field in kept},
    )


@final
class _AfterStart(AbstractSimulatedModel):
    """The defaults after date index `start`, in paths of `model` for request `original`."""

    model: AbstractScenarioModel
    original: Request
    start: Int[Array, ""]

    def sampler(self, request: Request) -> Sampler:
        whole = self.model.sampler(self.original)

        def draw(uniforms: Array) -> Scenarios:
            drawn = whole.draw(uniforms)
            return Scenarios(drawn.weights, _since(drawn.probability, self.start))

        return dataclasses.replace(whole, draw=draw)


def _since(probability: Float[Array, "date *rest"], start: Array) -> Float[Array, "date *rest"]:
    return jnp.maximum(probability - probability[start][None], 0)


@program("the forward tranches", static="reset")
def _forward(
    pricer: Pricer, model: Any, pool: Pool, rates: DiscountCurve, reset: bool
) -> Valuation:
    request = pricer.request(model, pool, rates)
    if reset:
        original, start = request, pricer.schedule.maturity_index[-1]
        if not model.simulated:
            reason = f"Under {model.name} a tranche that resets has no reliable derivative."
            model, marginal = without_derivative((model, request.default_probability), reason)
            original = dataclasses.replace(request, default_probability=marginal)
        model = _AfterStart(model, original, start)
        later = _since(request.default_probability, start)
        request = dataclasses.replace(request, default_probability=later)
    found = pricer.layer_means(model, request)
    return with_standard_errors(
        functools.partial(forward_valuation, pricer, request, found.defect), found
    )
