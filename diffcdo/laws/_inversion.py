"""FFT inversion of any characteristic function, on logarithmic grids.

With a + ib the cf about a centre, the probability beyond ±x is (Gil-Pelaez 1951)
1/2 + (1/pi) ∫ (±b cos ux - a sin ux) d(log u). That is a convolution in log u and log x, whose
kernels have known Mellin transforms, so one FFT yields every scale of x at once (Talman 1978).
Spikes, atoms at the centre and power tails are all smooth in these variables.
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

LOG_NEGLIGIBLE = -33.0  # log |cf| below which the cf is treated as 0
# Lengths are in units of the law's finest feature, its `width`.
_TOP_FREQUENCY = 8.6  # where a normal cf of that width is 1e-16
_FREQUENCY_SPAN = 71.68  # in log u
_TABLE_SHARE = 7 / 16  # of the frequency span, on each side of the centre
_ANCHOR_SHARE = 3 / 4  # of the frequency span: so far out that no mass lies beyond


class Frame(NamedTuple):
    """Where a law's finest feature lies, and the frequency beyond which its cf is dropped.

    `blurred` is set if the cf has not decayed by that frequency, as for a law with an atom.
    """

    centre: Scalar
    frequency: Scalar
    blurred: Array | bool


class _Law(Protocol):
    """The part of `AbstractLaw` that inversion uses. Importing that class would be a cycle."""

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
    """The grids and the Mellin transforms of sine and cosine, which are the same for every law."""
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
    """A law's `Frame`, from its cf at geometrically falling frequencies."""
    probes = jnp.asarray(np.exp(np.arange(64, -64, -1) * 0.625))
    log_modulus, rate = jax.jvp(law.log_cf, (probes,), (jnp.ones_like(probes),))
    log_modulus = jnp.where(jnp.isnan(log_modulus.real), -jnp.inf, log_modulus.real)
    phase_slope = rate.imag
    decay_onset = jnp.maximum(-1e-3, 0.1 * log_modulus[0])
    scale = 1 / probes[::-1][jnp.argmax(log_modulus[::-1] <= decay_onset)]
    # Rounding in u * centre also limits how finely a point away from 0 can be resolved.
    resolved = (probes * scale * law._finest < _TOP_FREQUENCY) & ~(probes * abs(phase_slope) > 1e8)
    finest = jnp.argmax(resolved & (log_modulus > -200))
    decayed = jnp.argmax(log_modulus > LOG_NEGLIGIBLE) - 1
    top = jnp.maximum(decayed, finest)
    # The slope of the cf's phase at u locates the features of size 1/u. These weights pick the
    # spike or atom if there is one, and the bulk of a law that is nearly normal.
    weights = probes**2 * jnp.exp(0.12 * log_modulus)
    weighted = jnp.stack([weights * phase_slope, weights])
    usable = (np.arange(probes.size) >= top) & jnp.isfinite(weighted[0])
    moment, total = weighted.sum(axis=1, where=usable[None, :])
    return Frame(moment / total, probes[top], decayed < finest)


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

    # Features finer than the grid are smoothed by a normal law of the grid's width. Subtracting
    # that normal's cf leaves a function that vanishes at both ends; its tail is added back below.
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
