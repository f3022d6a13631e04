"""FFT inversion of any characteristic function, on logarithmic grids.

With a + ib the cf about a centre, Gil-Pelaez's formula gives the mass beyond ±x as
1/2 + (1/pi) ∫ (±b cos ux - a sin ux) d(log u). That is a convolution in log u and log x, whose
kernels have known Mellin transforms, so one FFT yields every scale of x at once. Spikes,
atoms at the centre and power tails are all smooth in these variables.
"""

import functools
import math
from typing import ClassVar, NamedTuple, Protocol

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike

from .._core.compiling import announced
from .._core.fusion import cos_and_sin
from .._core.settings import Settings
from ._table import FIRST_NODE, Table, build_table, mirrored
from ._values import Scalar, Transform

DEAD = -33.0  # log |cf| at which nothing is left to resolve
# Lengths are in units of the law's finest feature, its `width`.
_TOP_FREQUENCY = 8.6  # where a normal cf of that width is 1e-16
_FREQUENCY_SPAN = 71.68  # in log u
_TABLE_SHARE = 7 / 16  # of that span, on each side of the centre
_ANCHOR_SHARE = 3 / 4  # of that span: so far out that no mass lies beyond


class Frame(NamedTuple):
    """Where a law's finest feature lies, and the frequency beyond which its cf is dropped.

    `blurred` says that the cf is still alive there, as it is for an atom.
    """

    centre: Scalar
    frequency: Scalar
    blurred: Array | bool


class _Law(Protocol):
    """What inversion asks of `AbstractLaw`, which is built on this module."""

    _finest: ClassVar[float]

    def log_cf(self, u: ArrayLike) -> Transform: ...
    def _cf_error(self) -> Scalar: ...


class _Plan(NamedTuple):
    step: float
    frequencies: np.ndarray  # decreasing
    radii: np.ndarray  # the nodes on one side, in units of the first
    kernels: np.ndarray  # [derivative in log x, sine or cosine, mode]
    normal_tail: np.ndarray  # [derivative in log x, node]


@functools.cache
def _plan(settings: Settings) -> _Plan:
    from scipy.special import loggamma, ndtr

    # A coarser grid than this aliases even the normal law.
    size = 16 * max(settings.count(64), 48)
    step = _FREQUENCY_SPAN / size
    z = -2j * np.pi * np.arange(1, size // 2) / _FREQUENCY_SPAN
    log_scale = loggamma(z) - z * math.log(FIRST_NODE * _TOP_FREQUENCY)
    up, down = np.exp(log_scale + 0.5j * np.pi * z), np.exp(log_scale - 0.5j * np.pi * z)
    kernels = np.zeros((3, 2, size // 2 + 1), dtype=complex)
    kernels[..., 1:-1] = [
        [(up - down) / 2j * (-z) ** n, (up + down) / 2 * (-z) ** n] for n in range(3)
    ]
    kernels[0, 0, 0], kernels[1, 1, 0] = np.pi / 2, -1.0
    radii = np.exp(step * np.arange(round(size * _TABLE_SHARE)))
    x = FIRST_NODE * radii
    fall = x * np.exp(-(x**2) / 2) / math.sqrt(2 * math.pi)
    normal_tail = np.stack([ndtr(-x), -fall, fall * (x**2 - 1)])
    frequencies = _TOP_FREQUENCY * np.exp(-step * np.arange(size))
    return _Plan(step, frequencies, radii, kernels / np.pi, normal_tail)


def _search_frame(law: _Law) -> Frame:
    probes = jnp.asarray(np.exp(np.arange(64, -64, -1) * 0.625))
    level, rate = jax.jvp(law.log_cf, (probes,), (jnp.ones_like(probes),))
    level = jnp.where(jnp.isnan(level.real), -jnp.inf, level.real)
    delay = rate.imag
    stirring = jnp.maximum(-1e-3, 0.1 * level[0])
    reach = 1 / probes[::-1][jnp.argmax(level[::-1] <= stirring)]
    # Rounding in u * centre also limits how finely a point away from 0 can be resolved.
    resolved = (probes * reach * law._finest < _TOP_FREQUENCY) & ~(probes * abs(delay) > 1e8)
    finest = jnp.argmax(resolved & (level > -200))
    dead = jnp.argmax(level > DEAD) - 1
    top = jnp.maximum(dead, finest)
    # The cf's phase turns at the rate of the point that a frequency describes. These weights
    # pick the spike or atom if there is one, and the bulk of a law that is nearly normal.
    weights = probes**2 * jnp.exp(0.12 * level)
    weighted = jnp.stack([weights * delay, weights])
    usable = (np.arange(probes.size) >= top) & jnp.isfinite(weighted[0])
    moment, total = weighted.sum(axis=1, where=usable[None, :])
    return Frame(moment / total, probes[top], dead < finest)


def blur_width(law: _Law) -> Scalar:
    """The width over which inversion smooths this law's atom or spike; 0 if it has none."""
    frame = _search_frame(law)
    return jnp.where(frame.blurred, _TOP_FREQUENCY / frame.frequency, 0.0)


@announced("the law's table", eqx.filter_jit)
def invert(law: _Law, settings: Settings) -> Table:
    """Tabulate `law` from its characteristic function at real arguments."""
    plan = _plan(settings)
    size, half = plan.frequencies.size, plan.radii.size
    arrays, rest = eqx.partition(law, eqx.is_array)
    frozen = eqx.combine(lax.stop_gradient(arrays), rest)
    centre, frequency, blurred = frozen._frame() or _search_frame(frozen)
    width = _TOP_FREQUENCY / frequency

    # What is finer than the grid is smoothed by a normal law of the grid's width. Taking that
    # normal law out, and adding its tail back, leaves a function that vanishes at both ends.
    u, log_normal = plan.frequencies / width, -(plan.frequencies**2) / 2
    exponent = law.log_cf(u)
    modulus = jnp.exp(exponent.real + jnp.where(blurred, log_normal, 0.0))
    cos, sin = cos_and_sin(exponent.imag - u * centre)
    excess = jnp.stack([modulus * cos - np.exp(log_normal), modulus * sin])
    modes = jnp.fft.rfft(excess)
    sine, cosine = jnp.unstack(jnp.fft.irfft(modes[None] * plan.kernels, size), axis=1)

    # The cosine kernel has a pole at mode 0, which stands for a straight line in log x.
    anchor = round(size * _ANCHOR_SHARE)
    ramp = (anchor - np.arange(half)) * plan.step / (size * np.pi)
    even = plan.normal_tail - sine[:, :half]
    line = modes[1, 0].real * ramp - cosine[0, anchor]
    odd = cosine[:, :half] + jnp.outer(np.array([1.0, 0.0, 0.0]), line)
    left, right = even - odd, even + odd

    unresolved = lax.stop_gradient(modes[:, -size // 32 :])
    noise = jnp.max(jnp.abs(unresolved.real) + jnp.abs(unresolved.imag)) / size
    noise = noise + jnp.abs(lax.stop_gradient(excess[0, -1] + excess[1, -1]))
    radii = mirrored(plan.radii, plan.radii)
    return build_table(
        centre,
        width * FIRST_NODE,
        jnp.asarray(plan.step),
        below=mirrored(left[0], 1 - right[0]),
        above=mirrored(1 - left[0], right[0]),
        density=-mirrored(left[1], right[1]) / radii,
        slope=mirrored(left[2] - left[1], right[1] - right[2]) / radii**2,
        floor=jnp.clip(30 * noise, 2e-14, 1e-5),
        error=10 * noise + frozen._cf_error(),
    )
