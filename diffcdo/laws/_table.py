"""A tabulated law: the logit of the cdf, in quintic pieces on a two-sided geometric grid."""

import math

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Float

from .._core.fusion import stored
from .._core.module import Module
from .._core.roots import implicit_root
from ._special import horner
from ._values import Scalar, Values

Nodes = Float[Array, " node"]

FIRST_NODE = 0.08  # the innermost nodes, in widths of the law's finest detail
_MANY_POINTS = 1024


class Table(Module):
    """Nodes lie at `centre` ± `unit` exp(j `step`), so one table holds a spike and long tails.

    Interpolating the logit keeps relative accuracy in both tails, and quintic Hermite pieces
    keep two derivatives continuous. Past the last reliable node the logit is linear.
    """

    centre: Scalar
    unit: Scalar
    step: Scalar
    cells: Float[Array, "8 cell"]  # left end, 1 / width, then the six coefficients
    estimated_error: Scalar
    mass_beyond: Scalar  # the probability outside the outermost nodes


def mirrored(left: Float[ArrayLike, " half"], right: Float[ArrayLike, " half"]) -> Nodes:
    """Values given outwards from the centre on each side, in increasing order of x."""
    return jnp.concatenate([jnp.flip(left), jnp.asarray(right)])


def build_table(
    centre: Scalar,
    unit: Scalar,
    step: Scalar,
    *,
    below: Nodes,
    above: Nodes,
    density: Nodes,
    slope: Nodes,
    floor: ArrayLike,
    error: Scalar,
) -> Table:
    """A table from both tail masses, the density and its slope at the nodes, per `unit`.

    Nodes whose tail mass is under `floor` are treated as noise and dropped.
    """
    count = below.size
    first = count - jnp.argmax(jnp.append(below[::-1] < floor, True))
    last = jnp.argmax(jnp.append(above < floor, True)) - 1
    kept = jnp.clip(jnp.arange(-1, count + 1), first, last)
    beyond = jnp.abs(below[0]) + jnp.abs(above[-1])
    offset = kept - (count - 1) / 2
    y = jnp.sign(offset) * jnp.exp(step * (jnp.abs(offset) - 0.5))
    below, above, density, slope = (_pick(v, kept) for v in (below, above, density, slope))

    logit = jnp.log(below / above)
    gradient = density / (below * above)
    curvature = slope / (below * above) - gradient**2 * (above - below)

    # Without the barrier, XLA recomputes all of the above for each of the table's eight rows.
    y, logit, gradient, curvature = lax.optimization_barrier(
        jnp.stack([y, logit, gradient, curvature])
    )

    outside = kept[:-1] == kept[1:]
    width = jnp.where(outside, jnp.abs(y[:-1]), y[1:] - y[:-1])
    gain = logit[1:] - logit[:-1]
    d0, d1 = gradient[:-1] * width, gradient[1:] * width
    e0, e1 = curvature[:-1] * width**2 / 2, curvature[1:] * width**2 / 2
    # A piece is increasing if its Bernstein coefficients are. Any other is noise: make it linear.
    least = jnp.minimum(jnp.minimum(d0, d1), jnp.minimum(2 * d0 + e0, 2 * d1 - e1))
    curved = ~outside & (least >= 0) & (10 * gain >= 4 * (d0 + d1) + e0 - e1)
    straight = jnp.where(outside, jnp.maximum(d0, 1e-2), gain)
    a, b, c = gain - d0 - e0, d1 - d0 - 2 * e0, e1 - e0
    higher = (e0, 10 * a - 4 * b + c, 7 * b - 15 * a - 2 * c, 6 * a - 3 * b + c)
    columns = [y[:-1], 1 / width, logit[:-1], jnp.where(curved, d0, straight)]
    cells = jnp.stack(columns + [jnp.where(curved, term, 0.0) for term in higher])
    errors = lax.stop_gradient((jnp.where(jnp.isnan(error + beyond), jnp.inf, error), beyond))
    return Table(centre, unit, step, cells, *errors)


def _pick(values: Float[Array, " node"], place: Array) -> Values:
    return values.at[place].get(mode="promise_in_bounds", wrap_negative_indices=False)


def _cell(table: Table, place: Array) -> list[Values]:
    """The cell at `place`, row by row, so that XLA fuses the gathers and checks bounds once."""
    return [_pick(row, place) for row in table.cells]


def _polynomial(s: Values, cell: list[Values]) -> Values:
    return horner(cell[:1:-1], s)


@jax.jit
def logit_at(table: Table, x: Values) -> Values:
    y = (x - table.centre) / table.unit
    half = table.cells.shape[1] // 2
    # Find the cell in single precision, which is several times faster. Rounding into the next
    # cell is harmless, as neighbouring pieces agree where they meet.
    radius, step = lax.stop_gradient((jnp.abs(y), table.step))
    rings = jnp.log(radius.astype(jnp.float32)) / step.astype(jnp.float32)
    ring = jnp.clip(rings + 1, 0, half).astype(jnp.int32)
    place = half + jnp.where(y < 0, -ring, ring)
    # Fused with the gathers, the logarithm would not be vectorised.
    cell = _cell(table, stored(place) if place.size >= _MANY_POINTS else place)
    return _polynomial(jnp.clip((y - cell[0]) * cell[1], -1e6, 1e6), cell)


@jax.jit
def density_at(table: Table, x: Values) -> Values:
    logit, slope = jax.jvp(lambda y: logit_at(table, y), (x,), (jnp.ones_like(x),))
    return slope * lax.logistic(logit) * lax.logistic(-logit)


def count_at_or_below(ascending: Nodes, x: Values) -> Array:
    """`searchsorted` as two rounds of comparisons, which compile far quicker than its loop."""
    size = math.isqrt(ascending.size) + 1
    blocks = jnp.pad(ascending, (0, size**2 - ascending.size), constant_values=jnp.inf)
    column = x.reshape(-1, 1)
    block = jnp.sum(blocks[None, size::size] <= column, axis=1, dtype=jnp.int32)
    within = jnp.take(blocks.reshape(size, size), block, axis=0, mode="clip") <= column
    return (block * size + jnp.sum(within, axis=1, dtype=jnp.int32)).reshape(x.shape)


def _residual(s: Values, args: tuple[list[Values], Values]) -> Values:
    cell, logit = args
    return _polynomial(s, cell) - logit


@jax.jit
def point_at(table: Table, logit: Values) -> Values:
    """The inverse of `logit_at`, by Newton's method on the quintic of the cell that holds it."""
    starts = lax.stop_gradient(table.cells[2, 1:])
    place = count_at_or_below(starts, lax.stop_gradient(logit))
    cell = list(lax.optimization_barrier(jnp.take(table.cells, place, axis=1, mode="clip")))
    frozen = lax.stop_gradient((cell, logit))
    lowest = jnp.where(place == 0, -jnp.inf, 0.0)
    highest = jnp.where(place == starts.size, jnp.inf, 1.0)

    def newton(_: int, s: Values) -> Values:
        residual, slope = jax.jvp(lambda t: _residual(t, frozen), (s,), (jnp.ones_like(s),))
        return jnp.clip(s - residual / jnp.maximum(slope, 1e-300), lowest, highest)

    s = implicit_root(
        _residual, lax.fori_loop(0, 5, newton, jnp.full_like(logit, 0.5)), (cell, logit)
    )
    return table.centre + table.unit * (cell[0] + s / cell[1])
