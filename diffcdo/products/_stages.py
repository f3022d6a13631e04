"""A price as a few programs, so that a new model, date or default compiles as little as it can.

Only the scenarios depend on the model. The engine's program serves every model with as many
scenarios, and that of the legs serves all. Under a caller's `jit` or `vmap` they are one program.
"""

import dataclasses
import functools
from typing import cast

import jax
import numpy as np
from jaxtyping import Array, Float

from .._core.compiling import compiled_together, program
from .._core.internals import has_value, is_staging, is_top_level, on_device
from .._core.module import changed
from .._core.settings import Settings
from .._core.sizes import rounded_names
from ..engines import AbstractScenarioEngine
from ..market import DiscountCurve, Pool
from ..models import AbstractModel, AbstractScenarioModel, LayerMeans, Request, Scenarios
from ._pricer import Pricer, make_request, request_for, with_standard_errors
from ._valuation import Valuation

_TERMS = ("attach", "detach", "coupon")
_whole = jax.jit(Pricer.__call__)


def run_pricer(pricer: Pricer, model: AbstractModel, pool: Pool, rates: DiscountCurve) -> Valuation:
    """`pricer(model, pool, rates)` on a pool of hazards without labels."""
    if is_top_level():
        rounded, pool = _with_fillers(pricer.rounded(model), model, pool)
        work = functools.partial(_in_stages, rounded, model, pool, rates)
        value = compiled_together(f"the {model.name} price", work)
    elif all(map(has_value, jax.tree.leaves((pricer, model, pool, rates)))) and not is_staging():
        # Under `jax.grad` the values are known, so a fallback that is not needed never compiles.
        value = _in_stages(pricer, model, pool, rates)
    else:
        return _whole(pricer, model, pool, rates)
    times, curve = pricer.schedule.times, value.expected_loss_curve
    if curve.shape[1] > times.size:
        curve = on_device(np.asarray(curve)[:, : times.size].copy())
    terms = {name: getattr(pricer, name) for name in _TERMS}
    return changed(value, **terms, times=times, expected_loss_curve=curve)


def _in_stages(
    pricer: Pricer, model: AbstractModel, pool: Pool, rates: DiscountCurve, *, quick: bool = True
) -> Valuation:
    """Each array into or out of a program costs microseconds, so they pass as few as they can."""
    if not pricer.separates(model):
        seen, found = _model_losses(model, pricer, pool, rates)
        return _legs(_for_legs(pricer), found, seen or pool, rates)
    times, settings = pricer.schedule.times, pricer.settings
    seen, scenarios, defect = _scenarios(model, pool, times, rates, settings, quick=quick)
    given, priced = changed(scenarios, resolved=None), seen or pool
    if scenarios.probability.shape[2] == 1:  # too quick a price to bear a third program
        value = _losses_and_legs(pricer, given, defect, priced, rates)
    else:
        value = _legs(
            _for_legs(pricer), _losses(pricer, given, defect, priced, rates), priced, rates
        )
    # Asked last, as it waits for the scenarios: meanwhile the other programs have been started.
    if scenarios.resolved is None or scenarios.resolved:
        return value
    return _in_stages(pricer, model, pool, rates, quick=False)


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
    return changed(value, **dict.fromkeys(_TERMS), times=None)


@program("the {0.engine.name} engine")
def _losses_and_legs(
    pricer: Pricer, scenarios: Scenarios, defect: Array | None, pool: Pool, rates: DiscountCurve
) -> Valuation:
    return _legs(pricer, _losses(pricer, scenarios, defect, pool, rates), pool, rates)


def _with_fillers(pricer: Pricer, model: AbstractModel, pool: Pool) -> tuple[Pricer, Pool]:
    """The pool brought to a usual size by names that have no notional and cannot default."""
    size, hazards = rounded_names(pool.size), pool.curves()[1]
    if size is None or len(hazards) == 1 or model.differs_by_name or not model.allows_fillers:
        return pricer, pool
    if (engine := pricer.engine.with_fillers(pool.size, size)) is None:
        return pricer, pool
    notional = np.zeros(size)
    notional[: pool.size] = pool.notional
    filled = {"size": size, "notional": notional}
    if more := size - pool.size:
        filled["hazards"] = np.pad(np.asarray(hazards), ((0, more), (0, 0)))
        if pool.recovery.ndim:
            filled["recovery"] = np.pad(pool.recovery, (0, more), "edge")
    return changed(pricer, engine=engine), changed(pool, **filled)
