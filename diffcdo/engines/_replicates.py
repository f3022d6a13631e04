"""Standard errors of any figure, by repeating it on independent subsets of the paths."""

import warnings
from collections.abc import Callable
from typing import Any, TypeVar, final

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, PyTree

from .._core.errors import DiffcdoWarning
from ..models import AbstractModel, AbstractScenarioModel, LayerMeans, Layers, Request
from ._base import AbstractEngine
from ._choose import as_simulation
from ._monte_carlo import MonteCarlo

Result = TypeVar("Result")
_REPLICATES = 16
TOO_NOISY = (
    "There is no standard error, as a sixteenth of the paths has no solution. Use more paths."
)


@final
class _Share(MonteCarlo):
    """One replicate: fewer batches of the full size, since smaller Sobol sets converge worse."""

    def simulate(
        self, model: AbstractScenarioModel, layers: Layers, request: Request
    ) -> LayerMeans:
        found = super().simulate(model, layers, request)
        # So few batches cannot tell a defect from noise. Only the whole simulation is checked.
        return LayerMeans(found.means, jnp.zeros(()), found.batches)

    def _shared_out(self, estimate: Callable[[Array], PyTree], count: int) -> PyTree:
        return super()._shared_out(estimate, round(count / _REPLICATES))


def replicate_engine(
    engine: AbstractEngine | str | None, model: AbstractModel, number: Any
) -> AbstractEngine | str | None:
    """The engine of replicate `number`; `engine` itself if it does not simulate `model`."""
    if (whole := as_simulation(engine, model)) is None:
        return engine
    return _Share(
        jax.random.fold_in(whole.key, number), whole.paths, whole.conditional, whole.devices
    )


def replicated(
    result_of: Callable[[Any], Result],
    engine: AbstractEngine | str | None,
    *models: AbstractModel,
    traced: bool = False,
) -> tuple[Result, ...]:
    """`result_of(number)` for each replicate; empty if none of the `models` is simulated."""
    if all(as_simulation(engine, model) is None for model in models):
        return ()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DiffcdoWarning)  # the whole simulation has already warned
        if not traced:
            return tuple(map(result_of, range(_REPLICATES)))
        found = lax.map(result_of, jnp.arange(_REPLICATES))
    return tuple(jax.tree.map(lambda x, i=i: x[i], found) for i in range(_REPLICATES))
