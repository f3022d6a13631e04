"""A price as a few programs, so that a new model, date or default compiles as little as it can.

Only the scenarios depend on the model. The engine's program serves every model with as many
scenarios, and that of the legs serves all. A quick price has those two as one.
"""

import dataclasses
from collections.abc import Callable
from typing import Any, cast

import jax
from jaxtyping import Array, Float

from .._core.compiling import program
from .._core.internals import is_top_level
from .._core.module import changed
from .._core.settings import Settings
from ..engines import AbstractScenarioEngine
from ..market import DiscountCurve, Pool
from ..models import AbstractModel, AbstractScenarioModel, LayerMeans, Request, Scenarios
from ._pricer import Pricer, make_request, request_for, with_standard_errors
from ._valuation import Valuation

TERMS = ("attach", "detach", "coupon")
_QUICK = 200_000  # probabilities; a third program would add a tenth to so small a price


def with_fallback(attempt: Callable[..., tuple[Any, Array | None]], *inputs: Any) -> Any:
    """The attempt's result under the quick factor rule if that holds, or else the general one."""
    result, resolved = attempt(*inputs, quick=True)
    if resolved is not None and is_top_level():
        # Waking after the first stage as well as the last would add a tenth to a quick price.
        jax.tree.leaves(result)[0].block_until_ready()
    return result if resolved is None or resolved else attempt(*inputs, quick=False)[0]


def in_stages(
    pricer: Pricer, model: AbstractModel, pool: Pool, rates: DiscountCurve, *, quick: bool
) -> tuple[Valuation, Array | None]:
    """Each array into or out of a program costs microseconds, so they pass as few as they can."""
    if not pricer.separates(model):
        seen, found = _model_losses(model, pricer, pool, rates)
        return _legs(_for_legs(pricer), found, seen or pool, rates), None
    times, settings = pricer.schedule.times, pricer.settings
    seen, scenarios, defect = _scenarios(model, pool, times, rates, settings, quick=quick)
    given, priced = changed(scenarios, resolved=None), seen or pool
    if scenarios.probability.shape[2] == 1 or scenarios.probability.size <= _QUICK:
        return _losses_and_legs(pricer, given, defect, priced, rates), scenarios.resolved
    found = _losses(pricer, given, defect, priced, rates)
    return _legs(_for_legs(pricer), found, priced, rates), scenarios.resolved


def _for_legs(pricer: Pricer) -> Pricer:
    return changed(pricer, engine=None, reach=None, aligned=False)


def _if_changed(request: Request, pool: Pool) -> Pool | None:
    return None if request.pool is pool else request.pool


@program("the {0.name} model", static=("settings", "quick"), hot=True)
def _scenarios(
    model: AbstractScenarioModel,
    pool: Pool,
    times: Float[Array, " date"],
    rates: DiscountCurve,
    settings: Settings,
    quick: bool,
) -> tuple[Pool | None, Scenarios, Array | None]:
    request = make_request(model, pool, times, rates, settings)
    scenarios = model.scenarios(dataclasses.replace(request, quick=quick))
    return _if_changed(request, pool), scenarios, model.own_defect(request)


@program("the {0.name} model")
def _model_losses(
    model: AbstractModel, pricer: Pricer, pool: Pool, rates: DiscountCurve
) -> tuple[Pool | None, LayerMeans]:
    request = make_request(model, pool, pricer.schedule.times, rates, pricer.settings)
    return _if_changed(request, pool), pricer.layer_means(model, request)


@program("the {0.engine.name} engine")
def _losses(
    pricer: Pricer, scenarios: Scenarios, defect: Array | None, pool: Pool, rates: DiscountCurve
) -> LayerMeans:
    request = request_for(pool, pricer.schedule.times, rates, pricer.settings)
    engine = cast(AbstractScenarioEngine, pricer.engine)
    return engine.means_under(scenarios, pricer.layers(pool), request).with_defect(defect)


@program("the legs")
def _legs(pricer: Pricer, found: LayerMeans, pool: Pool, rates: DiscountCurve) -> Valuation:
    """The valuation without the fields that only repeat the pricer's."""
    request = request_for(pool, pricer.schedule.times, rates, pricer.settings)
    value = with_standard_errors(lambda x: pricer.valuation(x, request, found.defect), found)
    return changed(value, **dict.fromkeys(TERMS), times=None)


@program("the {0.engine.name} engine")
def _losses_and_legs(
    pricer: Pricer, scenarios: Scenarios, defect: Array | None, pool: Pool, rates: DiscountCurve
) -> Valuation:
    return _legs(pricer, _losses(pricer, scenarios, defect, pool, rates), pool, rates)
