"""What the Lévy models share, and the base class for a model given by its cf alone."""

import abc
from collections.abc import Sequence
from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Complex, Float

from ..._core.normal import normal_score
from ..._core.settings import Settings
from ...laws import AbstractLaw, blur_width, tabulate_all
from .._contract import Curves, Scalar, correlation
from .._copulas import AbstractAdditiveModel, additive_factor, interior
from .._quadrature import OneFactor

# Panel edges around a law's peak, as shares of the threshold's distance from the sum's peak.
_GRADES = np.array([1e-3, 0.03, 0.25])
# More edges, in widths of the peak itself, which resolve a smoothed atom.
_WIDTHS = np.array([1.5, 3.0, 4.5, 6.5, 10.0])


class AbstractJumpModel(AbstractAdditiveModel):
    """An additive model whose laws may have a spike or an atom, where the panels are finest."""

    @abc.abstractmethod
    def _laws(self, time: Scalar) -> Sequence[AbstractLaw]:
        """The laws of the common part, of a name's own, and of their sum."""

    def parts(self, time: Scalar) -> tuple[AbstractLaw, AbstractLaw]:
        common, own, _ = self._laws(time)
        return common, own

    def total(self, time: Scalar) -> AbstractLaw:
        return self._laws(time)[2]

    def conditional(self, time: Scalar, marginal: Curves, settings: Settings) -> OneFactor:
        common, own, total = tabulate_all(self._laws(time), settings)
        thresholds = total.quantile(marginal)
        distance = jnp.mean(jnp.abs(thresholds - total._peak()[0]))

        def around(law: AbstractLaw, widths: np.ndarray) -> Array:
            place, width = law._peak()
            steps = jnp.concatenate([distance * _GRADES, width * widths])
            return law.cdf(place + jnp.concatenate([-steps, steps]))

        centre = around(own, _WIDTHS[-1:]) if marginal.size <= 4 else own.cdf(own._peak()[0])
        breaks = normal_score(around(common, _WIDTHS))
        return additive_factor(common, own, thresholds, centre=centre, breaks=breaks)


def shares(rho: Scalar) -> tuple[Scalar, Scalar, Scalar]:
    """How much of a process the common part, a name's own and their sum each take."""
    return interior(rho), interior(1 - rho), jnp.ones(())


class AbstractLevyModel(AbstractJumpModel):
    """A split of a Lévy process X: X(rho h) is common, and X((1 - rho) h) is each name's own.

    Subclass it, declare parameters with `parameter`, and define `cf`. The laws come from FFT
    inversion. An atom is smoothed by a vanishing Brownian term, half of it common.

    Args:
        rho: The share of the process that is common to all names, from 0 to 1.
    """

    #: Whether the horizon h is the date itself, rather than 1 at every date.
    grows_with_time: ClassVar[bool] = False
    rho: Scalar = correlation()

    @abc.abstractmethod
    def cf(self, u: Float[Array, "..."], time: Scalar) -> Complex[ArrayLike, "..."]:
        """E exp(iu X(time)), elementwise in real `u`.

        Args:
            u: Real frequencies, in any shape.
            time: How long the process has run, in years.

        Returns:
            The characteristic function's complex values.
        """

    def _laws(self, time: Scalar) -> Sequence[AbstractLaw]:
        horizon = horizon_at(time) if self.grows_with_time else jnp.ones(())
        smoothing = 4 * blur_width(lax.stop_gradient(_Increment(self, horizon, jnp.zeros(()))))
        return [
            _Increment(self, share * horizon, weight * smoothing**2)
            for share, weight in zip(shares(self.rho), (1, 1, 2), strict=True)
        ]


def horizon_at(time: Scalar) -> Scalar:
    """A date, kept above 0 so that the laws at that date exist."""
    return jnp.maximum(time, 1e-6)


class _Increment(AbstractLaw):
    model: AbstractLevyModel
    time: Scalar
    variance: Scalar

    def cf(self, u: ArrayLike) -> Complex[Array, "..."]:
        u = jnp.asarray(u)
        return jnp.exp(-self.variance * u**2 / 2) * self.model.cf(u, self.time)
