"""Factor models: a copula at each date, given by its conditional default probabilities."""

import abc
import dataclasses
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ..._core.settings import Settings
from .._contract import AbstractScenarioModel, Request, Scenarios
from .._quadrature import AbstractConditional

# Keeps thresholds finite, and derivatives smooth, at default probabilities of 0 and 1.
_PROBABILITY_FLOOR = 1e-12


class AbstractFactorModel(AbstractScenarioModel):
    """A model given date by date. Subclasses define `conditional`, and get every engine."""

    #: Whether conditional probabilities are smooth in all inputs at fixed factor scores.
    _smooth_paths: ClassVar[bool] = False

    @abc.abstractmethod
    def conditional(
        self,
        time: Float[Array, ""],
        default_probability: Float[Array, " curve"],
        settings: Settings,
    ) -> AbstractConditional:
        """The law of the conditional probabilities of names with these default probabilities.

        It runs under `vmap` over dates, so work that does not use `time` is done once.
        """

    def scenarios(self, request: Request) -> Scenarios:
        def one_date(time: Array, probability: Array) -> Any:
            today = dataclasses.replace(
                request, times=time[None], default_probability=probability[None, :]
            )
            return self.conditional(time, probability, request.settings).integrate(today)

        nodes = jax.vmap(one_date)(request.times, interior(request.default_probability))
        resolved = None if nodes.resolved is None else jnp.all(nodes.resolved)
        return Scenarios(nodes.weights, nodes.probability, resolved=resolved)


def interior(share: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """A probability or correlation moved just inside (0, 1), smoothly."""
    return _PROBABILITY_FLOOR + (1 - 2 * _PROBABILITY_FLOOR) * share


def loadings(rho: Float[Array, "*shape"]) -> tuple[Float[Array, "*shape"], Float[Array, "*shape"]]:
    """sqrt(rho) and sqrt(1 - rho), with finite derivatives at 0 and 1."""
    return jnp.sqrt(interior(rho)), jnp.sqrt(interior(1 - rho))
