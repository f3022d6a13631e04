"""What the presets of a family come down to: the jumps and variance of each of three laws.

Presets differ only in how their parameters give these numbers, so they share compiled programs.
The rows are those of the common part, a name's own and their sum.
"""

from collections.abc import Sequence
from typing import ClassVar, final

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from ...laws import AbstractLaw, Jumps, Scaled, UnitStable, box_cox, grain
from .._contract import Request, Scalar
from ._base import AbstractJumpModel, horizon_at


class AbstractSplit(AbstractJumpModel):
    """`intensities` and `variances` are those of a year if the laws grow with time."""

    alpha: Scalar
    intensities: Float[Array, "3 side"]
    variances: Float[Array, "3"]
    grows_with_time: bool = eqx.field(static=True)

    def _at(self, time: Scalar) -> tuple[Float[Array, "3 side"], Float[Array, "3"]]:
        horizon = horizon_at(time) if self.grows_with_time else 1.0
        return self.intensities * horizon, self.variances * horizon


@final
class DampenedSplit(AbstractSplit):
    name: ClassVar[str] = "dampened power law"
    beta: Float[Array, " side"]
    sides: tuple[float, ...] = eqx.field(static=True)

    def _laws(self, time: Scalar) -> Sequence[AbstractLaw]:
        # The vanishing Brownian term, half of it common, that breaks a tie inside an atom.
        tie_break, sides = grain(self.beta) ** 2, jnp.array(self.sides)
        return [
            Jumps(self.alpha, sides, rate, self.beta, variance + count * tie_break)
            for rate, variance, count in zip(*self._at(time), (1, 1, 2), strict=True)
        ]

    def own_defect(self, request: Request) -> Scalar:
        model, time, probability = lax.stop_gradient(
            (self, request.times, request.default_probability)
        )
        return eqx.filter_vmap(model._unresolved_mass)(time, probability).max()

    def _unresolved_mass(self, time: Scalar, probability: Float[Array, " curve"]) -> Scalar:
        """Roughly how much probability rests on jumps too small to tell from the tie-break.

        That happens only where jumps are rarer than defaults and alpha is near 0.
        """
        alpha, beta, size = self.alpha, self.beta, 10 * grain(self.beta)
        rate, variance = (of_each[2] for of_each in self._at(time))
        larger = rate * beta**alpha * box_cox(alpha, -jnp.log(beta * size))
        quiet = jnp.exp(-larger.sum())
        below = (1 - quiet) * jnp.sum(larger * np.less(self.sides, 0)) / larger.sum()
        smaller = rate.sum() * size**-alpha / jnp.maximum(-alpha, 1e-3)
        tied = (probability > 0.9 * below) & (probability < below + quiet)
        tied = tied & (variance < (100 * size) ** 2)
        return jnp.max(tied * probability) * quiet * jnp.minimum(smaller, 1.0)


@final
class StableSplit(AbstractSplit):
    name: ClassVar[str] = "stable"

    def _laws(self, time: Scalar) -> Sequence[AbstractLaw]:
        def part(rate: Float[Array, "2"], variance: Scalar) -> AbstractLaw:
            scale = rate.sum() ** (1 / self.alpha)
            unit = UnitStable(self.alpha, (rate[0] - rate[1]) / rate.sum(), variance / scale**2)
            return Scaled(unit, scale, scale * unit.offset)

        return list(map(part, *self._at(time)))
