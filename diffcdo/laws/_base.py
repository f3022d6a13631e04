"""What every probability law offers."""

import dataclasses
from collections.abc import Sequence
from typing import ClassVar, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from .._core.checks import as_float, concrete
from .._core.compiling import announced
from .._core.errors import InputError, warn
from .._core.module import Module
from .._core.normal import far_normal_score, normal_logit
from .._core.settings import DEFAULT_SETTINGS, Settings
from ._inversion import Frame, invert
from ._table import FIRST_NODE, Table, density_at, logit_at, point_at
from ._values import LARGEST_SCORE, Scalar, Transform, Values, Verdict, as_point, as_probability

_TOLERATED_ERROR = 1e-6


class Moments(NamedTuple):
    """A moment that diverges is infinite; one that is undefined is NaN.

    Attributes:
        mean, variance: In the units of X and of its square.
        skewness: The third central moment over the variance to the power 1.5.
        excess_kurtosis: The fourth over the squared variance, less the normal law's 3.
    """

    mean: Scalar
    variance: Scalar
    skewness: Scalar
    excess_kurtosis: Scalar


class AbstractLaw(Module):
    """A law on the real line, with scalar parameters. Methods act elementwise on any shape.

    To add one, subclass this and define `cf` or `log_cf` for real arguments. All the rest
    then comes from FFT inversion, and any of it can be overridden with a closed form.
    """

    # The narrowest feature that inversion resolves, as a share of the law's overall scale.
    _finest: ClassVar[float] = 1e-10

    def cf(self, u: ArrayLike) -> Transform:
        """The characteristic function, E exp(iuX).

        Args:
            u: Real frequencies, in any shape.

        Returns:
            Its complex values.
        """
        self._require_cf()
        return jnp.exp(self.log_cf(as_float(u, "u")))

    def log_cf(self, u: ArrayLike) -> Transform:
        """A logarithm of the characteristic function.

        Args:
            u: Real frequencies, in any shape.

        Returns:
            Complex values, whose imaginary part may be off by multiples of 2 pi.
        """
        self._require_cf()
        value = jnp.asarray(self.cf(as_float(u, "u")), dtype=jnp.complex128)
        return jnp.log(jnp.where(jnp.abs(value) < 1e-100, 1e-100, value))

    def tabulate(self, settings: Settings = DEFAULT_SETTINGS) -> "AbstractLaw":
        """The same law in a form that is cheap to evaluate many times.

        Args:
            settings: The numerical resolution.

        Returns:
            A law whose inversion or quadrature is already done. A closed form returns itself.
        """
        return Tabulated(invert(self, settings))

    @property
    def error(self) -> Scalar:
        """An estimate of the absolute error of `cdf`; 0 for a closed form."""
        table = self.tabulate()
        return jnp.zeros(()) if table is self else table.error

    def pdf(self, x: ArrayLike) -> Values:
        """The density.

        Args:
            x: Points on the real line, in any shape.

        Returns:
            The density at each point.
        """
        return self._checked_table().pdf(x)

    def cdf(self, x: ArrayLike) -> Values:
        """P(X <= x).

        Args:
            x: Points on the real line, in any shape.

        Returns:
            A probability for each point.
        """
        return self._checked_table().cdf(x)

    def survival(self, x: ArrayLike) -> Values:
        """P(X > x), accurate far into the upper tail.

        Args:
            x: Points on the real line, in any shape.

        Returns:
            A probability for each point.
        """
        return self._checked_table().survival(x)

    def quantile(self, p: ArrayLike) -> Values:
        """The inverse of `cdf`. At 0 and 1 it is a finite point far out in the tail.

        Args:
            p: Probabilities, as decimals from 0 to 1.

        Returns:
            The point below which each probability lies.
        """
        return self._point_with_tail(as_probability(p), side=1.0)

    def quantile_at_score(self, z: ArrayLike) -> Values:
        """The quantile at the standard normal probability of `z`, accurate in both tails.

        Args:
            z: Standard normal scores: -2.33 stands for a probability of 1%.

        Returns:
            A quantile for each score.
        """
        return self._checked_table().quantile_at_score(z)

    def moments(self) -> Moments:
        """Mean, variance, skewness and excess kurtosis."""
        return _moments_from_cf(self)

    def sample(self, key: PRNGKeyArray, shape: Sequence[int] = ()) -> Values:
        """Independent draws.

        Args:
            key: A JAX random key.
            shape: The shape of the result.

        Returns:
            The draws.
        """
        return self.quantile_at_score(jax.random.normal(key, tuple(shape)))

    def _checked_table(self) -> "AbstractLaw":
        table = self.tabulate()
        error = concrete(table.error)
        if error is not None and not error < _TOLERATED_ERROR:
            warn(
                f"The cdf of this {type(self).__name__} law may be off by {error:.1g}. Try "
                "law.tabulate(Settings(resolution=4)), and read that table's `error`."
            )
        return table

    def _tail(self, x: ArrayLike, *, upper: Array | bool) -> Values:
        """`survival` where the traced flag `upper` is set, else `cdf`."""
        return jnp.where(upper, self.survival(x), self.cdf(x))

    def _point_with_tail(self, p: Values, *, side: ArrayLike) -> Values:
        """The point with probability `p` below it if `side` is 1, and above it if that is -1."""
        return self.quantile_at_score(side * far_normal_score(p))

    def _has_cf(self) -> bool:
        kind = type(self)
        return kind.cf is not AbstractLaw.cf or kind.log_cf is not AbstractLaw.log_cf

    def _cf_error(self) -> Scalar:
        """The error of `cf`, which is 0 unless it is computed by quadrature."""
        return jnp.zeros(())

    def _require_cf(self) -> None:
        if not self._has_cf():
            raise InputError(
                f"{type(self).__name__} has no characteristic function. "
                "A law of your own must define cf(self, u) or log_cf(self, u)."
            )

    def _frame(self) -> Frame | None:
        """The centre and top frequency of the inversion grid in closed form; None to search."""
        return None

    def _peak(self) -> tuple[Scalar, Scalar]:
        """The location and rough width of the density's narrowest feature."""
        low, middle, high = self.quantile_at_score(jnp.array([-0.5, 0.0, 0.5]))
        return middle, high - low

    def _kinks(self) -> Float[Array, " kink"]:
        """Points where the density is not smooth, for quadrature to split at."""
        return jnp.zeros(0)

    def _is_defined(self) -> Verdict:
        """The constructor's checks, for traced values. By default, those of the component laws."""
        fields = [getattr(self, field.name) for field in dataclasses.fields(self)]
        held = jax.tree.leaves(fields, is_leaf=lambda each: isinstance(each, AbstractLaw))
        laws = [each for each in held if isinstance(each, AbstractLaw)]
        return jnp.array([law._is_defined() for law in laws], dtype=bool).all()


