"""The families of power-law jump models, of which the named models are presets."""

import abc
import functools
import math
from collections.abc import Collection, Sequence
from typing import Any, ClassVar, Literal, Self, final

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from ..._core.checks import concrete
from ..._core.errors import InputError
from ...laws import AbstractLaw, gamma_function
from .._contract import UNIT, Domain, Request, Scalar, SpecialCases, correlation, get, parameter
from .._copulas import Gaussian
from ._base import AbstractJumpModel, shares
from ._splits import AbstractSplit, DampenedSplit, StableSplit

Sides = Float[Array, " side"]
Common = Literal["both", "up", "down"]

_SIZE = Domain(0.0, reach=(1e-3, 1e3))


class AbstractPresetModel(AbstractJumpModel):
    """Jumps plus a Brownian motion of volatility `diffusion`, `diffusion_rho` of it common.

    A field that is None is not a parameter: its value is in `pinned`, or is another field's.
    """

    has_canonical_form: ClassVar[bool] = True
    name: str = eqx.field(static=True, kw_only=True)
    pinned: tuple[tuple[str, float], ...] = eqx.field(static=True, default=(), kw_only=True)
    #: Which jumps are common: a share `rho` of "both" kinds, or all those "up" or "down".
    common: Common = eqx.field(static=True, default="both", kw_only=True)
    #: Parameters that exist only once they are given or freed.
    optional: tuple[str, ...] = eqx.field(static=True, default=(), kw_only=True)
    #: The names of the presets that are special cases of this one.
    simpler: tuple[str, ...] = eqx.field(static=True, default=(), kw_only=True)

    rho: eqx.AbstractVar[Scalar]
    diffusion: eqx.AbstractVar[Scalar]
    diffusion_rho: eqx.AbstractVar[Scalar | None]

    def freeing(self, names: Collection[str]) -> Self:
        starts: dict[str, Any] = {"diffusion_rho": self.rho, "gamma": 0.2}
        wanted = {*names, "gamma"} if "diffusion" in names else {*names}
        unset = (wanted & {*self.optional}) - self.parameters.keys()
        return self.replace(**{name: starts[name] for name in unset})

    def special_cases(self) -> SpecialCases:
        given = self.parameters
        shared = {name: given[name] for name in ("diffusion", *self.optional) if name in given}
        models = [get(name)(**shared) for name in self.simpler]
        return tuple((model, functools.partial(self._embed, model.pinned)) for model in models)

    def _embed(self, pinned: tuple[tuple[str, float], ...], **values: Any) -> dict[str, Any]:
        """A special case's values under this model's names: one `beta` serves both sides."""
        values = dict(pinned) | values
        return {
            name: values[name if name in values else name.split("_")[0]] for name in self.parameters
        }

    def _value(self, *names: str) -> Scalar:
        """The value of the first of `names` that is a parameter or is pinned."""
        values = dict(self.pinned) | self.parameters
        return jnp.asarray(next(values[name] for name in names if name in values), dtype=float)

    @abc.abstractmethod
    def canonical(self) -> AbstractSplit: ...

    def _laws(self, time: Scalar) -> Sequence[AbstractLaw]:
        return self.canonical()._laws(time)

    def own_defect(self, request: Request) -> Scalar | None:
        return self.canonical().own_defect(request)

    def _split(self, up_and_down: Sides) -> tuple[Float[Array, "3 side"], Float[Array, "3"]]:
        """The jump intensities and variances of the common part, a name's own and their sum."""
        rho = self.rho if self.diffusion_rho is None else self.diffusion_rho
        variances = jnp.stack([rho, 1 - rho, 1.0]) * self.diffusion**2
        rho, rest, whole = shares(self.rho)
        if self.common == "both":
            return jnp.outer(jnp.stack([rho, rest, whole]), up_and_down), variances
        kept = [[1, 0], [0, 1], [1, 1]] if self.common == "up" else [[0, 1], [1, 0], [1, 1]]
        return jnp.array(kept) * (up_and_down * jnp.stack([rest, rho]))[None, :], variances


def _diffusion() -> Any:
    return parameter(0.0, Domain(0.0, ends="[)", reach=(1e-3, 1e2)), typical=(0.1, 1.5), held=True)


def _diffusion_rho() -> Any:
    return parameter(None, UNIT, typical=(0.05, 0.75), held=True)


