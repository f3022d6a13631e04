"""The convolution engine, for names that lose unequal or random amounts.

The law of the loss L on a lattice is the convolution of the names' laws (Andersen, Sidenius and
Basu 2003). A layer is a difference of two values of E[min(L, K)] = K - E[max(K - L, 0)], which
needs that law only below the strike K.
"""

import dataclasses
from typing import Any, ClassVar, Self, final

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from .._core.checks import concrete
from .._core.errors import InputError
from .._core.module import changed, unchecked
from .._core.settings import Settings
from ..market import Pool
from ..models import AbstractModel, Layers, LevelScenarios, Request, Scenarios
from ._base import AbstractScenarioEngine, pool_of, register, scenario_means
from ._lattice import Lattice, plan_lattices, split_points
from ._lattice_law import LatticeLaw, Outcomes, largest_sum, lattice_law

_LIMIT = 2**20
_FAR, _FAR_POINTS = 0.85, 64


def _plan(given: Any) -> Any:
    """Converts `planned`. A saved fit may hold a flag in place of lattices: that means no plan."""
    return given if isinstance(given, tuple) else None


@register
@final
class FFT(AbstractScenarioEngine):
    """Convolves the names' losses on a lattice, for any notionals and any recovery rule.

    It is exact if the losses are whole multiples of a small unit, or of one unit for most names
    and another for the rest. Otherwise each loss is split over three points, which keeps its mean
    and variance. Equal curves take a power of one Fourier transform; unequal ones are added one
    at a time, up to the highest strike.

    Args:
        points: The size of the lattice, by default chosen for the pool. If it is given, a loss
            that falls between two points is split between them (Andersen, Sidenius and Basu 2003).
        planned: The lattices for one pool's losses and recoveries. Pricing sets it.
    """

    name: ClassVar[str] = "fft"
    exact: ClassVar[bool] = True
    points: int | None = eqx.field(static=True, default=None)
    planned: tuple[tuple[Lattice, ...], ...] | None = eqx.field(
        default=None, kw_only=True, converter=_plan, repr=False
    )

    def __check_init__(self) -> None:
        if self.points is not None and not (
            isinstance(self.points, int) and 16 <= self.points <= _LIMIT
        ):
            raise InputError(
                f"points is {self.points!r}. Give a whole number from 16 to {_LIMIT:,}."
            )

    def plan(
        self, model: AbstractModel, pool: Pool, strikes: np.ndarray | None, settings: Settings
    ) -> Self:
        recovery, notional = concrete(pool.recovery), concrete(pool.notional)
        if recovery is None or notional is None or self.points is not None:
            return self.general()
        curves = pool.size if model.differs_by_name else pool.curves()[1].shape[0]
        if (levels := model.loss_levels(np.broadcast_to(recovery, curves))) is None:
            return self.general()
        shares = np.broadcast_to(notional / (notional.mean() * pool.size), curves)[:, None]
        rows = [None, None] if strikes is None else strikes
        planned = tuple(
            plan_lattices(shares * amounts, pool.size, row, settings)
            for amounts, row in zip((levels, 1 - levels), rows, strict=False)
        )
        if len(planned) > 1 and levels.shape[1] > 1 and curves > 1 and strikes is not None:
            # A coarse lattice will do for recoveries if they reach a strike only when nearly all
            # names default at their highest recovery.
            most = (shares * (1 - levels)).max(axis=1).sum()
            if np.min(strikes[1], where=strikes[1] > 0, initial=1.0) > _FAR * most:
                planned = (planned[0], (Lattice("split", settings.count(_FAR_POINTS)),))
        return unchecked(type(self), points=None, planned=planned)

    def general(self) -> Self:
        return self if self.planned is None else dataclasses.replace(self, planned=None)

    def with_fillers(self, pool: Pool, size: int) -> Self | None:
        if self.planned is None or len(pool.curves()[1]) == 1:
            return None

        def joined(first: Lattice, *rest: Lattice) -> tuple[Lattice, ...]:
            if first.members is not None:
                first = changed(first, members=np.append(first.members, np.arange(pool.size, size)))
            return first, *rest

        return changed(self, planned=tuple(joined(*row) for row in self.planned))

    def expected_layers(
        self, scenarios: Scenarios, layers: Layers, request: Request
    ) -> Float[Array, "amount layer date"]:
        size, rows = pool_of(request).size, []
        outcomes, amounts = _outcomes(scenarios, request)
        means, total = scenario_means(scenarios, request), scenarios.weights.sum(axis=1)
        for row, (lower, upper) in enumerate(zip(layers.lower, layers.upper, strict=True)):
            strikes, each = jnp.concatenate([lower, upper]), amounts[row]
            inside = strikes < largest_sum(each, size) * (1 - 1e-12)
            top = jnp.max(jnp.where(inside, strikes, 0.0)) if each.shape[-2] > 1 else None
            lattices = self._lattices(row, each, request)
            planned = self.planned is not None
            law = lattice_law(outcomes, each, size, lattices, top, planned=planned)
            capped = jnp.outer(strikes, total) - _shortfall(law, strikes, lattices)
            capped = jnp.where(inside[:, None], capped, means[row][None, :])
            rows.append(capped[lower.size :] - capped[: lower.size])
        return jnp.stack(rows)

    def loss_law(
        self, scenarios: Scenarios, request: Request
    ) -> tuple[Float[Array, "date point"], Float[Array, "date point"]]:
        size, (outcomes, (amounts, _)) = pool_of(request).size, _outcomes(scenarios, request)
        lattice = Lattice("linear", self.points or law_points(size, amounts.shape[-2], request))
        if self.planned is not None and self.planned[0][0].kind == "exact":
            (lattice,) = self.planned[0]
        law = lattice_law(outcomes, amounts, size, (lattice,), None, planned=False)
        shift = law.moved / jnp.where(law.mass > 1e-14, law.mass, jnp.inf)
        return law.amounts[None, :] + shift, jnp.where(law.mass < 0, 0.0, law.mass)

    def _lattices(self, row: int, amounts: Array, request: Request) -> tuple[Lattice, ...]:
        if self.planned is not None and row < len(self.planned):
            return self.planned[row]
        if self.points is not None:
            return (Lattice("linear", self.points),)
        (curves, levels), varying = amounts.shape[-2:], amounts.ndim > 2
        points = split_points(pool_of(request).size, curves, levels, request.settings)
        if varying and curves > 1:
            # Fewer points will do: amounts that vary by scenario smooth the average law, and the
            # recovered amount (row 1) affects only the premium leg.
            points = 2 * points // 3 // (4 if row else 1)
        return (Lattice("split", points),)


