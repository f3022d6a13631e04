"""The one compiled function of a fit: both legs of every quote, with their Jacobian.

Every start, objective and optimiser reuses it, and so does every date of the same shape.
"""

from typing import NamedTuple, Self, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._core.compiling import program
from ..._core.module import Module
from ...market import DiscountCurve, Pillars, Pool
from ...models import AbstractModel, Domain
from ...products import Pricer, PricingContext, Valuation
from ._problem import Problem

INDEX_SPREAD = Domain(0.0, reach=(1e-5, 1.0))


class Point(NamedTuple):
    """A fit's state at one set of unknowns. `values` are the unknowns in their own units."""

    legs: Float[Array, "2 quote"]
    leg_slopes: Float[Array, "2 quote unknown"]
    values: Float[Array, " unknown"]
    value_slopes: Float[Array, "unknown unknown"]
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
        positions = self.model.positions({name: values[name] for name in self.free})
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

    def __call__(self, unknowns: Float[np.ndarray, " unknown"]) -> Point:
        return evaluate(self, unknowns)


@program("the fit")
def evaluate(kernel: Kernel, unknowns: Float[Array, " unknown"]) -> Point:
    def priced(unknowns: Array) -> tuple[tuple[Array, Array], tuple]:
        model, pool, values = kernel.inputs(unknowns)
        value = kernel.pricer(model, pool, kernel.rates)
        outputs = jnp.stack([value.protection, value.annuity]), values
        return outputs, (outputs, model, pool, value)

    slopes, (outputs, model, pool, value) = jax.jacfwd(priced, has_aux=True)(unknowns)
    return Point(outputs[0], slopes[0], outputs[1], slopes[1], model, pool, value)