class AbstractTabulated(AbstractLaw):
    """A law that is already cheap to evaluate. Subclasses define `_tail`, or both tails."""

    def tabulate(self, settings: Settings = DEFAULT_SETTINGS) -> Self:
        return self

    def cdf(self, x: ArrayLike) -> Values:
        return self._tail(x, upper=False)

    def survival(self, x: ArrayLike) -> Values:
        return self._tail(x, upper=True)


class Tabulated(AbstractTabulated):
    """A law interpolated from a `Table` of the logit of its cdf."""

    table: Table

    @property
    def error(self) -> Scalar:
        return self.table.estimated_error + self.table.mass_beyond

    def pdf(self, x: ArrayLike) -> Values:
        return density_at(self.table, as_point(x))

    def _point_with_tail(self, p: Values, *, side: ArrayLike) -> Values:
        return point_at(self.table, side * jnp.log(p / (1 - p)))

    def quantile_at_score(self, z: ArrayLike) -> Values:
        z = jnp.clip(as_float(z, "z"), -LARGEST_SCORE, LARGEST_SCORE)
        return point_at(self.table, normal_logit(z))

    def moments(self) -> Moments:
        """The moments of the table, whose tails are cut off. The original law has exact ones."""
        z = jnp.linspace(-7.5, 7.5, 4001)
        weights, x = jax.nn.softmax(-(z**2) / 2), self.quantile_at_score(z)
        mean = weights @ x
        second, third, fourth = (weights @ (x - mean) ** order for order in (2, 3, 4))
        return Moments(mean, second, third / second**1.5, fourth / second**2 - 3)

    def _peak(self) -> tuple[Scalar, Scalar]:
        return self.table.centre, self.table.unit / FIRST_NODE

    def _tail(self, x: ArrayLike, *, upper: Array | bool) -> Values:
        return lax.logistic((1.0 - 2.0 * upper) * logit_at(self.table, as_point(x)))


def tabulate_all(
    laws: Sequence[AbstractLaw], settings: Settings = DEFAULT_SETTINGS
) -> list[AbstractLaw]:
    """Tabulate several laws. Those of one family share one traced program, and compile once.

    Args:
        laws: The laws, of any families.
        settings: The numerical resolution.

    Returns:
        Each law's `tabulate(settings)`, in the same order.
    """
    families: dict[object, list[int]] = {}
    for place, law in enumerate(laws):
        leaves, structure = jax.tree.flatten(law)
        shapes = tuple(leaf.shape if eqx.is_array(leaf) else place for leaf in leaves)
        families.setdefault((structure, shapes), []).append(place)
    tables = list(laws)
    for places in families.values():
        if len(places) == 1 or not jax.tree.leaves(laws[places[0]]):
            for place in places:
                tables[place] = laws[place].tabulate(settings)
            continue
        stacked = jax.tree.map(lambda *leaves: jnp.stack(leaves), *(laws[i] for i in places))
        batch = jax.vmap(lambda law: law.tabulate(settings))(stacked)
        for row, place in enumerate(places):
            tables[place] = jax.tree.map(lambda leaf, row=row: leaf[row], batch)
    return tables


def from_cumulants(first: ArrayLike, second: Scalar, third: Scalar, fourth: Scalar) -> Moments:
    return Moments(jnp.asarray(first), second, third / second**1.5, fourth / second**2)


@announced("the law's moments", eqx.filter_jit)
def _moments_from_cf(law: AbstractLaw) -> Moments:
    """Moments by autodiff: cumulant n is the nth derivative of log cf at 0, over i^n."""
    derivative, cumulants = law.log_cf, []
    for order in range(1, 5):
        derivative = jax.jacfwd(derivative)
        cumulants.append((derivative(jnp.zeros(())) / 1j**order).real)
    moments = from_cumulants(*cumulants)
    # Autodiff misses a kink at 0, as in exp(-|u|), so check the variance against the cf near 0.
    near = 1e-4 / jnp.sqrt(moments.variance)
    smooth = jnp.abs(-2e8 * law.log_cf(near).real - 1) < 0.01
    return Moments(*(jnp.where(smooth, moment, jnp.nan) for moment in moments))
