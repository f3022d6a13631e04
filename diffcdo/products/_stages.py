"""A price as a few programs, so that a new model, date or default compiles as little as it can.

Only the scenarios depend on the model. The engine's program serves every model with as many
scenarios, and that of the legs serves all. Under a caller's `jit` or `vmap` they are one program.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, cast

import jax
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float

from .._core.compiling import compiled_together, program
from .._core.internals import has_value, is_staging, is_top_level, is_traced, on_device
from .._core.module import changed
from .._core.settings import Settings
from .._core.sizes import rounded_names
from ..engines import AbstractScenarioEngine
from ..market import DiscountCurve, Pool
from ..models import AbstractModel, AbstractScenarioModel, LayerMeans, Request, Scenarios
from ._checks import prepare, require_inputs
from ._context import PricingContext
from ._pricer import Pricer, make_request, request_for, with_standard_errors
from ._tranches import Tranches
from ._valuation import FIGURES, Valuation

_TERMS = ("attach", "detach", "coupon")
_FEW_PARAMETERS = 3  # for more, a reverse pass runs faster
_whole = jax.jit(Pricer.__call__)


def plan_and_run(
    model: AbstractModel,
    pool: Pool,
    tranches: Tranches,
    rates: DiscountCurve,
    context: PricingContext,
) -> tuple[Pool, Pricer, Valuation]:
    """The pool's bare hazards, the plan and its value. The bootstrap compiles beside the price."""

    def work() -> tuple[Pool, Pricer, Valuation]:
        hazards = prepare(model, pool, tranches, rates).unlabelled()
        pricer = context.pricer(model, hazards, tranches)
        return hazards, pricer, run_pricer(pricer, model, hazards, rates)

    require_inputs(model, pool)
    return compiled_together(f"the {model.name} price", work)


def run_pricer(pricer: Pricer, model: AbstractModel, pool: Pool, rates: DiscountCurve) -> Valuation:
    """`pricer(model, pool, rates)` on a pool of hazards without labels."""
    if is_top_level():
        rounded, pool = _with_fillers(pricer.rounded(model), model, pool)
        work = functools.partial(_resolved, _in_stages, rounded, model, pool, rates)
        value = compiled_together(f"the {model.name} price", work)
    elif is_staging() or not all(map(has_value, jax.tree.leaves((pricer, model, pool, rates)))):
        return _whole(pricer, model, pool, rates)
    elif _moves_few_parameters(pricer, model, pool, rates):
        value = _by_parameters(pricer, model, pool, rates)
    else:
        # Under `jax.grad` the values are known, so a fallback that is not needed never compiles.
        value = _resolved(_in_stages, pricer, model, pool, rates)
    times, curve = pricer.schedule.times, value.expected_loss_curve
    if curve.shape[1] > times.size:
        curve = on_device(np.asarray(curve)[:, : times.size].copy())
    terms = {name: getattr(pricer, name) for name in _TERMS}
    return changed(value, **terms, times=times, expected_loss_curve=curve)


def _resolved(attempt: Callable[..., tuple[Any, Array | None]], *inputs: Any) -> Any:
    """The attempt's result under the quick factor rule if that holds, or else the general one."""
    result, resolved = attempt(*inputs, quick=True)
    return result if resolved is None or resolved else attempt(*inputs, quick=False)[0]


def _in_stages(
    pricer: Pricer, model: AbstractModel, pool: Pool, rates: DiscountCurve, *, quick: bool
) -> tuple[Valuation, Array | None]:
    """Each array into or out of a program costs microseconds, so they pass as few as they can."""
    if not pricer.separates(model):
        seen, found = _model_losses(model, pricer, pool, rates)
        return _legs(_for_legs(pricer), found, seen or pool, rates), None
    times, settings = pricer.schedule.times, pricer.settings
    seen, scenarios, defect = _scenarios(model, pool, times, rates, settings, quick=quick)
    given, priced = changed(scenarios, resolved=None), seen or pool
    if scenarios.probability.shape[2] == 1:  # too quick a price to bear a third program
        return _losses_and_legs(pricer, given, defect, priced, rates), scenarios.resolved
    found = _losses(pricer, given, defect, priced, rates)
    return _legs(_for_legs(pricer), found, priced, rates), scenarios.resolved


def _moves_few_parameters(pricer: Pricer, model: AbstractModel, *market: Any) -> bool:
    moving = sum(leaf.size for leaf in jax.tree.leaves(model) if is_traced(leaf))
    rest = jax.tree.leaves((pricer, market))
    return 0 < moving <= _FEW_PARAMETERS and pricer.engine.exact and not any(map(is_traced, rest))


def _by_parameters(
    pricer: Pricer, model: AbstractModel, pool: Pool, rates: DiscountCurve
) -> Valuation:
    """The value under a caller's `jax.grad`, from one program that carries the slopes forward.

    JAX would compile each stage twice, one after the other, and without our options.
    """
    leaves = jax.tree.leaves(model)
    moving = tuple(place for place, leaf in enumerate(leaves) if is_traced(leaf))

    @jax.custom_jvp
    def priced(model: AbstractModel) -> Valuation:
        return _resolved(_in_stages, pricer, model, pool, rates)

    @priced.defjvp
    def carried(primals: Any, tangents: Any) -> tuple[Valuation, Valuation]:
        value, slopes = _resolved(_with_slopes, primals[0], moving, pricer, pool, rates)
        moves = jax.tree.leaves(tangents)
        return value, _along(slopes, [moves[place] for place in moving])

    value = priced(model)
    # Only the figures depend on the model. The rest stay plain numbers.
    still = {k: v for k, v in vars(value).items() if k not in (*FIGURES, "expected_loss_curve")}
    return changed(value, **jax.lax.stop_gradient(still))


@program("the {0.name} model's derivatives", static=("moving", "quick"))
def _with_slopes(
    model: AbstractModel, moving: tuple[int, ...], *rest: Any, quick: bool
) -> tuple[tuple[Valuation, Valuation], Array | None]:
    """The value, and along a last axis its derivative in each number of the `moving` leaves."""
    leaves, kind = jax.tree.flatten(model)
    start, unravel = ravel_pytree({place: leaves[place] for place in moving})

    def at(numbers: Array) -> tuple[Valuation, Any]:
        moved = kind.unflatten((dict(enumerate(leaves)) | unravel(numbers)).values())
        value, resolved = _in_stages(rest[0], moved, *rest[1:], quick=quick)
        return value, (value, resolved)

    slopes, (value, resolved) = jax.jacfwd(at, has_aux=True)(start)
    return (value, slopes), resolved


@jax.jit
def _along(slopes: Valuation, moves: list[Array]) -> Valuation:
    return jax.tree.map(lambda each: each @ ravel_pytree(moves)[0], slopes)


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
