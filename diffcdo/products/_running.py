"""The way into a compiled program that prices: for `price` itself, and for its derivatives."""

from collections.abc import Callable
from typing import Any

import jax

from .._core.compiling import program
from .._core.module import changed
from .._core.transforms import has_values, is_finite
from ..market import ByDate, DiscountCurve, Pool, on_rounded_shapes
from ..models import AbstractModel
from ._valuation import Valuation


def run(compiled: Callable[..., Any], pricer: Any, *inputs: Any, **options: Any) -> Any:
    """`compiled(pricer, model, pool, ...)` on rounded shapes, compiling no more than it needs.

    The general factor rule doubles the time to compile and is seldom needed. So where Python can
    see the result, the program first runs without that rule, and runs whole only if it gave NaN.
    The first array of a program's result must therefore depend on each of its runs of the engine.
    """
    if has_values(pricer, inputs) and not jax.debug_nans.value:
        result = on_rounded_shapes(compiled, pricer.without_fallback(), *inputs, **options)
        if is_finite(jax.tree.leaves(result)[0]):
            return result
    return on_rounded_shapes(compiled, pricer, *inputs, **options)


def run_pricer(
    pricer: Any, model: AbstractModel | None, pool: Pool, rates: DiscountCurve
) -> Valuation:
    """`pricer(model, pool, rates)`, compiled, on a pool of hazards without labels."""
    return changed(run(_price, pricer, model, pool, rates), times=pricer.schedule.times)


@program("the price", hot=True)
def _price(pricer: Any, model: AbstractModel | None, pool: Pool, rates: DiscountCurve) -> Valuation:
    value = pricer(model, pool, rates)
    return changed(value, times=None, expected_loss_curve=ByDate(value.expected_loss_curve, axis=1))
