"""What a fit compiles: both legs of every quote, with their Jacobian.

Every start, objective and optimiser reuses it, and so does every date of the same shape. On equal
names it is in stages, and a model compiles only the first: from the unknowns to its scenarios, or
just to the `canonical` form of its family. The engine and the legs, with their derivatives, are
then one program for all models with as many scenarios and unknowns.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple, Self, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._core.compiling import compiled_together, program
from ..._core.internals import is_top_level
from ..._core.module import Module, changed
from ..._core.settings import Settings
from ...market import DiscountCurve, Pillars, Pool
from ...models import AbstractModel, AbstractScenarioModel, Domain, Scenarios
from ...products import Pricer, PricingContext, Valuation, make_request, request_for
from .._optimisers import Unknowns
from ._problem import Problem

INDEX_SPREAD = Domain(0.0, reach=(1e-5, 1.0))
_ROWS = 8  # a family carries derivatives in this many unknowns, or a multiple


class Point(NamedTuple):
    """A fit's state at one set of unknowns. `values` are the unknowns in their own units."""

    legs: Float[Array, "2 quote"]
    leg_jacobian: Float[Array, "2 quote unknown"]
    values: Float[Array, " unknown"]
    value_jacobian: Float[Array, "unknown unknown"]
    model: AbstractModel
    pool: Pool
    valuation: Valuation


@final
class Kernel(Module):
    """Prices as a function of the unknowns: the `free` parameters, then the `blank` index spreads.

    Each unknown is any real number: its logistic function is a position along its domain.
    """

    model: AbstractModel
    pricer: Pricer
    pool: Pool
    rates: DiscountCurve
    pillars: Pillars | None
    free: tuple[str, ...] = eqx.field(static=True)
    blank: tuple[int, ...] = eqx.field(static=True)

    @classmethod
    def build(
        cls,
        model: AbstractModel,
        problem: Problem,
        free: tuple[str, ...],
        context: PricingContext,
        times: int | None = None,
    ) -> Self:
        """`times` pads the schedule to that many dates, so that shorter ones compile nothing."""
        pricer = context.pricer(model, problem.pool, problem.tranches).moving(model, free)
        pillars = problem.pillars if problem.blank else None
        # A simulated walk is observed on every date, so more dates would change it.
        if times is not None and not model.simulated:
            pricer = pricer.padded(times)
            pillars = pillars and pillars.padded(times)
        pool = problem.index_pool if problem.blank else problem.pool
        return cls(model, pricer, pool.unlabelled(), problem.rates, pillars, free, problem.blank)

    def unknowns(self, values: dict, index_spreads: np.ndarray) -> Float[np.ndarray, " unknown"]:
        """The unknowns that give these parameter values and index spreads, or the nearest."""
        positions = self.model.positions({name: np.asarray(values[name]) for name in self.free})
        index = INDEX_SPREAD.position(index_spreads[list(self.blank)], np)
        share = np.concatenate([*(np.ravel(positions[name]) for name in self.free), index])
        share = np.clip(share, 1e-7, 1 - 1e-7)
        return np.log(share / (1 - share))

    def inputs(self, unknowns: Float[Array, " unknown"]) -> tuple[AbstractModel, Pool, Array]:
        """The model and the pool of hazards at these unknowns, and the unknowns' own values."""
        shares, positions, start = jax.nn.sigmoid(unknowns), {}, 0
        for name in self.free:
            shape = self.model.parameters[name].shape
            positions[name] = shares[start : start + int(np.prod(shape))].reshape(shape)
            start += positions[name].size
        model, pool = self.model.at_positions(positions), self.pool
        values = [model.parameters[name].ravel() for name in self.free]
        values.append(INDEX_SPREAD.at(shares[start:]))
        if self.pillars is not None and pool.spreads is not None:
            spreads = pool.spreads.at[0, np.array(self.blank)].set(values[-1])
            pool = pool.with_spreads(spreads).bootstrap_on(self.pillars, self.rates)
        return model, pool, jnp.concatenate(values)

    @property
    def in_stages(self) -> bool:
        # On different names the engine is quicker with all derivatives in one pass, and a fit's
        # time goes on running it.
        equal = self.pricer.engine.needs_equal_names
        keeps_curves = type(self.model).own_curves is AbstractModel.own_curves
        return equal and keeps_curves and self.pricer.separates(self.model) and is_top_level()

    def __call__(self, unknowns: Unknowns) -> Point:
        if not (self.in_stages and unknowns.size):
            return _whole(self, unknowns)
        return compiled_together(f"the fit of {self.model.name}", lambda: self._staged(unknowns))

    def _staged(self, unknowns: Unknowns) -> Point:
        bare, terms = changed(self, pricer=None), (self.pricer.schedule.times, self.pricer.settings)
        if getattr(type(self.model), "canonical", None) is AbstractScenarioModel.canonical:
            drawn, own = _own_scenarios(bare, unknowns, *terms)
        else:
            own, moving = _canonical(bare, unknowns, self.pricer.settings)
            drawn = _family_scenarios(
                moving, unknowns.size, own.pool or self.pool, self.rates, *terms
            )
        pool = own.pool or self.pool
        legs, slopes, value = _legs(self.pricer, drawn, pool, self.rates, unknowns.size)
        return Point(legs, slopes, own.values, own.value_jacobian, own.model, pool, value)


class _Own(NamedTuple):
    """The part of a `Point` that needs no price. `pool` is None if it is the kernel's own."""

    values: Float[Array, " unknown"]
    value_jacobian: Float[Array, "unknown unknown"]
    model: AbstractModel
    pool: Pool | None


