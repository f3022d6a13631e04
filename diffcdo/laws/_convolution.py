"""The sum of two laws that lack a characteristic function, by quadrature."""

from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float

from .._core.checks import as_float
from .._core.compiling import announced
from .._core.fusion import stored
from .._core.normal import normal_cdf
from .._core.roots import increasing_root
from .._core.settings import Settings
from ._base import AbstractLaw, AbstractTabulated, Tabulated
from ._table import build_table, mirrored
from ._values import Scalar, Values, as_point

_SCORES = np.array([-7.2, -0.5, 0.0, 0.5, 7.2])
_LARGEST_SCORE = 7.1
_FEW = 16  # for up to this many points, integrating at each is cheaper than building the table


class Convolution(AbstractTabulated):
    """P(X + Y <= x) = ∫ pdf_X(t) cdf_Y(x - t) dt, by composite Gauss-Legendre quadrature.

    The panels are narrowest at the centres of both densities, and are split at their kinks.
    """

    first: AbstractLaw
    second: AbstractLaw
    landmarks: Float[Array, "2 5"]  # each law's quantiles at _SCORES
    graded: Float[Array, "2 edge"]  # each law's panels, before they are split at its kinks
    settings: Settings = eqx.field(static=True)

    def __init__(
        self,
        first: AbstractLaw,
        second: AbstractLaw,
        settings: Settings,
        guides: tuple[AbstractLaw, AbstractLaw] | None = None,
    ) -> None:
        """`guides`, if given, place the panels: copies of the laws that carry fewer derivatives."""
        self.first, self.second, self.settings = first, second, settings
        guides = guides or (first, second)
        self.landmarks = stored(jnp.stack([law.quantile_at_score(_SCORES) for law in guides]))
        self.graded = _graded(self.landmarks, np.linspace(0, 1, settings.count(34)))

    @property
    def error(self) -> Scalar:
        """The rule's error in integrating each density to 1, plus the two laws' own errors."""
        total = self.first.error + self.second.error
        for law, edges in zip((self.first, self.second), self._edges(), strict=True):
            points, weights = _gauss(edges[None, :])
            total = total + jnp.abs(jnp.sum(weights * law.pdf(points)) - 1)
        return lax.stop_gradient(total)

    def cdf(self, x: ArrayLike) -> Values:
        x = as_point(x)
        return _table(self).cdf(x) if x.size > _FEW else _integrals(self, x)[0]

    def survival(self, x: ArrayLike) -> Values:
        x = as_point(x)
        return _table(self).survival(x) if x.size > _FEW else _integrals(self, x)[1]

    def pdf(self, x: ArrayLike) -> Values:
        x = as_point(x)
        return _table(self).pdf(x) if x.size > _FEW else _integrals(self, x)[2]

    def quantile_at_score(self, z: ArrayLike) -> Values:
        z = as_float(z, "z")
        return _table(self).quantile_at_score(z) if z.size > _FEW else _solve(self, z)

    def _edges(self) -> list[Float[Array, " edge"]]:
        laws = zip((self.first, self.second), self.graded, self.landmarks, strict=True)
        return [
            jnp.concatenate([graded, jnp.clip(law._kinks(), marks[0], marks[-1])])
            for law, graded, marks in laws
        ]

    def _spread(self) -> tuple[Scalar, Scalar, Float[Array, "2"]]:
        """The sum's rough centre and width, and the ends of its range in widths from the centre."""
        total = lax.stop_gradient(self.landmarks.sum(axis=0))
        centre, width = total[2], total[3] - total[1]
        return centre, width, (total[::4] - centre) / width


@announced("the sum of two laws")
def _graded(landmarks: Float[Array, "2 5"], shares: Float[ArrayLike, " edge"]) -> Array:
    """Each law's panel edges, evenly spaced in arcsinh((x - median) / width)."""
    low, below, middle, above, high = landmarks.T[..., None]
    width = (above - below) / 2 + 1e-12 * (high - low) + 1e-100
    start, end = jnp.arcsinh((jnp.stack([low, high]) - middle[None]) / width[None])
    return stored(middle + width * jnp.sinh(start + (end - start) * jnp.atleast_2d(shares)))


