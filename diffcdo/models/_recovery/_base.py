"""Stochastic recovery: wrappers that keep each name's default probability and expected loss."""

import abc
import dataclasses
from collections.abc import Collection, Mapping
from typing import Any, ClassVar, Self, final

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from ..._core.errors import InputError
from ...market import DiscountCurve, Pool
from .._contract import (
    AbstractModel,
    AbstractScenarioModel,
    Domain,
    Request,
    Sampler,
    Scenarios,
    SpecialCases,
    parameter,
)
from .._copulas import AbstractFactorModel, AbstractSimulatedModel, Gaussian

NEVER = 1e-100  # a conditional default probability below which the recovery no longer matters


def _of_inner_model(name: str) -> Any:
    return property(lambda rule: getattr(rule.model, name), doc="As for the inner model.")


class AbstractRecoveryModel(AbstractScenarioModel):
    """A factor or simulated `model` with random recovery, and the parameters of both.

    The inner model is asked once, about each name at a few shares of its default probability.
    """

    model: AbstractScenarioModel

    simulated = _of_inner_model("simulated")
    default_starts = _of_inner_model("default_starts")
    differs_by_name = _of_inner_model("differs_by_name")
    is_factor = _of_inner_model("is_factor")
    is_gaussian = _of_inner_model("is_gaussian")
    is_structural = _of_inner_model("is_structural")

    @abc.abstractmethod
    def bands(self, recovery: Float[Array, " curve"]) -> tuple[Array, Array]:
        """Shares of the default probability, from 1 down, and the loss that a default within
        each adds: both `[band, curve]`."""

    @abc.abstractmethod
    def split(self, inner: Scenarios, request: Request) -> Scenarios:
        """The pool's scenarios, from the inner model's for `inner_request(request)`."""

    def greatest_loss(self, recovery: Float[Array, " curve"]) -> Float[Array, " curve"]:
        """The most that each curve's default can lose."""
        return self.bands(recovery)[1].sum(axis=0)

    def inner_request(self, request: Request) -> Request:
        shares, losses = self.bands(mean_recovery(request))
        probability = request.default_probability[:, None, :] * shares[None]
        notional = request.exposure / (1 - mean_recovery(request))
        return dataclasses.replace(
            request,
            default_probability=probability.reshape(request.times.size, -1),
            exposure=(losses * notional[None, :]).ravel(),
        )

    def scenarios(self, request: Request) -> Scenarios:
        return self.split(self.model.scenarios(self.inner_request(request)), request)

    @property
    def name(self) -> str:  # type: ignore[override]
        return f"{self.model.name}+{self.recovery_model}"

    def sampler(self, request: Request) -> Sampler:
        return self._split_draws(self.model.sampler(self.inner_request(request)), request)

    def smooth_sampler(self, request: Request) -> Sampler:
        return self._split_draws(self.model.smooth_sampler(self.inner_request(request)), request)

    def _split_draws(self, inner: Sampler, request: Request) -> Sampler:
        return dataclasses.replace(inner, draw=lambda u: self.split(inner.draw(u), request))

    def at_fixed_nodes(self) -> Self:
        # Not `with_rule`: a rule for one kind of model would refuse the wrapper around it.
        return eqx.tree_at(lambda rule: rule.model, self, self.model.at_fixed_nodes())

    def own_curves(self, pool: Pool, times: Array, rates: DiscountCurve | None) -> Pool:
        return self.model.own_curves(pool, times, rates)

    @property
    def has_random_recovery(self) -> bool:
        return True

    @property
    def parameters(self) -> dict[str, Float[Array, "..."]]:
        return {**self.model.parameters, **{name: getattr(self, name) for name in self._own()}}

    def declarations(self) -> dict[str, Mapping[str, Any]]:
        return {**self.model.declarations(), **self._own()}

    @property
    def options(self) -> dict[str, Any]:
        """The rule's settings, which no fit moves."""
        fields = dataclasses.fields(self)
        return {
            each.name: getattr(self, each.name) for each in fields if each.metadata.get("static")
        }

    @property
    def own_names(self) -> set[str]:
        """The names of the rule's own parameters and settings."""
        return {*self._own(), *self.options}

    @property
    def recovery_rule(self) -> Self:
        return self

    def with_rule(self, rule: "AbstractRecoveryModel | None") -> AbstractModel:
        return self if rule is self else self.model.with_rule(rule)

    def replace(self, **parameters: Any) -> Self:
        inner, own = self._parted(parameters)
        return dataclasses.replace(self, model=self.model.replace(**inner), **own)

    def domain_given(self, name: str, known: Mapping[str, Any]) -> Domain:
        if name in self._own():
            return self.domains[name]
        return self.model.domain_given(name, self._parted(known)[0])

    def at_positions(self, positions: Mapping[str, Float[ArrayLike, "..."]]) -> Self:
        inner, own = self._parted(positions)
        own = {name: self.domains[name].at(position) for name, position in own.items()}
        return dataclasses.replace(self, model=self.model.at_positions(inner), **own)

    def positions(self, values: Mapping[str, Any]) -> dict[str, np.ndarray]:
        inner, own = self._parted(values)
        found = self.model.positions(inner)
        found |= {name: np.asarray(self.domains[name].position(own[name], np)) for name in own}
        return {name: found[name] for name in values}

    def holding(self, values: Mapping[str, Any]) -> Self:
        inner, own = self._parted(values)
        return dataclasses.replace(self, model=self.model.holding(inner), **own)

    def freeing(self, names: Collection[str]) -> Self:
        inner = [name for name in names if name not in self._own()]
        return dataclasses.replace(self, model=self.model.freeing(inner))

    def special_cases(self) -> SpecialCases:
        """The inner model with fixed recovery, or its own cases if no parameter fixes it."""
        if not (fixed := self._fixed_recovery()):
            return self.model.special_cases()
        return ((self.model, lambda **inner: {**inner, **fixed}),)

    def check(self) -> None:
        if not isinstance(self.model, AbstractFactorModel | AbstractSimulatedModel):
            found = getattr(self.model, "name", type(self.model).__name__)
            raise InputError(
                f"{self.recovery_model} recovery needs a factor model with fixed recovery, which "
                f"{found} is not: the rule asks what a name's conditional default probability "
                "would be on another credit curve. Choose one such as gaussian or nig; for base "
                "correlation, call diffcdo.models.with_recovery."
            )
        self.model.check()
        super().check()

    def _fixed_recovery(self) -> dict[str, float]:
        return {}

    def _own(self) -> dict[str, Mapping[str, Any]]:
        return AbstractModel.declarations(self)

    def _parted(self, values: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
        mine = self.own_names
        own = {name: value for name, value in values.items() if name in mine}
        return {name: value for name, value in values.items() if name not in own}, own


@final
class AmraouiHitier(AbstractRecoveryModel):
    """Recovery that falls toward `recovery_min` in bad states, for any factor model.

    A name's conditional expected loss is (1 - recovery_min) times the model's conditional
    default probability at F (1 - R) / (1 - recovery_min) (Amraoui and Hitier 2008). A name whose
    R is below `recovery_min` keeps its fixed recovery.
    """

    recovery_model: ClassVar[str] = "amraoui-hitier"
    model: AbstractScenarioModel = eqx.field(default_factory=Gaussian)
    recovery_min: Float[Array, ""] = parameter(0.0, Domain(0.0, 1.0, "[)"), typical=(0.0, 0.3))

    def bands(self, recovery: Float[Array, " curve"]) -> tuple[Array, Array]:
        worst = 1 - jnp.where(recovery < self.recovery_min, recovery, self.recovery_min)
        ones = jnp.ones_like(worst)
        return jnp.stack([ones, (1 - recovery) / worst]), jnp.stack([0 * ones, worst])

    def split(self, inner: Scenarios, request: Request) -> Scenarios:
        probability, marked_down = jnp.split(inner.probability, 2, axis=2)
        possible = probability > NEVER
        ratio = marked_down / jnp.where(possible, probability, 1.0)
        # Far in a tabulated tail, rounding can put the two probabilities in the wrong order.
        ratio = jnp.where(possible & (ratio < 1 + 1e-9), jnp.where(ratio < 0, 0.0, ratio), 1.0)
        worst = self.bands(mean_recovery(request))[1][1]
        return Scenarios(inner.weights, probability, worst[None, None, :] * ratio, inner.resolved)

    def _fixed_recovery(self) -> dict[str, float]:
        return {"recovery_min": 0.35}


def mean_recovery(request: Request) -> Float[Array, " curve"]:
    """Each curve's mean recovery. A request may ask about the pool's curves several times over."""
    assert request.pool is not None
    recovery = request.pool.recovery.reshape(-1)
    return jnp.tile(recovery, request.exposure.size // recovery.size)