@final
class DampenedPowerLaw(AbstractPresetModel):
    """Jumps of density gamma exp(-beta |x|) / |x|^(1 + alpha), run up to each date.

    A larger `alpha` makes small jumps more frequent; below 0 there are finitely many. A small
    `beta` lets large jumps through. The copula changes with the date (Wu 2006; Basaga 4.3, 4.4).
    """

    rho: Scalar = correlation(0.4)
    alpha: Scalar | None = parameter(None, Domain(-1.0, 2.0, "[)"), typical=(0.0, 1.6))
    gamma: Scalar | None = parameter(None, _SIZE, typical=(0.05, 1.5))
    gamma_up: Scalar | None = parameter(None, _SIZE, typical=(0.05, 1.5))
    gamma_down: Scalar | None = parameter(None, _SIZE, typical=(0.05, 1.5))
    beta: Scalar | None = parameter(None, _SIZE, typical=(0.3, 3.0))
    beta_up: Scalar | None = parameter(None, _SIZE, typical=(0.3, 3.0))
    beta_down: Scalar | None = parameter(None, _SIZE, typical=(0.3, 3.0))
    diffusion: Scalar = _diffusion()
    diffusion_rho: Scalar | None = _diffusion_rho()

    def canonical(self) -> DampenedSplit:
        gamma, beta = (
            jnp.stack([self._value(f"{name}_up", name), self._value(f"{name}_down", name)])
            for name in ("gamma", "beta")
        )
        return DampenedSplit(self._value("alpha"), *self._split(gamma), True, beta, (1.0, -1.0))

    def special_cases(self) -> SpecialCases:
        if self.simpler or self.common != "both":
            return super().special_cases()
        # With very many jumps, alike on both sides, the laws are all but normal.
        near_normal = {"gamma": 900.0, "beta": 1.0}
        kinds = {name: name.split("_")[0] for name in self.parameters}
        values = {name: near_normal[kind] for name, kind in kinds.items() if kind in near_normal}
        return ((Gaussian(), lambda rho: {"rho": rho, **values}),)


@final
class Shifted(AbstractPresetModel):
    """A steady rise less a process of downward jumps, with variance 1 at horizon 1.

    Two parameters, and one copula at every date. A small `a` means rare large jumps, and a
    large one approaches the Gaussian (Albrecher, Ladoucette and Schoutens 2007; Basaga 4.2).
    """

    rho: Scalar = correlation()
    a: Scalar = parameter(2.0, Domain(0.0, reach=(0.02, 1e7)), typical=(0.3, 8.0))
    diffusion: Scalar = _diffusion()
    diffusion_rho: Scalar | None = _diffusion_rho()

    def canonical(self) -> DampenedSplit:
        alpha, a = self._value("alpha"), self.a[None]
        if dict(self.pinned)["alpha"] == 0:
            gamma, beta = a, jnp.sqrt(a)
        else:
            gamma, beta = a / math.sqrt(2 * math.pi), a ** (2 / 3) / 2
        return DampenedSplit(alpha, *self._split(gamma), False, beta, (-1.0,))

    def special_cases(self) -> SpecialCases:
        return ((Gaussian(), lambda rho: {"rho": rho, "a": 5e6}),)


@final
class Stable(AbstractPresetModel):
    """Power-law jumps without dampening, so that the parts are S1 stable, with 1 < `alpha` <= 2.

    The copula is the same at every date, and `alpha` = 2 is the Gaussian. With `diffusion` the
    size of the jumps matters: give `gamma`, the sum of the two sides' jump densities at size 1,
    and the horizon is then the date (Basaga 4.5.2, 4.5.3).
    """

    rho: Scalar = correlation()
    alpha: Scalar = parameter(1.7, Domain(1.0, 2.0, "(]"), typical=(1.25, 1.9))
    skew: Scalar | None = parameter(None, Domain(-1.0, 1.0, "[]"), typical=(-0.8, 0.8))
    gamma: Scalar | None = parameter(None, _SIZE, typical=(0.05, 1.5))
    diffusion: Scalar = _diffusion()
    diffusion_rho: Scalar | None = _diffusion_rho()

    def check(self) -> None:
        AbstractPresetModel.check(self)
        diffusion, alpha = concrete(self.diffusion), concrete(self.alpha)
        if self.gamma is None and diffusion is not None and diffusion > 0:
            raise InputError(
                f"With diffusion, the {self.name} model needs gamma, the size of its jumps. "
                "Set gamma too, for example to 0.2."
            )
        if self.gamma is not None and alpha == 2:
            raise InputError("With gamma, alpha must be below 2. Lower alpha, or leave gamma out.")

    def _is_defined(self) -> Array:
        sized = self.diffusion == 0 if self.gamma is None else self.alpha < 2
        return AbstractPresetModel._is_defined(self) & sized

    def canonical(self) -> StableSplit:
        up_and_down = jnp.ones(2)
        if self.common == "both":
            up_and_down = (1 + self._value("skew") * jnp.array([1.0, -1.0])) / 2
        if self.gamma is not None:
            spread = gamma_function(1 + self.alpha) * jnp.sin(jnp.pi / 2 * self.alpha)
            up_and_down = up_and_down * self.gamma * jnp.pi / (2 * spread)
        return StableSplit(self.alpha, *self._split(up_and_down), self.gamma is not None)

    def special_cases(self) -> SpecialCases:
        cases = super().special_cases()
        if self.common != "both" or self.gamma is not None:
            return cases
        return (*cases, (Gaussian(), lambda rho: {"rho": rho, "alpha": 1.999}))
