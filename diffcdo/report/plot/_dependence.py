"""How two names depend on each other: contours of their joint density, and tail dependence."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from ... import laws, models
from ..._core.compiling import announced
from ..._core.errors import InputError, NoSolutionError
from ..._core.module import Module
from ._axes import Axes, Several, finish, labelled, new_axes, one_of, plain

Source = models.AbstractModel | laws.MultivariateNTS
Scale = Literal["normal", "uniform", "own"]

_EXAMPLE = "diffcdo.models.StudentT(rho=0.3, nu=4)"
_POINTS, _TITLE_WIDTH = 45, 44
_UNITS = {"normal": "normal score", "uniform": "probability", "own": "units of the law"}
_UNIFORM_LEVELS = [0, 0.1, 0.25, 0.5, 0.75, 0.9, 1.1, 1.25, 1.5, 2, 4, 8]
_LEVELS = np.geomspace(1e-5, 0.5, 25)


def copula_density(
    source: Source,
    *,
    less: Source | None = None,
    scale: Scale = "normal",
    time: float = 5.0,
    ax: "Axes | None" = None,
) -> Axes:
    """Contours of two names' joint density. Early defaults lie at the lower left.

    Args:
        source: A factor copula that has a density, or a `laws.MultivariateNTS` of two variables.
        less: Another one, whose density is subtracted to show where the two differ.
        scale: The margins. "normal" ones make a Gaussian copula elliptical and show the tails,
            "uniform" ones give the copula's density itself, and a law can keep its "own".
        time: The date in years, for a model whose copula changes with it.
        ax: The axes to draw on.

    Returns:
        The axes.
    """
    from scipy.special import ndtr  # slow to import

    one_of("scale", scale, _UNITS)
    sources = [_checked(each) for each in (source, *([] if less is None else [less]))]
    reach = 2.6 if scale == "uniform" else 3.5
    scores = np.linspace(-reach, reach, _POINTS)
    axis = np.tile(ndtr(scores) if scale == "uniform" else scores, (2, 1))
    if scale == "own":
        if not all(isinstance(each, laws.MultivariateNTS) for each in sources):
            raise InputError('A copula has no margins of its own. Give scale="normal".')
        ends = np.asarray(_margins(source, np.array([-2.9, 2.9]))[0])  # type: ignore[arg-type]
        axis = np.linspace(ends[:, 0], ends[:, 1], 2 * _POINTS).T
    first, *other = (_joint_density(each, scale, scores, axis, time) for each in sources)
    title, given, ax = "\nless ".join(map(_name, sources)), ax, new_axes(ax)
    if given is None:
        ax.figure.set_size_inches(6, 5)  # type: ignore[union-attr]
    values = first - other[0] if other else first
    what = "Difference in density" if other else "Joint density"
    _fill(ax, axis, values, _contour_style(values, scale, bool(other)), what)
    ax.set_box_aspect(1)
    x, y = (f"{which} name ({_UNITS[scale]})" for which in ("First", "Second"))
    return finish(ax, x, y, title, grid=False)


def tail_dependence(
    sources: Several[Source],
    *,
    side: Literal["default", "survival"] = "default",
    over: Mapping[str, Sequence[float] | ArrayLike] | None = None,
    level: float = 1e-3,
    time: float = 5.0,
    ax: "Axes | None" = None,
) -> Axes:
    """The probability that one name is in a tail, given that another is, as the tail narrows.

    Args:
        sources: Factor copulas, or laws `laws.MultivariateNTS` of two variables. The legend gives
            the limit in an ever narrower tail, where a formula for it is known.
        side: The tail of the earliest defaults, or that of the longest survivals.
        over: One parameter of the models and its values, such as `{"rho": [0.1, 0.5, 0.9]}`, to
            draw against instead.
        level: The probability of the tail when drawing `over` a parameter.
        time: The date in years, for a model whose copula changes with it.
        ax: The axes to draw on.

    Returns:
        The axes.
    """
    one_of("side", side, ("default", "survival"))
    named = [(label, _checked(each)) for label, each in labelled(sources, Module, _EXAMPLE)]
    x, x_label, title = _LEVELS, "Probability of the tail (decimal)", f"The {side} tail"
    curves = []
    if over is None:
        for label, each in named:
            values = _in_tail(each, _LEVELS, side, time)
            curves.append(((label or _name(each, brief=True)) + _limit(each, side), values))
    else:
        name, x = _one_parameter(over)
        x_label = f"{plain(name)} (decimal)"
        for label, each in named:
            if not isinstance(each, models.AbstractModel):
                raise InputError("over varies a model's parameter. Draw laws without it.")
            values = [_in_tail(each.replace(**{name: v}), level, side, time) for v in x]
            curves.append((label or plain(each.name), np.array(values)))
        title += f" of probability {level:g}"
    ax = new_axes(ax)
    for label, values in curves:
        ax.plot(x, 100 * values, label=label, marker="" if over is None else ".")
    ax.set_xscale("log" if over is None else "linear")
    ax.set_ylim(bottom=0)
    return finish(ax, x_label, "Chance that a second name is in it too (%)", title)


def _checked(source: Any) -> Source:
    if not isinstance(source, models.AbstractModel | laws.MultivariateNTS):
        raise InputError(
            f"What to draw is {type(source).__name__}. Give a copula such as {_EXAMPLE}, or a "
            "diffcdo.laws.MultivariateNTS."
        )
    if isinstance(source, laws.MultivariateNTS) and source.beta.size != 2:
        raise InputError(f"The law has {source.beta.size} variables. Give the law of two of them.")
    return source


def _name(source: Source, *, brief: bool = False) -> str:
    if isinstance(source, laws.MultivariateNTS):
        return "NTS, own clocks" if source.own_clocks else "NTS, one clock"
    values = (f"{k}={float(v):.3g}" for k, v in source.parameters.items() if not v.ndim)
    parts = [source.name] if brief else [source.name, *values]
    return textwrap.fill(", ".join(map(plain, parts)), _TITLE_WIDTH, break_on_hyphens=False)


@announced("the plot", eqx.filter_jit)
def _margins(law: laws.MultivariateNTS, scores: np.ndarray) -> tuple[Array, Array]:
    """Each variable's quantiles at these normal scores, and its density there."""
    tables = laws.tabulate_all([law.marginal(0), law.marginal(1)])
    points = [table.quantile_at_score(scores) for table in tables]
    return jnp.stack(points), jnp.stack([t.pdf(x) for t, x in zip(tables, points, strict=True)])


