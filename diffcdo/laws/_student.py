"""Student's t law, differentiable in its degrees of freedom."""

import math
from collections.abc import Sequence

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import ArrayLike, PRNGKeyArray

from .._core.checks import as_float, require
from .._core.compiling import announced
from .._core.settings import DEFAULT_SETTINGS, Settings
from ._base import AbstractLaw, Moments, Tabulated
from ._combined import Scaled
from ._special import log_gamma_ratio
from ._table import Table, build_table, mirrored
from ._values import Scalar, Transform, Values, Verdict, as_parameter, as_point

_NORMAL_NU = 1e8  # from here on the cdf is the normal's to 2e-9
_FIRST_NODE = 0.04
_MIXTURE_NODES = 144


class StudentT(AbstractLaw):
    """Student's t with `nu` > 0 degrees of freedom, any real number; infinity is the normal.

    Args:
        nu: The degrees of freedom. Smaller values give heavier tails.
    """

    nu: Scalar

    def __init__(self, nu: ArrayLike) -> None:
        self.nu = as_parameter(nu, "nu")
        require(self.nu, lambda x: x > 0, "nu is {}; it must be above 0.")

    def _is_defined(self) -> Verdict:
        return self.nu > 0

    @staticmethod
    def standard(nu: ArrayLike) -> Scaled:
        """The t law scaled to variance 1, which needs `nu` > 2.

        Args:
            nu: The degrees of freedom, above 2.

        Returns:
            The scaled law.
        """
        law = StudentT(nu)
        require(law.nu, lambda x: x > 2, "nu is {}; a t law has a variance only above 2.")
        return Scaled(law, jnp.sqrt(1 - 2 / law._nu))

    @property
    def _nu(self) -> Scalar:
        return jnp.minimum(self.nu, _NORMAL_NU)

    def log_cf(self, u: ArrayLike) -> Transform:
        return _log_cf(self._nu, as_float(u, "u"))

    def _cf_error(self) -> Scalar:
        # The trapezoid rule's step grows as nu falls: this is 3e-7 at nu = 1.
        return jnp.exp(-(jnp.pi**2) * _MIXTURE_NODES / (68 / self._nu + 24))

    def tabulate(self, settings: Settings = DEFAULT_SETTINGS) -> Tabulated:
        return Tabulated(_tabulate(self._nu, settings))

    def pdf(self, x: ArrayLike) -> Values:
        peak = jnp.exp(log_gamma_ratio(self._nu / 2, jnp.asarray(0.5))) / math.sqrt(2 * math.pi)
        return peak * _shape(self._nu, as_point(x))

    def moments(self) -> Moments:
        nu = self.nu

        def beyond(order: int, otherwise: ArrayLike) -> Scalar:
            return jnp.where(nu > order, 1 / jnp.where(nu > order, nu - order, 1.0), otherwise)

        return Moments(
            0 * beyond(1, jnp.nan),
            1 + 2 * beyond(2, jnp.where(nu > 1, jnp.inf, jnp.nan)),
            0 * beyond(3, jnp.nan),
            6 * beyond(4, jnp.where(nu > 2, jnp.inf, jnp.nan)),
        )

    def sample(self, key: PRNGKeyArray, shape: Sequence[int] = ()) -> Values:
        return jax.random.t(key, self._nu, tuple(shape))


def _shape(nu: Scalar, x: Values) -> Values:
    return jnp.exp(-(nu + 1) / 2 * jnp.log1p(x**2 / nu))


@announced("the t law")
def _log_cf(nu: Scalar, u: Values) -> Transform:
    """cf = E exp(-u^2 / 2W) for the gamma precision W, by the trapezoid rule in log W."""
    shape = nu / 2
    spread = lax.stop_gradient(34 / shape)
    low, high = -spread - jnp.sqrt(2 * spread), jnp.log1p(spread + jnp.sqrt(2 * spread))
    log_precision = low + (high - low) * np.linspace(0, 1, _MIXTURE_NODES)
    weights = jax.nn.softmax(shape * (log_precision - jnp.expm1(log_precision)))
    # One matrix product: XLA would unroll a loop over the nodes, with a copy of `exp` for each.
    value = weights @ jnp.exp(jnp.outer(-jnp.exp(-log_precision) / 2, u.ravel() ** 2))
    return jnp.log(jnp.maximum(value, 1e-80)).reshape(u.shape) + 0j


@announced("the t law", eqx.filter_jit)
def _tabulate(nu: Scalar, settings: Settings) -> Table:
    """Tail probabilities, by Gauss-Legendre quadrature of the density from the far tail inwards."""
    half = max(settings.count(320), 200)
    reach = lax.stop_gradient(jnp.minimum(6 + 30 / nu, 80.0))  # in log x, to a tail of 1e-14
    step = reach / half
    x = _FIRST_NODE * jnp.exp(step * np.arange(half))
    starts = jnp.concatenate([jnp.zeros(1), x[:-1]])
    points, weights = np.polynomial.legendre.leggauss(3)
    inside = starts[:, None] + jnp.outer(x - starts, jnp.append((points + 1) / 2, 1.0))
    values = _shape(nu, inside)
    masses, shape = (x - starts) * (values[:, :-1] @ (weights / 2)), values[:, -1]
    beyond = shape[-1] * (x[-1] / nu + 1 / x[-1])
    tails = lax.cumsum(jnp.append(masses, beyond), reverse=True)
    tail, density = tails[1:] / (2 * tails[0]), shape * _FIRST_NODE / (2 * tails[0])
    slope = density * _FIRST_NODE * (nu + 1) * x / (nu + x**2)
    below = mirrored(tail, 1 - tail)
    return build_table(
        jnp.zeros(()),
        jnp.asarray(_FIRST_NODE),
        step,
        below=below,
        above=below[::-1],
        density=mirrored(density, density),
        slope=mirrored(slope, -slope),
        floor=1e-30,
        error=1e-3 * step**6,
    )
