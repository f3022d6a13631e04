"""The canonical form of a family's presets: the jump intensities and variances of three laws.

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

from ...laws import AbstractLaw, Jumps, Scaled, UnitStable, box_cox, smoothing_width
from .._contract import Request, Scalar
from ._base import AbstractJumpModel, horizon_at


class AbstractSplit(AbstractJumpModel):
    """A split Lévy process. `intensities` and `variances` are yearly if `grows_with_time`."""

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
        # A vanishing Brownian term, half of it common, lets a threshold fall inside an atom.
        tie_break, sides = smoothing_width(self.beta) ** 2, jnp.array(self.sides)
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
        """Roughly the default probability that rests on jumps smaller than the smoothing width.

        It matters only where jumps are rarer than defaults and alpha is near 0.
        """
        alpha, beta, size = self.alpha, self.beta, 10 * smoothing_width(self.beta)
        rate, variance = (of_each[2] for of_each in self._at(time))
        large_jumps = rate * beta**alpha * box_cox(alpha, -jnp.log(beta * size))
        no_jump = jnp.exp(-large_jumps.sum())
        below = (1 - no_jump) * jnp.sum(large_jumps * np.less(self.sides, 0)) / large_jumps.sum()
        small_jumps = rate.sum() * size**-alpha / jnp.maximum(-alpha, 1e-3)
        tied = (probability > 0.9 * below) & (probability < below + no_jump)
        tied = tied & (variance < (100 * size) ** 2)
        return jnp.max(tied * probability) * no_jump * jnp.minimum(small_jumps, 1.0)


@final
class StableSplit(AbstractSplit):
    name: ClassVar[str] = "stable"

    def _laws(self, time: Scalar) -> Sequence[AbstractLaw]:
        def part(rate: Float[Array, "2"], variance: Scalar) -> AbstractLaw:
            scale = rate.sum() ** (1 / self.alpha)
            unit = UnitStable(self.alpha, (rate[0] - rate[1]) / rate.sum(), variance / scale**2)
            return Scaled(unit, scale, scale * unit.offset)

        return list(map(part, *self._at(time)))
