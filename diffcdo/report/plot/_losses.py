"""Laws, and losses of the pool and of tranches."""

import math
from collections.abc import Iterator

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..._core.compiling import announced
from ..._core.errors import InputError
from ..._core.tables import tranche_labels
from ...laws import AbstractLaw
from ...products import LossDistribution, Valuation
from ._axes import Axes, Several, finish, joined, labelled, new_axes, plain

_LOSS = "Pool loss (% of original notional)"
_LEAST_SHOWN = 1e-6  # well above the error of an inverted law
_BINS = 80
_POINTS = 401


def loss_distribution(laws: Several[LossDistribution], *, ax: "Axes | None" = None) -> Axes:
    """The body of the pool's loss as a histogram, to its 99% quantile. `loss_tail` has the rest.

    Args:
        laws: A result of `loss_distribution`, or several in a list or in a dict whose keys label
            them.
        ax: The axes to draw on; by default those of a new figure.

    Returns:
        The axes.
    """
    curves, ax = list(_by_date(laws)), new_axes(ax)
    top = max(float(np.ravel(law.quantile(0.99))[date]) for _, law, date in curves)
    for label, law, date in curves:
        edges = _bin_edges(law, date, max(top, 0.01))
        above = np.reshape(law.hit_probability(np.clip(edges, 0, 1)), (-1, edges.size))[date]
        probabilities = -np.diff(above[1:], prepend=1.0)
        ax.stairs(probabilities / np.diff(edges), 100 * edges, label=label or None, linewidth=1.5)
    ax.set_ylim(bottom=0)
    return finish(ax, _LOSS, "Probability (% per point of loss)")


def loss_tail(laws: Several[LossDistribution], *, ax: "Axes | None" = None) -> Axes:
    """The probability that the pool's loss exceeds each level, on a log scale.

    Args:
        laws: A result of `loss_distribution`, or several in a list or in a dict whose keys label
            them.
        ax: The axes to draw on; by default those of a new figure.

    Returns:
        The axes.
    """
    curves, ax = list(_by_date(laws)), new_axes(ax)
    top = max(float(np.ravel(law.quantile(1 - _LEAST_SHOWN))[date]) for _, law, date in curves)
    levels = np.linspace(0, min(1.03 * top + 0.005, 1.0), _POINTS)
    for label, law, date in curves:
        above = np.reshape(law.hit_probability(levels), (-1, levels.size))[date]
        ax.plot(100 * levels, above, label=label or None)
    _log_probability_axis(ax)
    return finish(ax, _LOSS, "Probability of a larger loss")


def expected_loss(
    values: Several[Valuation], *, relative: bool = False, ax: "Axes | None" = None
) -> Axes:
    """Each tranche's expected loss through time. Several valuations differ in line style.

    Args:
        values: A result of `price`, or several in a list or in a dict whose keys label them.
        relative: Whether to divide each by its value at maturity, to show if losses come early or
            late.
        ax: The axes to draw on; by default those of a new figure.

    Returns:
        The axes.
    """
    named = labelled(values, Valuation, "diffcdo.price(model, pool, tranches, rates)")
    ax, colours = new_axes(ax), {}
    for i, (label, value) in enumerate(named):
        times, years = np.asarray(value.times), np.asarray(value.years)
        if years.ndim > 1:
            raise InputError("This valuation is a batch from vmap. Draw one member, or use grid.")
        curves = np.asarray(value.expected_loss_curve)
        tranches = tranche_labels(value.attach, value.detach)
        for tranche, end, curve in zip(tranches, years, curves, strict=True):
            shown = times <= end + 1e-9
            whole = curve[shown][-1] if relative else 1.0
            if not whole > 0:
                raise InputError(f"The {tranche} tranche loses nothing. Draw it without relative.")
            (line,) = ax.plot(
                times[shown],
                100 * curve[shown] / whole,
                color=colours.get(tranche),
                ls=("-", "--", ":", "-.")[i % 4],
                label=joined(tranche, f"{end:.2g} years" * bool(np.ptp(years)), label),
            )
            colours[tranche] = line.get_color()
    ax.set_xlim(left=0)
    unit = "that at maturity" if relative else "outstanding tranche notional"
    return finish(ax, "Time (years)", f"Expected loss (% of {unit})")


def tails(
    laws: Several[AbstractLaw],
    *,
    limits: tuple[float, float] | None = None,
    ax: "Axes | None" = None,
) -> Axes:
    """Both tails of laws on a log scale: P(X <= x) below the median and P(X > x) above it.

    Args:
        laws: A law, or several in a list or in a dict whose keys label them.
        limits: The least and the largest x; by default 8 normal deviations, measured by quartiles,
            each side of the median.
        ax: The axes to draw on; by default those of a new figure.

    Returns:
        The axes.
    """
    named = labelled(laws, AbstractLaw, "diffcdo.laws.StudentT.standard(4)")
    tables = [_tabulated(law) for _, law in named]
    if limits is None:
        low, middle, high = np.transpose([quartiles for _, quartiles in tables])
        reach = 8 * (high - low) / 1.349
        limits = (float(np.min(middle - reach)), float(np.max(middle + reach)))
    x, ax = _points_within(limits, _POINTS), new_axes(ax)
    for (label, law), (table, _) in zip(named, tables, strict=True):
        ax.plot(x, _nearer_tail(table, x), label=label or plain(type(law).__name__))
    _log_probability_axis(ax)
    return finish(ax, "x (units of the law)", "Probability beyond x")


@announced("the plot", eqx.filter_jit)
def _tabulated(law: AbstractLaw) -> tuple[AbstractLaw, Array]:
    table = law.tabulate()
    return table, table.quantile_at_score(np.array([-0.6745, 0.0, 0.6745]))


@announced("the plot", eqx.filter_jit)
def _nearer_tail(table: AbstractLaw, x: np.ndarray) -> Array:
    return jnp.minimum(table.cdf(x), table.survival(x))


def _points_within(limits: tuple[float, float], count: int) -> np.ndarray:
    if np.shape(limits) != (2,) or not -math.inf < limits[0] < limits[1] < math.inf:
        raise InputError(f"limits is {limits!r}. Give the least and the largest x, as (-8, 8).")
    return np.linspace(*limits, count)


def _log_probability_axis(ax: Axes) -> None:
    ax.set_ylim(_LEAST_SHOWN, 1.5)
    ax.set_yscale("log")


def _by_date(laws: Several[LossDistribution]) -> Iterator[tuple[str, LossDistribution, int]]:
    example = "diffcdo.loss_distribution(model, pool, 5.0)"
    for label, law in labelled(laws, LossDistribution, example):
        times = np.ravel(law.times)
        for date, time in enumerate(times):
            yield joined(label, f"{time:.3g} years" * (times.size > 1 or not label)), law, date


def _bin_edges(law: LossDistribution, date: int, top: float) -> np.ndarray:
    """Edges up to `top`. On a lattice, each bin holds equally many points, to avoid aliasing."""
    losses = np.reshape(law.losses, (-1, law.losses.shape[-1]))[date]
    steps, width = np.diff(losses), top / _BINS
    if not (steps.size and steps[0] > 0 and np.allclose(steps, steps[0], rtol=1e-6)):
        return np.arange(_BINS + 1) * width
    width = steps[0] * math.ceil(width / steps[0])
    return losses[0] - steps[0] / 2 + np.arange(math.ceil(top / width) + 2) * width
