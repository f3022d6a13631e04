"""Closed forms for Kou's jump diffusion: first passage, and the European option."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Complex, Float

from ..._core.checks import as_float, require
from ..._core.compiling import announced
from ..._core.normal import normal_cdf
from .._contract import Curves, Scalar

# Laplace inversion by Euler summation (Abate and Whitt 1995). The aliasing error is
# exp(-_DAMPING), and rounding errors grow as exp(_DAMPING / 2).
_DAMPING, _TERMS, _AVERAGED = 23.0, 40, 16
_FOURIER_NODES = 4096


def _euler_weights() -> np.ndarray:
    binomial = np.array([math.comb(_AVERAGED, k) for k in range(_AVERAGED + 1)]) / 2**_AVERAGED
    kept = np.concatenate([[0.5], np.ones(_TERMS - 1), np.cumsum(binomial[::-1])[::-1]])
    return kept * (-1.0) ** np.arange(kept.size) * math.exp(_DAMPING / 2)


def _decay_rates(
    s: Complex[Array, "*s"], drift: Scalar, sigma: Scalar, intensity: Scalar, rate: Scalar
) -> tuple[Array, Array]:
    """The two b with positive real part at which log E exp(-b X(1)) is s.

    They solve a cubic, whose third root alone has a negative real part. That root is simple, so it
    is found first, by Cardano's formula and Newton's method, and divided out.
    """
    half = sigma**2 / 2
    c2, c1 = -drift / half - rate, (drift * rate - intensity - s) / half
    c0 = s * rate / half

    def cardano(c2: Array, c1: Array, c0: Array) -> Array:
        p, q = c2**2 - 3 * c1, 2 * c2**3 - 9 * c2 * c1 + 27 * c0
        root = jnp.sqrt(q**2 - 4 * p**3)
        cube = ((q + jnp.where((q * root.conj()).real < 0, -root, root)) / 2) ** (1 / 3)
        cubes = jnp.stack([cube * np.exp(2j * np.pi * k / 3) for k in range(3)])
        roots = -(c2 + cubes + p[None] / cubes) / 3
        return jnp.take_along_axis(roots, roots.real.argmin(axis=0, keepdims=True), axis=0)[0]

    def newton(_: int, b: Array) -> Array:
        return b - (((b + c2) * b + c1) * b + c0) / ((3 * b + 2 * c2) * b + c1)

    left = lax.fori_loop(0, 3, newton, cardano(*lax.stop_gradient((c2, c1, c0))))
    total, product = -c2 - left, -c0 / left
    gap = jnp.sqrt(total**2 - 4 * product)
    larger = (total + jnp.where((total * gap.conj()).real < 0, -gap, gap)) / 2
    return product / larger, larger


@announced("Kou's formulas")
def passage_probability(
    distance: Curves,
    times: Float[Array, " date"],
    drift: Scalar,
    sigma: Scalar,
    intensity: Scalar,
    rate: Scalar,
) -> Float[Array, "date curve"]:
    """The probability of having fallen by `distance` d by each time, with downward jumps.

    It inverts the Laplace transform E exp(-s tau) / s of the passage time's cdf. With b1 and b2
    the `_decay_rates` and r the jumps' `rate` (Kou and Wang 2003),
    E exp(-s tau) = ((r - b1) b2 exp(-d b1) + (b2 - r) b1 exp(-d b2)) / (r (b2 - b1)).
    """
    weights = _euler_weights()
    contour = _DAMPING / 2 + 1j * np.pi * np.arange(weights.size)
    s = jnp.asarray(contour)[None, None, :] / times[:, None, None]
    small, large = _decay_rates(s, drift, sigma, intensity, rate)
    depth = distance[None, :, None]
    transform = (rate - small) * large * jnp.exp(-depth * small)
    transform += (large - rate) * small * jnp.exp(-depth * large)
    terms = transform / (rate * (large - small) * contour[None, None, :])
    return jnp.clip(terms.real @ weights, 0, 1)


def kou_option(
    spot: ArrayLike,
    strike: ArrayLike,
    maturity: ArrayLike,
    rate: ArrayLike,
    *,
    sigma: ArrayLike,
    intensity: ArrayLike,
    xi: ArrayLike,
    up_probability: ArrayLike = 0.0,
    xi_up: ArrayLike = 10.0,
    payout: ArrayLike = 0.0,
    put: ArrayLike = False,
) -> Float[Array, "..."]:
    """The price of a European option under Kou's (2002) jump diffusion. Inputs broadcast.

    Args:
        spot, strike: The asset's price and the strike, in one currency.
        maturity: In years.
        rate, payout: The continuous interest rate and dividend yield, as decimals.
        sigma: The yearly volatility, as a decimal.
        intensity: The number of jumps a year.
        xi, xi_up: The rates of the exponential log jumps, downward and upward.
        up_probability: The probability that a jump is upward.
        put: Whether it is a put.

    Returns:
        The price, in the currency of `spot`.
    """
    positive = {"spot": spot, "strike": strike, "maturity": maturity, "sigma": sigma, "xi": xi}
    others = {"rate": rate, "payout": payout, "intensity": intensity}
    others |= {"up_probability": up_probability, "xi_up": xi_up}
    given = {name: as_float(value, name) for name, value in (positive | others).items()}
    for name, value in given.items():
        require(value, np.isfinite, f"{name} is {{}}. Give a finite number.")
        if name in positive:
            require(value, lambda x: x > 0, f"{name} is {{}}. Give a number above 0.")
    require(intensity, lambda x: x >= 0, "intensity is {}. Give jumps a year, from 0.")
    require(up_probability, lambda p: (p >= 0) & (p <= 1), "up_probability is {}. Give 0 to 1.")
    require(xi_up, lambda x: x > 1, "xi_up is {}. Only above 1 has the asset a finite mean.")
    columns = jnp.broadcast_arrays(*given.values(), jnp.asarray(put, dtype=bool))
    return _options(*(column.ravel() for column in columns)).reshape(columns[0].shape)


@announced("Kou's formulas")
@jax.vmap
def _options(
    spot: Scalar,
    strike: Scalar,
    maturity: Scalar,
    sigma: Scalar,
    xi: Scalar,
    rate: Scalar,
    payout: Scalar,
    intensity: Scalar,
    up: Scalar,
    xi_up: Scalar,
    put: Array,
) -> Scalar:
    """Black and Scholes' price, plus the jumps' effect by Lewis' (2001) Fourier integral.

    With J the compensated jumps' cf at u - i/2 and q = u^2 + 1/4, that effect before discounting is
    -(sqrt(F K) / pi) ∫ Re[(F / K)^iu (J - 1)] exp(-q sigma^2 T / 2) / q du, over u > 0.
    """
    forward = spot * jnp.exp((rate - payout) * maturity)
    moneyness, spread = jnp.log(forward / strike), sigma * jnp.sqrt(maturity)
    sign, middle = jnp.where(put, -1.0, 1.0), moneyness / spread
    black = forward * normal_cdf(sign * (middle + spread / 2))
    black = sign * (black - strike * normal_cdf(sign * (middle - spread / 2)))

    def jumps(power: ArrayLike) -> Array:
        return up * xi_up / (xi_up - power) + (1 - up) * xi / (xi + power) - 1

    # Nodes are closest at 0, near the poles of the jumps' cf, and end where the normal cf vanishes.
    even = (np.arange(_FOURIER_NODES) + 0.5) / _FOURIER_NODES
    last = jnp.arcsinh(8.5 / spread / 4)
    u, du = 4 * jnp.sinh(last * even), 4 * last * jnp.cosh(last * even) / _FOURIER_NODES
    power, size = 0.5 + 1j * u, u**2 + 0.25
    added = jnp.exp(intensity * maturity * (jumps(power) - power * jumps(1.0))) - 1
    density = (jnp.exp(1j * u * moneyness) * added).real * jnp.exp(-size * spread**2 / 2) / size
    return jnp.exp(-rate * maturity) * (black - jnp.sqrt(forward * strike) * (density @ du) / np.pi)
