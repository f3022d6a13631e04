"""Base correlation, the market's quoting model."""

import dataclasses
from typing import ClassVar, final

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from .._core.checks import concrete
from .._core.errors import InputError
from .._core.normal import normal_score
from .._core.settings import Settings
from ._base import AbstractModel, Evaluate
from ._catalogue import register
from ._factor import AbstractFactorModel
from ._gaussian import gaussian_factor
from ._one_factor import OneFactor
from ._parameters import POSITIVE, UNIT, Domain, parameter
from ._scenarios import LayerMeans, Layers, Request

_SLIVER = 1e-5  # the share of an interval over which the slope at its end is measured
_EMPTY = 1e-12


@register
@final
class BaseCorrelation(AbstractModel):
    """A tranche is the difference of two equity tranches, each Gaussian at its own correlation.

    `rho[strike]` belongs to the points `detach`, which are shares of the original notional. With
    `rho[maturity, strike]` it is linear in time between `years`, and flat outside. Between strikes
    the expected loss is interpolated, never the correlation: it bends as the upper strike's
    Gaussian does, scaled down as far as is needed to stay concave. So the interpolation adds no
    arbitrage across strikes. `diffcdo.calibrate` bootstraps it from quotes.
    """

    name: ClassVar[str] = "base-correlation"
    rho: Float[Array, "*maturity strike"] = parameter(
        (0.3, 0.32, 0.335, 0.36, 0.42),  # type: ignore[arg-type]
        UNIT,
        array=True,
    )
    detach: Float[Array, " strike"] = parameter(
        (0.03, 0.07, 0.1, 0.15, 0.3),  # type: ignore[arg-type]
        Domain(0.0, 1.0, "(]"),
        held=True,
        array=True,
    )
    years: Float[Array, " *maturity"] = parameter(5.0, POSITIVE, held=True, array=True)

    def check(self) -> None:
        super().check()
        full = self.years.size * self.detach.size
        shapes = {(), (self.detach.size,), (full,), (self.years.size, self.detach.size)}
        if self.detach.ndim > 1 or self.years.ndim > 1 or not full or self.rho.shape not in shapes:
            raise InputError(
                f"rho has shape {self.rho.shape} for {self.detach.size} strikes and "
                f"{self.years.size} maturities. Give one rho for each point of detach, or a row of "
                "them for each of years."
            )
        for name in ("detach", "years"):
            known = concrete(getattr(self, name))
            if known is not None and (np.diff(known.reshape(-1)) <= 0).any():
                raise InputError(f"The base correlations' {name} must rise. Sort them, with rho.")

    @property
    def surface(self) -> Float[Array, "maturity strike"]:
        """`rho` with a row for each of `years`."""
        rows = self.rho.reshape(-1, self.detach.size if self.rho.ndim else 1)
        return jnp.broadcast_to(rows, (self.years.size, self.detach.size))

    def layer_means(self, layers: Layers, request: Request, evaluate: Evaluate) -> LayerMeans:
        pool, most = request.pool, request.exposure.sum()
        assert pool is not None
        live = 1 - pool.realised_loss - pool.realised_recovery
        strikes = jnp.clip((self.detach.reshape(-1) - pool.realised_loss) / live, 0, most)
        ends = jnp.concatenate([jnp.zeros(1), strikes, most[None]])
        low, high = ends[:-1, None], ends[1:, None]
        sliver = _SLIVER * (high - low)

        def within(points: Array) -> Array:
            return jnp.where(points <= low, low, jnp.where(points >= high, high, points))

        # For each interval: its equity tranche, itself, its two ends, and its part of each layer.
        # The slope is taken as 0 at the greatest loss, so that no engine need resolve that.
        near_end = jnp.where(high < most, high - sliver, high)
        lower = jnp.hstack([0 * low, low, low, near_end, within(layers.lower[:1])])
        upper = jnp.hstack([high, high, low + sliver, high, within(layers.upper[:1])])

        def one_interval(interval: tuple[Array, Array, Array]) -> LayerMeans:
            rho, *points = interval
            bottom, top = (
                jnp.vstack([own, jnp.pad(given[1:], ((0, 0), (4, 0)))])
                for own, given in zip(points, (layers.lower, layers.upper), strict=True)
            )
            return evaluate(TermGaussian(rho, self.years.reshape(-1)), Layers(bottom, top))

        correlations = jnp.concatenate([self.surface, self.surface[:, -1:]], axis=1).T
        found = lax.map(one_interval, (correlations, lower, upper))

        def joined(means: Array) -> Array:
            # Recoveries reach only strikes that losses cannot, where the last correlation holds.
            return jnp.concatenate([_joined(means[:, 0], upper - lower)[None], means[-1, 1:, 4:]])

        batches = None if found.batches is None else jax.vmap(joined, 1)(found.batches)
        return dataclasses.replace(
            found, means=joined(found.means), defect=found.defect.max(), batches=batches
        )


@final
class TermGaussian(AbstractFactorModel):
    """The Gaussian copula whose correlation is linear in time between `years`."""

    rho: Float[Array, " maturity"]
    years: Float[Array, " maturity"]

    def conditional(
        self,
        time: Float[Array, ""],
        default_probability: Float[Array, " curve"],
        settings: Settings,
    ) -> OneFactor:
        rho = jnp.interp(time, self.years, self.rho) if self.rho.size > 1 else self.rho[0]
        return gaussian_factor(rho, normal_score(default_probability))


def _joined(
    means: Float[Array, "interval layer date"], widths: Float[Array, "interval layer"]
) -> Float[Array, "layer date"]:
    """Expected losses: on each interval a chord, plus as much of a Gaussian's bulge as fits."""
    present = widths[:, 1:2] > _EMPTY
    per_unit = (
        means[:, 1:4] / jnp.where(present & (widths[:, 1:4] > 0), widths[:, 1:4], 1.0)[..., None]
    )
    gaussian, left, right = per_unit[:, 0], per_unit[:, 1], per_unit[:, 2]
    chord = jnp.diff(means[:, 0], axis=0, prepend=0.0) / jnp.where(present, widths[:, 1:2], 1.0)
    # An empty interval lies below all losses or above them: its slope is 1 or 0.
    chord = jnp.where(present, chord, jnp.where(widths[:, :1] > _EMPTY, 0.0, 1.0))
    rise, fall = (jnp.where(present, each, 0.0) for each in (left - gaussian, gaussian - right))

    # The slope must not rise across a strike: the bulges on its two sides share the room there.
    room = -jnp.diff(chord, axis=0, append=0.0)
    needed = fall + jnp.pad(rise[1:], ((0, 1), (0, 0)))
    tight = (room < needed - 1e-10) & (needed > 1e-10)
    share = jnp.where(tight, jnp.maximum(room, 0) / jnp.where(tight, needed, 1.0), 1.0)
    share = jnp.minimum(share, jnp.pad(share[:-1], ((1, 0), (0, 0)), constant_values=1.0))

    length = widths[:, 4:, None]
    bulge = means[:, 4:] - gaussian[:, None] * length
    return jnp.sum(chord[:, None] * length + share[:, None] * bulge, axis=0)
