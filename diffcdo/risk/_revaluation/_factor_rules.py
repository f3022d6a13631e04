"""Compiling only the factor rule that a pool needs.

A pricer holds the quick rule and, in a branch, the general one. Outside `jit` the Greeks try the
quick rule alone, which halves their compilation, and fall back if it does not hold.
"""

import dataclasses
from collections.abc import Callable
from typing import Any, ClassVar, final

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ..._core.checks import concrete
from ..._core.internals import unvmap_any
from ...engines import AbstractEngine
from ...models import AbstractScenarioModel, LayerMeans, Layers, Request, Scenarios
from ...products import Pricer


def trusted(scenarios: Scenarios) -> Scenarios:
    """The scenarios with no fallback: their weights are NaN if their rule did not hold."""
    if scenarios.resolved is None:
        return scenarios
    weights = scenarios.weights * jnp.where(scenarios.resolved, 1.0, jnp.nan)
    return dataclasses.replace(scenarios, weights=weights, resolved=None)


@final
class _TrustedModel(AbstractScenarioModel):
    model: AbstractScenarioModel

    @property
    def has_random_recovery(self) -> bool:
        return self.model.has_random_recovery

    @property
    def recovery_rule(self) -> Any:
        return self.model.recovery_rule

    def scenarios(self, request: Request) -> Scenarios:
        return trusted(self.model.scenarios(request))


@final
class _QuickOnly(AbstractEngine):
    name: ClassVar[str] = "quick"
    engine: AbstractEngine

    def layer_means(
        self, model: AbstractScenarioModel, layers: Layers, request: Request
    ) -> LayerMeans:
        return self.engine.layer_means(_TrustedModel(model), layers, request)


def quick_only(pricer: Pricer) -> Pricer:
    if not pricer.engine.takes_scenarios:
        return pricer
    return dataclasses.replace(pricer, engine=_QuickOnly(pricer.engine))


@dataclasses.dataclass
class Rules:
    """Runs programs with the quick rule for as long as that holds."""

    quick: bool

    def run(self, program: Callable[..., Any], pricer: Pricer, *inputs: Any, **options: Any) -> Any:
        if self.quick:
            result = program(quick_only(pricer), *inputs, **options)
            self.quick = is_finite(result) is True
            if self.quick:
                return result
        return program(pricer, *inputs, **options)


def is_finite(result: Any) -> bool | None:
    """Whether every number in it is finite; None while JAX is tracing."""
    known: list[Any] = [concrete(leaf) for leaf in jax.tree.leaves(result)]
    if any(leaf is None for leaf in known):
        return None
    return all(np.isfinite(leaf).all() for leaf in known)


def or_else(result: Any, fallback: Callable[[], Any]) -> Any:
    """`result` if it is finite, and else that of `fallback`, which runs only then."""
    if (finite := is_finite(result)) is not None:
        return result if finite else fallback()
    sound = jnp.stack([jnp.isfinite(leaf).all() for leaf in jax.tree.leaves(result)]).all()
    return lax.cond(unvmap_any(~sound), fallback, lambda: result)
