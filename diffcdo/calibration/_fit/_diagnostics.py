"""How well the quotes pin a fit's unknowns down."""

import dataclasses
from collections.abc import Iterator

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Float

from ...laws import AbstractLaw
from ...market import Market
from ...models import AbstractModel
from ._kernel import Kernel, Point
from ._objectives import Objective, bid_ask_widths
from ._problem import Problem

# logit(0.999): an unknown beyond it is within 0.1% of an end of the range that a fit covers.
_AT_BOUND = 6.9
_LEAST_NOISE = 0.001
_PERFECT = 1e-7


@dataclasses.dataclass(frozen=True)
class Diagnostics:
    """`uncertainty` is each unknown's standard deviation; infinite if no quote constrains it."""

    uncertainty: dict[str, float]
    at_bound: tuple[str, ...]
    unidentified: tuple[str, ...]

    def warnings(self) -> list[str]:
        messages = []
        if self.at_bound:
            messages.append(f"At the edge of its domain: {', '.join(self.at_bound)}.")
        if self.unidentified:
            messages.append(
                f"The quotes do not identify {', '.join(self.unidentified)}: very different "
                "values fit almost as well. Do not read meaning into them; fix some, or add quotes."
            )
        return messages


def diagnose(
    kernel: Kernel, problem: Problem, unknowns: Float[np.ndarray, " unknown"], point: Point
) -> Diagnostics:
    """Propagate the quotes' noise to the parameters, by the delta method.

    The unknowns' covariance is (J' diag(noise)^-2 J)^-1, with J the Jacobian of the upfront errors.
    An unknown at a bound is taken as fixed and gets no uncertainty, unless the fit is perfect.
    """
    legs, values = np.asarray(point.legs), np.asarray(point.values)
    objective = Objective.build("rmse", problem.market)
    errors, jacobian = objective.linearise(legs, np.asarray(point.leg_jacobian))
    noise = quote_noise(problem.market, legs[1], objective.value(errors))

    at_bound, used = np.abs(unknowns) >= _AT_BOUND, objective.weights > 0
    inside = ~at_bound | (np.abs(errors[used]).max(initial=0.0) < _PERFECT)
    # The logistic function flattens near a bound, so differentiate in the position along the
    # domain instead: d unknown / d position = 2 + 2 cosh(unknown).
    per_position = 2 + 2 * np.cosh(np.clip(unknowns, -40, 40))
    scaled = (jacobian * per_position / noise[:, None])[used][:, inside]
    eigenvalues, eigenvectors = np.linalg.eigh(scaled.T @ scaled)
    loadings = (np.asarray(point.value_jacobian) * per_position)[:, inside] @ eigenvectors
    in_range = eigenvalues > 1e-13 * eigenvalues.max(initial=0.0)
    deviation = np.sqrt(loadings[:, in_range] ** 2 @ (1 / eigenvalues[in_range]))
    in_null_space = np.abs(loadings[:, ~in_range]).sum(axis=1) > 1e-4 * np.abs(loadings).sum(axis=1)
    deviation = np.where(in_null_space, np.inf, deviation)

    labels, spans = _labels_and_spans(kernel, problem)
    unidentified = deviation > np.maximum(spans, np.abs(values)) / 2
    return Diagnostics(
        uncertainty={labels[i]: float(deviation[i]) for i in np.flatnonzero(inside)},
        at_bound=tuple(labels[i] for i in np.flatnonzero(at_bound)),
        unidentified=tuple(labels[i] for i in np.flatnonzero(inside & unidentified)),
    )


def quote_noise(market: Market, annuity: np.ndarray, rmse: float) -> Float[np.ndarray, " quote"]:
    """Half each quote's bid-ask, in upfront; without one, `rmse` and at least 0.1 points."""
    upfront_width, running_width = bid_ask_widths(market)
    noise = (upfront_width + running_width * annuity) / 2
    return np.where(noise > 0, noise, max(rmse, _LEAST_NOISE))


def _labels_and_spans(kernel: Kernel, problem: Problem) -> tuple[list[str], np.ndarray]:
    """Each unknown's name, and the width of its typical range."""
    labels, spans = [], []
    for name in kernel.free:
        value = kernel.model.parameters[name]
        low, high = kernel.model.declarations()[name]["typical"] or (0.0, 0.0)
        labels += [f"{name}[{i}]" for i in range(value.size)] if value.ndim else [name]
        spans += [high - low] * value.size
    labels += [index_label(problem.market.maturities[i]) for i in kernel.blank]
    return labels, np.array(spans + [0.0] * len(kernel.blank))


def index_label(maturity: object) -> str:
    return f"index spread to {maturity}"


def fitted_index_note(maturity: object, spread: float) -> str:
    return f"The {index_label(maturity)} is blank, and is fitted at {1e4 * spread:.2f}bp."


def nothing_free_note(model: AbstractModel) -> str | None:
    """Why a fit has nothing to move, if that lies in the model and is not the user's choice."""
    declared = model.declarations()
    if not all(declaration["held"] for declaration in declared.values()):
        return None
    return f"The {model.name} model has nothing to fit. " + (
        f"It holds {', '.join(declared)} by default: name one in free= (--free)."
        if declared
        else "It has no parameter: declare one with diffcdo.models.parameter."
    )


def undeclared_note(model: AbstractModel) -> str | None:
    """A warning about fields that hold numbers but are not declared parameters, if any."""
    if not (names := list(_undeclared(model))):
        return None
    return (
        f"A fit does not move {', '.join(names)}, which {model.name} does not declare as a "
        "parameter. Declare such a field with diffcdo.models.parameter, with held=True for one "
        "that is to stay."
    )


def _undeclared(model: AbstractModel) -> Iterator[str]:
    for field in dataclasses.fields(model):
        value = getattr(model, field.name)
        if isinstance(value, AbstractModel):
            yield from _undeclared(value)
        elif not (field.metadata.keys() & {"domain", "static"} or isinstance(value, AbstractLaw)):
            numbers = filter(eqx.is_inexact_array_like, jax.tree.leaves(value))
            yield from [field.name] * (next(numbers, None) is not None)
