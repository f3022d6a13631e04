"""The convolution engine, for names that lose unequal or random amounts."""

import functools
import math
from typing import Any, ClassVar, NamedTuple, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array, Float

from .._core.errors import InputError
from .._core.settings import Settings
from ..models._recovery import LevelScenarios
from ..models._scenarios import Layers, Request, Scenarios
from ._base import AbstractScenarioEngine, pool_of
from ._lattice import Outcomes, common_unit, lattice_law

#: The most lattice points, and points times names, that are spent on an exact common unit.
MOST_POINTS, MOST_WORK = 16_384, 4_000_000
_FEWEST_POINTS, _LIMIT = 256, 2**20


class _Lattice(NamedTuple):
    """One amount's law. `moved` is zero, and has the derivative of mass times position."""

    amounts: Float[Array, " point"]
    mass: Float[Array, "date point"]
    moved: Float[Array, "date point"]


@final
class FFT(AbstractScenarioEngine):
    """Convolves the names' losses on a lattice, for any notionals and recoveries.

    Exact if all losses are whole multiples of a unit that fits the lattice. Otherwise each loss
    is split between two points, which keeps its mean (Andersen, Sidenius and Basu 2003). Equal
    curves take a power of one Fourier transform; unequal ones are convolved directly, up to the
    highest strike. `points` is the size of the lattice, by default chosen for the pool.
    """

    name: ClassVar[str] = "fft"
    points: int | None = eqx.field(static=True, default=None)
    #: Set once the recoveries are known numbers: derivatives that leave them alone are quicker.
    planned: bool = eqx.field(static=True, default=False, kw_only=True)

    def __check_init__(self) -> None:
        if self.points is not None and not (
            isinstance(self.points, int) and 16 <= self.points <= _LIMIT
        ):
            raise InputError(
                f"points is {self.points!r}. Give a whole number from 16 to {_LIMIT:,}."
            )

    def expected_layers(
        self, scenarios: Scenarios, layers: Layers, request: Request
    ) -> Float[Array, "amount layer date"]:
        size, rows = pool_of(request).size, []
        chance, amounts = _levels(scenarios, request)
        points = self._points(request, chance.shape[2], 1)
        for row, (lower, upper) in enumerate(zip(layers.lower, layers.upper, strict=True)):
            strikes, each = jnp.concatenate([lower, upper]), amounts[row]
            most = _largest_sum(each, size)
            inside = strikes < most * (1 - 1e-12)
            top = jnp.max(jnp.where(inside, strikes, 0.0)) if each.shape[-2] > 1 else None
            # Random recoveries are bucketed anyway, and they move only the premium leg.
            count = max(points // 4, 16) if row and top is not None and each.ndim > 2 else points
            law = self._law(scenarios.weights, chance, each, size, count, top)

            room = strikes[:, None] - law.amounts[None, :]
            # Where a strike is a lattice point, the derivative is the mean of the two sides'.
            below = jnp.where(jnp.abs(room) < 1e-12, 0.5, jnp.where(room > 0, 1.0, 0.0))
            capped = jnp.outer(strikes, scenarios.weights.sum(axis=1))
            capped += below @ law.moved.T - (below * room) @ law.mass.T
            given = jnp.sum(chance * jnp.broadcast_to(each, chance.shape), axis=(2, 3))
            mean = size / chance.shape[2] * jnp.sum(scenarios.weights * given, axis=1)
            capped = jnp.where(inside[:, None], capped, mean[None, :])
            rows.append(capped[lower.size :] - capped[: lower.size])
        return jnp.stack(rows)

    def loss_law(
        self, scenarios: Scenarios, request: Request
    ) -> tuple[Float[Array, "date point"], Float[Array, "date point"]]:
        chance, amounts = _levels(scenarios, request)
        points = self._points(request, chance.shape[2], 4)
        law = self._law(scenarios.weights, chance, amounts[0], pool_of(request).size, points, None)
        shift = law.moved / jnp.where(law.mass > 1e-14, law.mass, jnp.inf)
        return law.amounts[None, :] + shift, jnp.where(law.mass < 0, 0.0, law.mass)

    def _points(self, request: Request, curves: int, finer: int) -> int:
        return self.points or finer * bucket_count(pool_of(request).size, curves, request.settings)

    def _law(
        self, weights: Array, chance: Array, each: Array, size: int, points: int, top: Array | None
    ) -> _Lattice:
        """The law of the sum of `each` up to `top`, or all of it."""
        frozen = lax.stop_gradient(each)
        room = points - 1
        if top is None:
            top, room = _largest_sum(each, size), points - 1 - size  # each name may round up
            if room < size:
                raise InputError(f"{points} points are too few for {size} names. Give more.")
        top = jnp.maximum(lax.stop_gradient(top), 1e-9)
        whole = common_unit(frozen) if each.ndim == 2 else jnp.zeros(())
        exact = whole * (points - 1) >= top * (1 - 1e-12)
        unit = jnp.where(exact, whole, top / room)
        steps = jnp.where(exact, jnp.round(frozen / unit), each / unit)

        def law(outcomes: Outcomes, weights: Array) -> Array:
            return lattice_law(weights, outcomes, size, points)

        outcomes = Outcomes(1 - chance.sum(axis=3), chance, steps)
        mass = law(outcomes, weights)
        moved = jnp.zeros_like(mass)
        if each.ndim == 2:
            shifts = jnp.where(exact, each - frozen, 0.0)
            moved = _moved(law, self.planned, shifts, outcomes, weights)
        return _Lattice(unit * np.arange(points), mass, moved)


def bucket_count(size: int, curves: int, settings: Settings) -> int:
    """The lattice for losses without a common unit: finer where few names make that cheap."""
    if curves == 1:
        return 2 ** math.ceil(math.log2(max(settings.count(max(16 * size, 2048)), 4 * size)))
    usual = 4096 if size <= 32 else 1024 if size <= 256 else max(2048, 3 * size // 2)
    return max(settings.count(usual), size // 2 + 1)


def exact_count(amounts: np.ndarray, size: int, tops: np.ndarray | None) -> int | None:
    """The lattice that holds each row of `amounts[row, curve, level]` exactly, within the limits.

    `tops` are the strikes of each row, where known. Beyond the highest no lattice is needed.
    """
    needed = _FEWEST_POINTS
    for row, each in enumerate(amounts):
        unit, top = float(common_unit(each, np)), _largest_sum(each, size, np)
        if not unit:
            return None
        if tops is not None and each.shape[0] > 1:
            top = np.max(tops[row], where=tops[row] < top * (1 - 1e-12), initial=0.0)
        else:
            needed = max(needed, 2 * size + 1)
        needed = max(needed, math.ceil(top / unit) + 2)
    if needed > MOST_POINTS or needed * amounts.shape[1] > MOST_WORK:
        return None
    step = 2 ** (needed.bit_length() - 3)  # so that similar pools share a compilation
    return step * math.ceil(needed / step)


def _largest_sum(each: Any, size: int, xp: Any = jnp) -> Array:
    return size / each.shape[-2] * xp.max(each.max(axis=-1).sum(axis=-1))


def _levels(scenarios: Scenarios, request: Request) -> tuple[Array, tuple[Array, Array]]:
    """The chance of each level, and the loss and recovered amount that one name then adds."""
    pool = pool_of(request)
    curves = scenarios.probability.shape[2]
    share = (pool.curve_weights * curves / pool.size)[:, None]
    chance = scenarios.probability[..., None]
    if isinstance(scenarios, LevelScenarios):
        chance, lost = scenarios.level_probability, scenarios.level_loss
    elif scenarios.loss_given_default is None:
        lost = jnp.broadcast_to(1 - pool.recovery, curves)[:, None]
    else:
        share = share[None, None]
        lost = jnp.broadcast_to(scenarios.loss_given_default[..., None], chance.shape)
    return chance, (share * lost, share * (1 - lost))


def _first_moment(law: Any, shifts: Array, outcomes: Outcomes, weights: Array) -> Array:
    """At each lattice point, the mean of the defaulted names' `shifts`, times the point's mass."""
    return jax.jvp(
        lambda chance: law(outcomes._replace(chance=chance), weights),
        (outcomes.chance,),
        (outcomes.chance * shifts[None, None],),
    )[1]


@functools.partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _moved(law: Any, planned: bool, shifts: Array, outcomes: Outcomes, weights: Array) -> Array:
    """`_first_moment` at zero shifts, which costs nothing unless it is differentiated."""
    return jnp.zeros_like(jax.eval_shape(law, outcomes, weights))


@functools.partial(_moved.defjvp, symbolic_zeros=True)
def _moved_jvp(law: Any, planned: bool, primals: Any, tangents: Any) -> tuple[Array, Array]:
    if planned and isinstance(tangents[0], SymbolicZero):
        zeros = _moved(law, planned, *primals)
        return zeros, zeros
    tangents = jax.tree.map(
        lambda x, t: jnp.zeros_like(x) if isinstance(t, SymbolicZero) else t, primals, tangents
    )
    return jax.jvp(functools.partial(_first_moment, law), primals, tangents)
