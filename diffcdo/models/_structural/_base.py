"""What the structural models share."""

import abc
from typing import ClassVar

import jax.numpy as jnp
from jaxtyping import Array, Float

from ..._core.settings import Settings
from .._contract import Request, Sampler, Scenarios
from .._copulas import AbstractSimulatedModel
from ._walk import Walk, step_scores

Steps = Float[Array, "date score"]

# A mixed pool gets fewer paths, as each path carries one density for each name.
_PATHS, _MIXED_PATHS = 8192, 2048


class AbstractStructuralModel(AbstractSimulatedModel):
    """Each name's walk is a common part plus its own, and is observed on the payment dates.

    Given the common path, names are independent. One name's surviving density is carried along
    each path on a grid, so prices are smooth in the parameters. Subclasses define `steps`.
    """

    is_structural: ClassVar[bool] = True

    @abc.abstractmethod
    def steps(
        self, periods: Float[Array, " date"], scores: Float[Array, " score"], settings: Settings
    ) -> tuple[Steps, Steps]:
        """The laws of the walk's steps.

        Args:
            periods: The length of each step, in years.
            scores: The standard normal scores at which quantiles are wanted.
            settings: The numerical resolution.

        Returns:
            The quantiles `[period, score]` of the common step, and those of a name's own.
        """

    @property
    def has_heavy_tails(self) -> bool:
        """False for normal steps, which use a coarser grid and sample the path's trend first."""
        return True

    def walk(self, request: Request) -> Walk:
        """The steps, with the barriers that give each name its default probabilities."""
        periods, settings = jnp.diff(request.times, prepend=0.0), request.settings
        heavy = self.has_heavy_tails
        steps = self.steps(periods, jnp.asarray(step_scores(settings, heavy_tails=heavy)), settings)
        return Walk.build(*steps, request.default_probability, settings, heavy_tails=heavy)

    def sampler(self, request: Request) -> Sampler:
        walk = self.walk(request)
        curves = request.default_probability.shape[1]

        def draw(uniforms: Array) -> Scenarios:
            common, weights = walk.common_paths(uniforms)
            weights = jnp.broadcast_to(weights, common.shape)
            return Scenarios(weights, walk.default_probability(common))

        paths = _PATHS if curves <= 4 else _MIXED_PATHS
        return Sampler(draw, walk.dimension, curves * walk.points, paths)
