"""How a plan is run: in stages on rounded shapes, or whole under a caller's `jit` or `vmap`."""

import functools

import jax
import numpy as np

from .._core.compiling import compiled_together
from .._core.internals import has_value, is_staging, is_top_level, on_device
from .._core.module import changed
from .._core.sizes import rounded_names
from ..market import DiscountCurve, Pool
from ..models import AbstractModel
from ._checks import prepare, require_inputs
from ._context import PricingContext
from ._pricer import Pricer
from ._slopes import by_parameters, moves_few_parameters
from ._stages import TERMS, in_stages, with_fallback
from ._tranches import Tranches
from ._valuation import Valuation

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
        work = functools.partial(with_fallback, in_stages, rounded, model, pool, rates)
        value = compiled_together(f"the {model.name} price", work)
    elif is_staging() or not all(map(has_value, jax.tree.leaves((pricer, model, pool, rates)))):
        return _whole(pricer, model, pool, rates)
    elif moves_few_parameters(pricer, model, pool, rates):
        value = by_parameters(pricer, model, pool, rates)
    else:
        # Under `jax.grad` the values are known, so a fallback that is not needed never compiles.
        value = with_fallback(in_stages, pricer, model, pool, rates)
    times, curve = pricer.schedule.times, value.expected_loss_curve
    if curve.shape[1] > times.size:
        curve = on_device(np.asarray(curve)[:, : times.size].copy())
    terms = {name: getattr(pricer, name) for name in TERMS}
    return changed(value, **terms, times=times, expected_loss_curve=curve)


def _with_fillers(pricer: Pricer, model: AbstractModel, pool: Pool) -> tuple[Pricer, Pool]:
    """The pool brought to a usual size by names that lose nothing."""
    size, hazards = rounded_names(pool.size), pool.curves()[1]
    if size is None or model.differs_by_name or not model.allows_fillers:
        return pricer, pool
    if len(hazards) == 1 and (size == pool.size or not pricer.engine.needs_equal_names):
        return pricer, pool
    if (engine := pricer.engine.with_fillers(pool.size, size)) is None:
        return pricer, pool
    if len(hazards) == 1:  # the names stay equal, and the engine knows how many are real
        return changed(pricer, engine=engine), changed(pool, size=size)
    notional = np.zeros(size)
    notional[: pool.size] = pool.notional
    filled = {"size": size, "notional": notional}
    if more := size - pool.size:
        filled["hazards"] = np.pad(np.asarray(hazards), ((0, more), (0, 0)))
        if pool.recovery.ndim:
            filled["recovery"] = np.pad(pool.recovery, (0, more), "edge")
    return changed(pricer, engine=engine), changed(pool, **filled)