def _gauss(edges: Float[Array, "point edge"]) -> tuple[Array, Array]:
    edges = jnp.sort(edges, axis=-1)
    points, weights = (rule[None, :, None] for rule in np.polynomial.legendre.leggauss(5))
    half = jnp.diff(edges)[:, None, :] / 2
    return edges[:, None, :-1] + half * (1 + points), half * weights


def _expectations(
    law: Convolution, x: Values, *functions: Callable[[Array], Array]
) -> list[Values]:
    """E f(x - X) for each of the `functions` f, where X has the first law."""
    (own, other), column = law._edges(), x.reshape(-1, 1)
    met = jnp.clip(column - other[None, :], law.landmarks[0, 0], law.landmarks[0, -1])
    points, weights = _gauss(jnp.concatenate([jnp.tile(own[None, :], (x.size, 1)), met], axis=1))
    mass, rest = weights * law.first.pdf(points), column[:, :, None] - points
    total = mass.sum(axis=(1, 2))
    return [(jnp.sum(mass * f(rest), axis=(1, 2)) / total).reshape(x.shape) for f in functions]


@announced("the sum of two laws")
def _integrals(law: Convolution, x: Values) -> list[Values]:
    """The cdf, the survival function and the density."""
    return _expectations(law, x, law.second.cdf, law.second.survival, law.second.pdf)


def _tail_residual(s: Values, args: tuple[Convolution, Values]) -> Values:
    law, z = args
    centre, width, _ = law._spread()
    upper, sign = (z > 0).reshape(-1, 1, 1), jnp.where(z > 0, 1.0, -1.0)
    x = centre + width * jnp.sinh(s)
    (tail,) = _expectations(law, x, lambda rest: law.second._tail(rest, upper=upper))
    return sign * jnp.log(normal_cdf(-sign * z) / (tail + 1e-60))


@announced("the sum of two laws")
def _solve(law: Convolution, z: Values) -> Values:
    """Quantiles at the normal scores `z`, by Newton's method on the log of the tail probability."""
    z = jnp.clip(z, -_LARGEST_SCORE, _LARGEST_SCORE)
    centre, width, ends = law._spread()
    lower, upper = (jnp.full_like(z, end) for end in jnp.arcsinh(ends))
    # Start from the root sum of squares of the centred quantiles, which is exact for normal laws.
    frozen, score = lax.stop_gradient((law, z))
    first, second = (
        part.quantile_at_score(score) - middle
        for part, middle in zip((frozen.first, frozen.second), frozen.landmarks[:, 2], strict=True)
    )
    guess = jnp.arcsinh(jnp.sign(score) * jnp.hypot(first, second) / width)
    # Convergence is quadratic, so the error after the last step is the tolerance squared.
    s = increasing_root(_tail_residual, lower, upper, (law, z), guess=guess, tolerance=1e-5)
    return centre + width * jnp.sinh(s)


@announced("the sum of two laws")
def _table(law: Convolution) -> Tabulated:
    centre, width, ends = law._spread()
    half, unit = law.settings.count(160), width / 8
    step = jnp.log(8 * jnp.max(jnp.abs(ends))) / (half - 1)
    radii = jnp.exp(step * np.arange(half))
    x = centre + unit * mirrored(-radii, radii)
    (below, above, density), (_, _, slope) = jax.jvp(
        lambda y: _integrals(law, y), (x,), (jnp.ones_like(x),)
    )
    table = build_table(
        centre,
        unit,
        step,
        below=below,
        above=above,
        density=density * unit,
        slope=slope * unit**2,
        floor=1e-13,
        error=jnp.zeros(()),
    )
    return Tabulated(table)