def law_points(size: int, curves: int, request: Request) -> int:
    """The lattice size for a whole loss distribution, where losses have no common unit."""
    if curves == 1:
        return 4 * split_points(size, 1, 1, request.settings)
    usual = 4096 if size <= 32 else 1024 if size <= 256 else max(2048, 3 * size // 2)
    return 4 * max(request.settings.count(usual), size // 2 + 1)


def _outcomes(scenarios: Scenarios, request: Request) -> tuple[Outcomes, tuple[Array, Array]]:
    """The default probabilities by level, and the loss and recovered amount of each default."""
    pool = pool_of(request)
    curves = scenarios.probability.shape[2]
    share = (pool.curve_weights * curves / pool.size)[:, None]
    probability = scenarios.probability[:, :, None]
    if isinstance(scenarios, LevelScenarios):
        probability, lost = scenarios.level_or_worse, scenarios.level_loss
    elif scenarios.loss_given_default is None:
        lost = jnp.broadcast_to(1 - pool.recovery, curves)[:, None]
    else:
        share = share[None, None]
        shape = scenarios.probability.shape
        lost = jnp.broadcast_to(scenarios.loss_given_default, shape)[..., None]
    return Outcomes(scenarios.weights, probability), (share * lost, share * (1 - lost))


def _shortfall(
    law: LatticeLaw, strikes: Float[Array, " strike"], lattices: tuple[Lattice, ...]
) -> Float[Array, "strike date"]:
    """The put E[max(K - L, 0)] on the sum L, at each strike K."""
    kinds = {lattice.kind for lattice in lattices}
    room = strikes[:, None] - law.amounts[None, :]
    if "near" in kinds:
        mean = lax.stop_gradient(law.moved / jnp.where(law.mass > 1e-30, law.mass, jnp.inf))
        payoff, below = _put(room[:, None] - mean[None], law.blur if "split" in kinds else None)
        rest = law.moved - mean * law.mass  # zero, with a derivative
        return jnp.sum(payoff * law.mass[None] - below * rest[None], axis=2)
    payoff, below = _put(room, law.blur if "split" in kinds else None)
    return payoff @ law.mass.T - below @ law.moved.T


def _put(room: Array, blur: Float[Array, " point"] | None) -> tuple[Array, Array]:
    """The positive part of `room`, and its slope."""
    # Where a strike is a lattice point, take the mean of the two one-sided derivatives.
    below = jnp.where(jnp.abs(room) < 1e-12, 0.5, jnp.where(room > 0, 1.0, 0.0))
    if blur is None:
        return below * room, below
    # Split masses sample a smooth density. Integrating the kink against their cubic interpolant
    # (Keys 1981) removes the error of the order of the unit squared.
    blur = jnp.broadcast_to(blur, room.shape)
    distance = jnp.minimum((2 * below - 1) * room / jnp.where(blur > 0, blur, 1.0), 2.0)
    inner = 7 / 60 + distance * (distance / 2 - 1 / 2 + distance**3 * (3 * distance / 40 - 5 / 24))
    outer = (2 - distance) ** 4 * ((2 - distance) / 40 - 1 / 24)
    return below * room + blur * jnp.where(distance < 1, inner, outer), below