def _joint_density(
    source: Source, scale: Scale, scores: np.ndarray, axis: np.ndarray, time: float
) -> Float[np.ndarray, "second first"]:
    from scipy.special import ndtr

    if isinstance(source, laws.MultivariateNTS):
        if scale == "own":
            return np.asarray(source.pdf(np.stack(np.meshgrid(*axis), axis=-1)))
        points, margins = map(np.asarray, _margins(source, scores))
        joint = np.asarray(source.pdf(np.stack(np.meshgrid(*points), axis=-1)))
        copula = joint / np.outer(margins[1], margins[0])
    else:
        rows, columns = np.triu_indices(scores.size)  # the two names are alike
        pairs, copula = (ndtr(scores[rows]), ndtr(scores[columns])), np.empty((scores.size,) * 2)
        copula[rows, columns] = copula[columns, rows] = models.copula_density(
            source, *pairs, time=time
        )
    if not np.isfinite(copula).all():
        raise NoSolutionError(
            f"{_name(source)} has no finite density here. Use plot.copula_sample."
        )
    normal = np.exp(-(scores**2) / 2) / np.sqrt(2 * np.pi)
    return copula if scale == "uniform" else copula * np.outer(normal, normal)


def _contour_style(values: np.ndarray, scale: Scale, signed: bool) -> dict[str, Any]:
    if signed:
        top = np.ceil(2 * np.log10(max(np.abs(values).max(), 1e-6)))
        steps = _half_decades(top - 5, top)
        return {"levels": [*-steps[::-1], *steps], "cmap": "RdBu_r", "extend": "neither"}
    if scale == "uniform":
        return {"levels": _UNIFORM_LEVELS, "cmap": "YlGnBu", "extend": "max"}
    top = np.ceil(2 * np.log10(values.max()))
    return {"levels": _half_decades(top - 10, top), "cmap": "YlGnBu", "extend": "min"}


def _half_decades(first: float, last: float) -> np.ndarray:
    """1, 3.2, 10, 32, ..., with the logarithms `first` / 2 to `last` / 2."""
    steps = np.arange(first, last + 1)
    return 10 ** (steps // 2) * np.where(steps % 2, 3.2, 1.0)


def _fill(
    ax: Axes, axis: np.ndarray, values: np.ndarray, style: dict[str, Any], label: str
) -> None:
    from matplotlib.colors import BoundaryNorm

    norm = BoundaryNorm(style["levels"], 256, extend=style["extend"])
    lowest = -np.inf if style["extend"] == "min" else style["levels"][0]  # rounding below 0
    filled = ax.contourf(*axis, np.maximum(values, lowest), norm=norm, **style)
    ax.contour(*axis, values, style["levels"], colors="0.3", linewidths=0.4, linestyles="-")
    bar = ax.figure.colorbar(filled, ax=ax, ticks=style["levels"], format="%g")
    bar.set_label(f"{label} (probability per unit area)", usetex=False)


def _in_tail(source: Source, level: ArrayLike, side: Any, time: float) -> np.ndarray:
    from scipy.special import ndtri

    if not isinstance(source, laws.MultivariateNTS):
        return np.asarray(models.tail_dependence(source, level, side=side, time=time))
    law: laws.MultivariateNTS = source
    if side == "survival":  # the lower tail of the mirror image
        law = eqx.tree_at(lambda law: law.beta, law, -law.beta)
    return np.asarray(law.cdf(_margins(law, ndtri(level))[0].T)) / level


def _limit(source: Source, side: Any) -> str:
    if not isinstance(source, models.AbstractModel):
        return ""
    try:
        return f" (limit {100 * float(models.tail_dependence(source, side=side)):.0f}%)"
    except NoSolutionError:  # no formula is known
        return ""


def _one_parameter(over: Any) -> tuple[str, np.ndarray]:
    if isinstance(over, Mapping) and len(over) == 1:
        ((name, values),) = over.items()
        values = np.asarray(values)
        if values.ndim == 1 and values.size and values.dtype.kind in "iuf":
            return str(name), np.sort(values.astype(float))
    raise InputError('over must name one parameter and list its values, as {"rho": [0.1, 0.5]}.')
