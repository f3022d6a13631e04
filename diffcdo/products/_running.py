"""The way into a compiled program that prices: for `price` itself, and for its derivatives."""

from collections.abc import Callable
from typing import Any

from .._core.compiling import program
from .._core.module import changed
from .._core.transforms import has_values, is_finite
from ..market import ByDate, DiscountCurve, Pool, on_rounded_shapes
from ..models import AbstractModel
from ._pricer import Pricer
from ._valuation import Valuation


def run(compiled: Callable[..., Any], pricer: Any, *inputs: Any, **options: Any) -> Any:
    """`compiled(pricer, model, pool, ...)` on rounded shapes, compiling no more than it needs.

    The general factor rule doubles the time to compile and is seldom needed. So where Python can
    see the result, the program first runs without that rule, and runs whole only if it gave NaN.
    """
    if has_values(pricer, inputs):
        result = on_rounded_shapes(compiled, pricer.without_fallback(), *inputs, **options)
        if is_finite(result):
            return result
    return on_rounded_shapes(compiled, pricer, *inputs, **options)


def run_pricer(pricer: Pricer, model: AbstractModel, pool: Pool, rates: DiscountCurve) -> Valuation:
    """`pricer(model, pool, rates)`, compiled, on a pool of hazards without labels."""
    return run(_price, pricer, model, pool, rates)


@program("the {1.name} price", hot=True)
def _price(pricer: Pricer, model: AbstractModel, pool: Pool, rates: DiscountCurve) -> Valuation:
    return marked_by_date(pricer(model, pool, rates))


def marked_by_date(value: Valuation) -> Valuation:
    """A program's valuation, with the fields marked that have to lose any extra dates."""
    curve = ByDate(value.expected_loss_curve, axis=1)
    return changed(value, times=ByDate(value.times), expected_loss_curve=curve)
