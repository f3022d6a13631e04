"""A price under a caller's `jax.grad` in a few of the model's parameters."""

from typing import Any

import jax
from jax.flatten_util import ravel_pytree
from jaxtyping import Array

from .._core.compiling import program
from .._core.internals import is_traced
from .._core.module import changed
from ..market import DiscountCurve, Pool
from ..models import AbstractModel
from ._pricer import Pricer
from ._stages import in_stages, with_fallback
from ._valuation import FIGURES, Valuation

_FEW_PARAMETERS = 3  # for more, a reverse pass runs faster


def moves_few_parameters(pricer: Pricer, model: AbstractModel, *market: Any) -> bool:
    moving = sum(leaf.size for leaf in jax.tree.leaves(model) if is_traced(leaf))
    rest = jax.tree.leaves((pricer, market))
    return 0 < moving <= _FEW_PARAMETERS and pricer.engine.exact and not any(map(is_traced, rest))


def by_parameters(
    pricer: Pricer, model: AbstractModel, pool: Pool, rates: DiscountCurve
) -> Valuation:
    """The value under a caller's `jax.grad`, from one program that carries the slopes forward.

    JAX would compile each stage twice, one after the other, and without our options.
    """
    leaves = jax.tree.leaves(model)
    moving = tuple(place for place, leaf in enumerate(leaves) if is_traced(leaf))

    @jax.custom_jvp
    def priced(model: AbstractModel) -> Valuation:
        return with_fallback(in_stages, pricer, model, pool, rates)

    @priced.defjvp
    def carried(primals: Any, tangents: Any) -> tuple[Valuation, Valuation]:
        value, slopes = with_fallback(_with_slopes, primals[0], moving, pricer, pool, rates)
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
        value, resolved = in_stages(rest[0], moved, *rest[1:], quick=quick)
        return value, (value, resolved)

    slopes, (value, resolved) = jax.jacfwd(at, has_aux=True)(start)
    return (value, slopes), resolved


@jax.jit
def _along(slopes: Valuation, moves: list[Array]) -> Valuation:
    return jax.tree.map(lambda each: each @ ravel_pytree(moves)[0], slopes)
