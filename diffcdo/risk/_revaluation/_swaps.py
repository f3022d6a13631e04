"""Index and single-name swaps, valued and revalued as tranches are. They need no model."""

import dataclasses
from collections.abc import Iterable, Sequence
from typing import Any, ClassVar, Self, final

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from ..._core.arrays import numbers
from ..._core.compiling import program
from ..._core.module import Module, changed
from ...market import ByDate, ByName, DiscountCurve, Pool, Schedule, curve_legs, on_rounded_shapes
from ...models import AbstractModel
from ...products import PricingContext, Tranches, Valuation
from ._case import Case
from ._derivatives import ratio
from ._names import position_of


@final
class SwapPricer(Module):
    """Swaps on the index or, with `members`, each on the name at that position of the pool.

    A member of -1 has defaulted already. It is called as a `Pricer` is, and ignores the model.
    """

    coupon: Float[Array, " swap"]
    schedule: Schedule
    members: Int[Array, " swap"] | None

    @classmethod
    def plan(cls, pool: Pool, contracts: Tranches, names: Sequence[str] | None) -> Self:
        members: Any = names and np.array([position_of(name, pool) for name in names])
        return cls(contracts.coupon, contracts.schedule, members)

    def moving(self, model: AbstractModel, inputs: Iterable[str]) -> Self:
        return self

    def allows_extra_dates(self, model: AbstractModel | None) -> bool:
        return True

    def with_fillers(self, model: AbstractModel | None, pool: Pool, size: int) -> Self:
        return self

    def without_fallback(self) -> Self:
        return self

    def shares(self, pool: Pool) -> Float[Array, "swap name"]:
        """Each name's share of each swap's outstanding notional."""
        if self.members is None:
            return jnp.broadcast_to(pool.weights, (self.coupon.size, pool.size))
        return jax.nn.one_hot(self.members, pool.size)

    def legs(self, pool: Pool, rates: DiscountCurve) -> Float[Array, "2 swap curve"]:
        """The protection leg and the risky annuity of each swap's terms, on each curve."""
        protection, annuity = curve_legs(self.schedule, *pool.curves(), rates)
        return jnp.stack([(1 - pool.recovery).reshape(1, -1) * protection, annuity])

    def upfronts(self, pool: Pool, rates: DiscountCurve) -> Float[Array, "swap curve"]:
        protection, annuity = self.legs(pool, rates)
        return protection - self.coupon[:, None] * annuity

    def expected_loss(self, pool: Pool, times: Array) -> Float[Array, "swap date"]:
        losses = pool.default_probability(times) * (1 - pool.recovery).reshape(1, -1)
        return jnp.sum(self.shares(pool)[:, None, :] * losses[None], axis=2)

    def __call__(self, model: AbstractModel | None, pool: Pool, rates: DiscountCurve) -> Valuation:
        schedule, ones = self.schedule, jnp.ones_like(self.coupon)
        protection, annuity = jnp.sum(self.legs(pool, rates) * self.shares(pool)[None], axis=2)
        alive = ones if self.members is None else 1.0 * (self.members >= 0)
        factor = 1 - pool.realised_loss - pool.realised_recovery if self.members is None else 1.0
        loss = self.expected_loss(pool, schedule.times)
        return Valuation(
            upfront=protection - self.coupon * annuity,
            par_spread=ratio(protection, annuity),
            protection=protection,
            annuity=annuity,
            expected_loss=jnp.take_along_axis(loss, schedule.maturity_index[:, None], 1)[:, 0],
            accrued=alive * self.coupon * schedule.accrued,
            outstanding=alive * factor,
            attach=0 * ones,
            detach=ones,
            coupon=self.coupon,
            years=schedule.maturities,
            times=schedule.times,
            expected_loss_curve=loss,
            mean_error=jnp.zeros(()),
            loss_decrease=jnp.zeros(()),
        )


@program("the swaps")
def _expected_loss(pricer: SwapPricer, _: None, pool: Pool) -> ByDate:
    return ByDate(pricer.expected_loss(pool, pricer.schedule.times), axis=1)


@program("the swaps' defaults")
def _jumps(pricer: SwapPricer, _: None, pool: Pool, rates: DiscountCurve) -> ByName:
    """`[swap, name]`. A default pays the loss given default, and ends that name's part."""
    paid = (1 - pool.recovery).reshape(1, -1)
    return ByName(pricer.shares(pool) * (paid - pricer.upfronts(pool, rates)), axis=1)


@final
@dataclasses.dataclass(frozen=True)
class SwapCase(Case):
    """`tranches` hold the swaps' terms, as 0-100%. `names` are None for swaps on the index."""

    pricer: Any
    needs_model: ClassVar[bool] = False

    @staticmethod
    def _plan(context: PricingContext, model: Any, pool: Pool, terms: Tranches, names: Any) -> Any:
        return SwapPricer.plan(pool, terms, names)

    def checked(self) -> Self:
        return self

    def replicate(self, number: Any) -> Self:
        return self

    def expected_loss(self, schedule: Schedule) -> Float[Array, "swap date"]:
        """On the dates of another trade's schedule."""
        pricer = changed(self.pricer, schedule=schedule)
        return on_rounded_shapes(_expected_loss, pricer, None, self.pool)

    def jumps(self) -> Any:
        return numbers(self.run(_jumps, self.pricer))

    def gains_on_default(self, cases: Sequence[Sequence[int]], batch: int = 1) -> Any:
        return self.jumps() @ np.array([np.isin(range(self.pool.size), c) for c in cases]).T
