"""A calculation repeated on independent shares of a simulation's paths."""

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
    """Fewer batches of the same size: smaller Sobol sets would be noisier than their share."""

    def simulate(
        self, model: AbstractScenarioModel, layers: Layers, request: Request
    ) -> LayerMeans:
        found = super().simulate(model, layers, request)
        # Two batches cannot tell a defect from noise. The whole simulation is checked.
        return LayerMeans(found.means, jnp.zeros(()), found.batches)

    def _shared_out(self, estimate: Callable[[Array], PyTree], count: int) -> PyTree:
        return super()._shared_out(estimate, round(count / _REPLICATES))


def replicate_engine(
    engine: AbstractEngine | str | None, model: AbstractModel, number: Any
) -> AbstractEngine | str | None:
    """The engine of that replicate; `engine` itself if it prices `model` without simulating."""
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
    """`result_of` each replicate's number; nothing if none of the `models` is simulated."""
    if all(as_simulation(engine, model) is None for model in models):
        return ()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DiffcdoWarning)  # the whole simulation has given them
        if not traced:
            return tuple(map(result_of, range(_REPLICATES)))
        found = lax.map(result_of, jnp.arange(_REPLICATES))
    return tuple(jax.tree.map(lambda x, i=i: x[i], found) for i in range(_REPLICATES))
