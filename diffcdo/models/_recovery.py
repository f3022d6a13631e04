"""Stochastic recovery: wrappers that keep each name's default probability and expected loss."""

import abc
import dataclasses
from collections.abc import Collection, Mapping
from typing import Any, ClassVar, Self, final

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float

from .._core.errors import InputError, unknown_name
from ..market import DiscountCurve, Pool
from ._base import AbstractModel, AbstractScenarioModel, SpecialCases
from ._factor import AbstractFactorModel
from ._gaussian import Gaussian
from ._parameters import UNIT, Domain, parameter
from ._scenarios import Request, Scenarios
from ._simulated import AbstractSimulatedModel

_NEVER = 1e-100  # a conditional default probability below which the recovery no longer matters


@final
class LevelScenarios(Scenarios):
    """Scenarios in which a default has one of a few losses; `loss_given_default` is their mean."""

    level_probability: Float[Array, "date scenario curve level"] = eqx.field(kw_only=True)
    level_loss: Float[Array, "curve level"] = eqx.field(kw_only=True)


class AbstractRecoveryModel(AbstractScenarioModel):
    """A factor or simulated `model` with random recovery, and the parameters of both.

    The inner model is asked once, about each name at a few shares of its default probability.
    """

    #: The rule's command-line name.
    recovery_model: ClassVar[str]
    model: AbstractScenarioModel

    @abc.abstractmethod
    def bands(self, recovery: Float[Array, " curve"]) -> tuple[Array, Array]:
        """Shares of the default probability, from 1 down, and the loss that a default within
        each adds: both `[band, curve]`."""

    @abc.abstractmethod
    def split(self, inner: Scenarios, request: Request) -> Scenarios:
        """The pool's scenarios, from the inner model's for `inner_request(request)`."""

    def inner_request(self, request: Request) -> Request:
        shares, losses = self.bands(_recovery(request))
        probability = request.default_probability[:, None, :] * shares[None]
        notional = request.exposure / (1 - _recovery(request))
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

    @property
    def simulated(self) -> bool:  # type: ignore[override]
        return self.model.simulated

    @property
    def default_starts(self) -> int:  # type: ignore[override]
        return self.model.default_starts

    def own_curves(self, pool: Pool, times: Array, rates: DiscountCurve | None) -> Pool:
        return self.model.own_curves(pool, times, rates)

    @property
    def has_random_recovery(self) -> bool:
        return True

    @property
    def differs_by_name(self) -> bool:
        return self.model.differs_by_name

    @property
    def parameters(self) -> dict[str, Float[Array, "..."]]:
        return {**self.model.parameters, **{name: getattr(self, name) for name in self._own()}}

    def declarations(self) -> dict[str, Mapping[str, Any]]:
        return {**self.model.declarations(), **self._own()}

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
        """The inner model with fixed recovery."""
        return ((self.model, lambda **inner: {**inner, **self._fixed_recovery()}),)

    def check(self) -> None:
        if not isinstance(self.model, AbstractFactorModel | AbstractSimulatedModel):
            found = getattr(self.model, "name", type(self.model).__name__)
            raise InputError(
                f"{self.recovery_model} recovery needs a factor model with fixed recovery, which "
                f"{found} is not. Choose one such as gaussian or nig."
            )
        self.model.check()
        super().check()

    @abc.abstractmethod
    def _fixed_recovery(self) -> dict[str, float]: ...

    def _own(self) -> dict[str, Mapping[str, Any]]:
        return AbstractModel.declarations(self)

    def _parted(self, values: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
        own = {name: value for name, value in values.items() if name in self._own()}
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
        possible = probability > _NEVER
        ratio = marked_down / jnp.where(possible, probability, 1.0)
        # Far in a tabulated tail, rounding can put the two probabilities in the wrong order.
        ratio = jnp.where(possible & (ratio < 1 + 1e-9), jnp.where(ratio < 0, 0.0, ratio), 1.0)
        worst = self.bands(_recovery(request))[1][1]
        return Scenarios(inner.weights, probability, worst[None, None, :] * ratio, inner.resolved)

    def _fixed_recovery(self) -> dict[str, float]:
        return {"recovery_min": 0.35}


@final
class Krekel(AbstractRecoveryModel):
    """A few recovery levels, lower the further a name's latent variable is below its threshold.

    For the Gaussian copula (Krekel 2008). `levels` have the `chances` given default. They are
    centred on each name's own recovery, and their distances from it are scaled by
    `recovery_dispersion` times the most that keeps them between 0 and 1.
    """

    recovery_model: ClassVar[str] = "krekel"
    model: AbstractScenarioModel = eqx.field(default_factory=Gaussian)
    recovery_dispersion: Float[Array, ""] = parameter(1.0, UNIT, typical=(0.3, 1.0))
    levels: tuple[float, ...] = eqx.field(
        static=True, default=(0.6, 0.4, 0.2, 0.0), converter=lambda x: tuple(map(float, x))
    )
    chances: tuple[float, ...] = eqx.field(
        static=True, default=(0.4, 0.3, 0.2, 0.1), converter=lambda x: tuple(map(float, x))
    )

    def check(self) -> None:
        if not isinstance(self.model, Gaussian):
            raise InputError(
                "krekel recovery is for the gaussian model. For other factor models choose "
                "amraoui-hitier."
            )
        levels, chances = np.array(self.levels), np.array(self.chances)
        falling = levels.size == chances.size > 1 and (np.diff(levels) < 0).all()
        if not (falling and (chances > 0).all() and abs(chances.sum() - 1) < 1e-12):
            raise InputError(
                "Give two or more falling recovery levels, each with a positive chance, and "
                "chances that add up to 1."
            )
        super().check()

    def _level_loss(self, recovery: Float[Array, " curve"]) -> Float[Array, "curve level"]:
        offsets = np.array(self.levels) - np.dot(self.levels, self.chances)
        scale = jnp.minimum(recovery / -offsets[-1], (1 - recovery) / offsets[0])
        loss = 1 - recovery[:, None] - self.recovery_dispersion * scale[:, None] * offsets[None, :]
        return loss - lax.stop_gradient(jnp.minimum(loss, 0))  # rounding alone

    def bands(self, recovery: Float[Array, " curve"]) -> tuple[Array, Array]:
        added = jnp.diff(self._level_loss(recovery), prepend=0.0).T
        shares = np.cumsum(self.chances[::-1])[::-1] / sum(self.chances)
        return jnp.broadcast_to(shares[:, None], added.shape), added

    def split(self, inner: Scenarios, request: Request) -> Scenarios:
        loss = self._level_loss(_recovery(request))
        within = inner.probability.reshape(*inner.weights.shape, len(self.levels), -1)
        within = jnp.moveaxis(within, 2, 3)
        probability, chance = within[..., 0], -jnp.diff(within, append=0.0)
        possible = probability > _NEVER
        mean = jnp.sum(chance * loss[None, None], axis=3) / jnp.where(possible, probability, 1.0)
        mean = jnp.where(possible, mean, loss[None, None, :, 0])
        levels = {"level_probability": chance, "level_loss": loss}
        return LevelScenarios(inner.weights, probability, mean, inner.resolved, **levels)

    def _fixed_recovery(self) -> dict[str, float]:
        return {"recovery_dispersion": 0.0}


def with_recovery(model: AbstractModel, recovery_model: str) -> AbstractRecoveryModel:
    """`model` with "amraoui-hitier" or "krekel" recovery, in place of any such rule that it has."""
    rules = {rule.recovery_model: rule for rule in (AmraouiHitier, Krekel)}
    key = str(recovery_model).strip().lower().replace("_", "-")
    if key not in rules:
        raise unknown_name("recovery model", recovery_model, rules)
    if not isinstance(model, AbstractRecoveryModel):
        return rules[key](model)  # type: ignore[arg-type]
    return model if model.recovery_model == key else rules[key](model.model)


def _recovery(request: Request) -> Float[Array, " curve"]:
    """Each curve's mean recovery. A request may ask about the pool's curves several times over."""
    assert request.pool is not None
    recovery = request.pool.recovery.reshape(-1)
    return jnp.tile(recovery, request.exposure.size // recovery.size)
