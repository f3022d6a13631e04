"""A price as a few programs, so that a new model, date or default compiles as little as it can.

Only the scenarios depend on the model. The engine's program serves every model with as many
scenarios, and that of the legs serves all. Under a caller's `jit` or `vmap` they are one program.
"""

import dataclasses
import functools

import jax
import numpy as np
from jaxtyping import Array, Float

from .._core.compiling import compiled_together, program
from .._core.internals import has_value, is_staging, is_top_level
from .._core.module import changed
from .._core.settings import Settings
from .._core.sizes import rounded_names
from ..market import DiscountCurve, Pool
from ..models import AbstractModel, AbstractScenarioModel, LayerMeans, Request, Scenarios
from ._pricer import Pricer, make_request, with_standard_errors
from ._valuation import Valuation

_whole = jax.jit(Pricer.__call__)


def run_pricer(pricer: Pricer, model: AbstractModel, pool: Pool, rates: DiscountCurve) -> Valuation:
    """`pricer(model, pool, rates)` on a pool of hazards without labels."""
    if is_top_level():
        rounded, pool = _with_fillers(pricer.rounded(model), model, pool)
        work = functools.partial(_in_stages, rounded, model, pool, rates)
        return _until(compiled_together(f"the {model.name} price", work), pricer.schedule.times)
    # Under `jax.grad` alone the values are known, so a fallback that is not needed never compiles.
    if all(map(has_value, jax.tree.leaves((pricer, model, pool, rates)))) and not is_staging():
        return _in_stages(pricer, model, pool, rates)
    return _whole(pricer, model, pool, rates)


def _in_stages(pricer: Pricer, model: AbstractModel, pool: Pool, rates: DiscountCurve) -> Valuation:
    times, settings = pricer.schedule.times, pricer.settings
    if pricer.engine.exact and type(model).layer_means is AbstractScenarioModel.layer_means:
        request, scenarios = _scenarios(model, pool, times, rates, settings, quick=True)
        if scenarios.resolved is not None and not scenarios.resolved:
            request, scenarios = _scenarios(model, pool, times, rates, settings, quick=False)
        found = _losses(pricer, changed(scenarios, resolved=None), request)
    else:
        request, found = _model_losses(model, pricer, pool, rates)
    return _legs(changed(pricer, engine=None, reach=None, aligned=False), found, request)


@program("the {0.name} model", static=("settings", "quick"))
def _scenarios(
    model: AbstractScenarioModel,
    pool: Pool,
    times: Float[Array, " date"],
    rates: DiscountCurve,
    settings: Settings,
    quick: bool,
) -> tuple[Request, Scenarios]:
    request = make_request(model, pool, times, rates, settings)
    return request, model.scenarios(dataclasses.replace(request, quick=quick))


@program("the {0.engine.name} engine")
def _losses(pricer: Pricer, scenarios: Scenarios, request: Request) -> LayerMeans:
    return pricer.engine.means_under(scenarios, pricer.layers(request.pool), request)  # type: ignore


@program("the {0.name} model")
def _model_losses(
    model: AbstractModel, pricer: Pricer, pool: Pool, rates: DiscountCurve
) -> tuple[Request, LayerMeans]:
    request = make_request(model, pool, pricer.schedule.times, rates, pricer.settings)
    return request, pricer.layer_means(model, request)


@program("the legs")
def _legs(pricer: Pricer, found: LayerMeans, request: Request) -> Valuation:
    return with_standard_errors(lambda means: pricer.valuation(means, request, found.defect), found)


def _with_fillers(pricer: Pricer, model: AbstractModel, pool: Pool) -> tuple[Pricer, Pool]:
    """The pool brought to a usual size by names that have no notional and cannot default."""
    size, hazards = rounded_names(pool.size), np.asarray(pool.curves()[1])
    if size is None or len(hazards) == 1 or model.differs_by_name or not model.allows_fillers:
        return pricer, pool
    if (engine := pricer.engine.with_fillers(pool.size, size)) is None:
        return pricer, pool
    notional = np.zeros(size)
    notional[: pool.size] = pool.notional
    filled = {"size": size, "notional": notional}
    if more := size - pool.size:
        filled["hazards"] = np.pad(hazards, ((0, more), (0, 0)))
        if pool.recovery.ndim:
            filled["recovery"] = np.pad(pool.recovery, (0, more), "edge")
    return changed(pricer, engine=engine), changed(pool, **filled)


def _until(value: Valuation, times: Float[Array, " date"]) -> Valuation:
    """The valuation without the dates that rounding added."""
    if value.times.size == times.size:
        return value
    curve = jax.device_put(np.asarray(value.expected_loss_curve)[:, : times.size])
    return changed(value, times=times, expected_loss_curve=curve)
