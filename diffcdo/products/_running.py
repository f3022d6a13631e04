"""How a plan is run: in stages on rounded shapes, or whole under a caller's `jit` or `vmap`."""

import functools

import jax

from .._core.compiling import announced, compiled_together
from .._core.internals import has_value, is_staging, is_top_level
from .._core.module import changed
from .._core.sizes import rounded_names
from ..market import DiscountCurve, Pool, Schedule, cut, with_fillers
from ..models import AbstractModel
from ._checks import prepare, require_inputs
from ._context import PricingContext
from ._pricer import Pricer
from ._slopes import by_parameters, moves_few_parameters
from ._stages import TERMS, in_stages, with_fallback
from ._tranches import Tranches
from ._valuation import Valuation

_whole = announced("the {1.name} price")(Pricer.__call__)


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
        usual, pool = rounded(pricer, model, pool)
        work = functools.partial(with_fallback, in_stages, usual, model, pool, rates)
        value = compiled_together(f"the {model.name} price", work)
    elif is_staging() or not all(map(has_value, jax.tree.leaves((pricer, model, pool, rates)))):
        return _whole(pricer, model, pool, rates)
    elif moves_few_parameters(pricer, model, pool, rates):
        value = by_parameters(pricer, model, pool, rates)
    else:
        # Under `jax.grad` the values are known, so a fallback that is not needed never compiles.
        value = with_fallback(in_stages, pricer, model, pool, rates)
    terms = {name: getattr(pricer, name) for name in TERMS}
    return on_own_dates(changed(value, **terms), pricer.schedule)


def rounded(pricer: Pricer, model: AbstractModel, pool: Pool) -> tuple[Pricer, Pool]:
    """On a usual number of dates and, outside JAX's transformations, of names."""
    pricer, size = pricer.rounded(model), rounded_names(pool.size)
    if size is None or model.differs_by_name or not (model.allows_fillers and is_top_level()):
        return pricer, pool
    if len(pool.curves()[1]) == 1 and (size == pool.size or not pricer.engine.needs_equal_names):
        return pricer, pool
    if (engine := pricer.engine.with_fillers(pool.size, size)) is None:
        return pricer, pool
    return changed(pricer, engine=engine), with_fillers(pool, size)


def on_own_dates(value: Valuation, schedule: Schedule) -> Valuation:
    """Without the dates that rounding added to the schedule."""
    curve = cut(value.expected_loss_curve, schedule.times.size, axis=1)
    return changed(value, times=schedule.times, expected_loss_curve=curve)