class _Moving(NamedTuple):
    """A PyTree, and for each leaf its derivative in each unknown, by row. More rows may follow."""

    value: Any
    slopes: Any


class _Drawn(NamedTuple):
    """`moving` holds the scenarios, and the pool's hazards if the fit moves them."""

    moving: _Moving
    defect: Float[Array, ""] | None


@program("the fit of {0.model.name}", hot=True)
def _whole(kernel: Kernel, unknowns: Float[Array, " unknown"]) -> Point:
    def legs(model: AbstractModel, pool: Pool) -> tuple[Array, Valuation]:
        value = kernel.pricer(model, pool, kernel.rates)
        return jnp.stack([value.protection, value.annuity]), value

    found, value, own = _differentiated(legs, kernel, unknowns)
    slopes, pool = jnp.moveaxis(found.slopes, 0, -1), own.pool or kernel.pool
    return Point(found.value, slopes, own.values, own.value_jacobian, own.model, pool, value)


@program("the fit of {0.model.name}", static="settings", hot=True)
def _own_scenarios(
    kernel: Kernel, unknowns: Array, times: Array, settings: Settings
) -> tuple[_Drawn, _Own]:
    draw = functools.partial(_draw, kernel.rates, times, settings, bool(kernel.blank))
    found, defect, own = _differentiated(draw, kernel, unknowns)
    return _Drawn(found, defect), own


@program("the fit of {0.model.name}", static="settings")
def _canonical(kernel: Kernel, unknowns: Array, settings: Settings) -> tuple[_Own, _Moving]:
    def shared(model: Any, pool: Pool) -> tuple[Any, None]:
        return (model.canonical(settings), pool.hazards if kernel.blank else None), None

    def padded(rows: Array) -> Array:
        return jnp.pad(rows, [(0, -len(rows) % _ROWS)] + [(0, 0)] * (rows.ndim - 1))

    found, _, own = _differentiated(shared, kernel, unknowns)
    return own, found._replace(slopes=jax.tree.map(padded, found.slopes))


@program("the fit of the {0.value[0].name} models", static="settings", hot=True)
def _family_scenarios(
    moving: _Moving, count: int, pool: Pool, rates: DiscountCurve, times: Array, settings: Settings
) -> _Drawn:
    def draw(model: AbstractModel, hazards: Array | None) -> Any:
        moved = pool if hazards is None else changed(pool, hazards=hazards)
        return _draw(rates, times, settings, hazards is not None, model, moved)

    found, defect = _in_turn(draw, moving, count)
    return _Drawn(found, defect)


@program("the fit's losses and legs", static="count", hot=True)
def _legs(
    pricer: Pricer, drawn: _Drawn, pool: Pool, rates: DiscountCurve, count: int
) -> tuple[Array, Array, Valuation]:
    def legs(scenarios: Scenarios, hazards: Array | None) -> tuple[Array, Valuation]:
        moved = pool if hazards is None else changed(pool, hazards=hazards)
        request = request_for(moved, pricer.schedule.times, rates, pricer.settings)
        engine: Any = pricer.engine
        found = engine.means_under(scenarios, pricer.layers(moved), request)
        value = pricer.valuation(found.means, request, found.with_defect(drawn.defect).defect)
        return jnp.stack([value.protection, value.annuity]), value

    rows = jax.tree.map(lambda rows: rows[:count], drawn.moving.slopes)
    found, value = _together(legs, drawn.moving._replace(slopes=rows))
    return found.value, jnp.moveaxis(found.slopes, 0, -1), value


def _draw(
    rates: DiscountCurve, times: Array, settings: Settings, blank: bool, model: Any, pool: Pool
) -> tuple[Any, Any]:
    request = make_request(model, pool, times, rates, settings)
    return (model.scenarios(request), pool.hazards if blank else None), model.own_defect(request)


def _differentiated(
    function: Callable[[AbstractModel, Pool], tuple[Any, Any]], kernel: Kernel, unknowns: Array
) -> tuple[_Moving, Any, _Own]:
    """The function's first result, with its derivatives in the unknowns, and its second result."""

    def at(unknowns: Array) -> tuple[Any, Any]:
        model, pool, values = kernel.inputs(unknowns)
        first, second = function(model, pool)
        return (first, values), (second, model, pool if kernel.blank else None)

    found, (second, *inputs) = _together(at, _Moving((unknowns,), (np.eye(unknowns.size),)))
    (first, values), (slopes, value_jacobian) = found
    return _Moving(first, slopes), second, _Own(values, value_jacobian.T, *inputs)


def _together(function: Callable[..., Any], moving: _Moving) -> tuple[_Moving, Any]:
    """The function's first result with each row of derivatives carried through, and its second."""
    carry = functools.partial(jax.jvp, function, moving.value, has_aux=True)
    value, slopes, second = jax.vmap(carry, out_axes=(None, 0, None))(moving.slopes)
    return _Moving(value, slopes), second


def _in_turn(function: Callable[..., Any], moving: _Moving, count: int) -> tuple[_Moving, Any]:
    """The same for the first `count` rows, in a loop, so that any count takes the same program."""
    value, linear, second = jax.linearize(function, *moving.value, has_aux=True)

    def carry(row: Array, found: Any) -> Any:
        slopes = linear(*jax.tree.map(lambda rows: rows[row], moving.slopes))
        return jax.tree.map(lambda rows, new: rows.at[row].set(new), found, slopes)

    size = len(jax.tree.leaves(moving.slopes)[0])
    zeros = jax.tree.map(lambda leaf: jnp.zeros((size, *leaf.shape)), value)
    return _Moving(value, jax.lax.fori_loop(0, count, carry, zeros)), second
