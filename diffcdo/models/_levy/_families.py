"""The families of power-law jump models, of which the named models are presets."""

import abc
import dataclasses
import functools
import math
from collections.abc import Collection, Sequence
from typing import Any, Literal, Self, final

import equinox as eqx
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from ..._core.checks import concrete
from ..._core.errors import InputError
from ...laws import AbstractLaw, Jumps, Scaled, UnitStable, box_cox, gamma_function, grain
from .._contract import (
    UNIT,
    Curves,
    Domain,
    Evaluate,
    LayerMeans,
    Layers,
    Request,
    Scalar,
    SpecialCases,
    correlation,
    get,
    parameter,
)
from .._copulas import Gaussian
from ._base import AbstractJumpModel, horizon_at, shares

Sides = Float[Array, " side"]
Common = Literal["both", "up", "down"]

_SIZE = Domain(0.0, reach=(1e-3, 1e3))


class AbstractPresetModel(AbstractJumpModel):
    """Jumps plus a Brownian motion of volatility `diffusion`, `diffusion_rho` of it common.

    A field that is None is no parameter: it is in `pinned`, or follows another.
    """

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
        """The first of these that is a parameter or is pinned."""
        values = dict(self.pinned) | self.parameters
        return jnp.asarray(next(values[name] for name in names if name in values), dtype=float)

    def _split(self, up_and_down: Sides) -> list[Sides]:
        """The jump intensities of the common part, a name's own and their sum."""
        rho, rest, _ = shares(self.rho)
        if self.common == "both":
            return [share * up_and_down for share in shares(self.rho)]
        both = up_and_down * jnp.stack([rest, rho])
        up, down = both * jnp.array([1.0, 0.0]), both * jnp.array([0.0, 1.0])
        return [up, down, both] if self.common == "up" else [down, up, both]

    def _variances(self, horizon: Scalar) -> list[Scalar]:
        rho = self.rho if self.diffusion_rho is None else self.diffusion_rho
        return [share * self.diffusion**2 * horizon for share in (rho, 1 - rho, 1.0)]


def _diffusion() -> Any:
    return parameter(0.0, Domain(0.0, ends="[)", reach=(1e-3, 1e2)), typical=(0.1, 1.5), held=True)


def _diffusion_rho() -> Any:
    return parameter(None, UNIT, typical=(0.05, 0.75), held=True)


class AbstractDampenedModel(AbstractPresetModel):
    @abc.abstractmethod
    def _process(self, time: Scalar) -> tuple[Scalar, Scalar, Sides, Sides, Sides]:
        """The horizon, alpha, and for each side its sign, gamma and beta."""

    def _laws(self, time: Scalar) -> Sequence[AbstractLaw]:
        horizon, alpha, sides, gamma, beta = self._process(time)
        # The vanishing Brownian term, half of it common, that breaks a tie inside an atom.
        tie_break = grain(beta) ** 2
        parts = zip(self._split(gamma * horizon), self._variances(horizon), (1, 1, 2), strict=True)
        return [Jumps(alpha, sides, rate, beta, var + n * tie_break) for rate, var, n in parts]

    def layer_means(self, layers: Layers, request: Request, evaluate: Evaluate) -> LayerMeans:
        found = evaluate(self, layers)
        time, probability = lax.stop_gradient((request.times, request.default_probability))
        mass = eqx.filter_vmap(lax.stop_gradient(self)._unresolved_mass)(time, probability).max()
        return dataclasses.replace(found, defect=jnp.maximum(found.defect, mass))

    def _unresolved_mass(self, time: Scalar, probability: Curves) -> Scalar:
        """Roughly how much probability rests on jumps too small to tell from the tie-break.

        That happens only where jumps are rarer than defaults and alpha is near 0.
        """
        horizon, alpha, sides, gamma, beta = self._process(time)
        rate, size = self._split(gamma * horizon)[2], 10 * grain(beta)
        larger = rate * beta**alpha * box_cox(alpha, -jnp.log(beta * size))
        quiet = jnp.exp(-larger.sum())
        below = (1 - quiet) * jnp.sum(larger * (sides < 0)) / larger.sum()
        smaller = rate.sum() * size**-alpha / jnp.maximum(-alpha, 1e-3)
        tied = (probability > 0.9 * below) & (probability < below + quiet)
        tied = tied & (self.diffusion**2 * horizon < (100 * size) ** 2)
        return jnp.max(tied * probability) * quiet * jnp.minimum(smaller, 1.0)


@final
class DampenedPowerLaw(AbstractDampenedModel):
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

    def _process(self, time: Scalar) -> tuple[Scalar, Scalar, Sides, Sides, Sides]:
        gamma, beta = (
            jnp.stack([self._value(f"{name}_up", name), self._value(f"{name}_down", name)])
            for name in ("gamma", "beta")
        )
        return horizon_at(time), self._value("alpha"), jnp.array([1.0, -1.0]), gamma, beta

    def special_cases(self) -> SpecialCases:
        if self.simpler or self.common != "both":
            return super().special_cases()
        # With very many jumps, alike on both sides, the laws are all but normal.
        near_normal = {"gamma": 900.0, "beta": 1.0}
        kinds = {name: name.split("_")[0] for name in self.parameters}
        values = {name: near_normal[kind] for name, kind in kinds.items() if kind in near_normal}
        return ((Gaussian(), lambda rho: {"rho": rho, **values}),)


@final
class Shifted(AbstractDampenedModel):
    """A steady rise less a process of downward jumps, with variance 1 at horizon 1.

    Two parameters, and one copula at every date. A small `a` means rare large jumps, and a
    large one approaches the Gaussian (Albrecher, Ladoucette and Schoutens 2007; Basaga 4.2).
    """

    rho: Scalar = correlation()
    a: Scalar = parameter(2.0, Domain(0.0, reach=(0.02, 1e7)), typical=(0.3, 8.0))
    diffusion: Scalar = _diffusion()
    diffusion_rho: Scalar | None = _diffusion_rho()

    def _process(self, time: Scalar) -> tuple[Scalar, Scalar, Sides, Sides, Sides]:
        alpha, a = self._value("alpha"), self.a[None]
        if dict(self.pinned)["alpha"] == 0:
            gamma, beta = a, jnp.sqrt(a)
        else:
            gamma, beta = a / math.sqrt(2 * math.pi), a ** (2 / 3) / 2
        return jnp.ones(()), alpha, jnp.array([-1.0]), gamma, beta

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

    def _laws(self, time: Scalar) -> Sequence[AbstractLaw]:
        alpha, horizon, size = self.alpha, jnp.ones(()), jnp.ones(())
        if self.gamma is not None:
            horizon = horizon_at(time)
            spread = gamma_function(1 + alpha) * jnp.sin(jnp.pi / 2 * alpha)
            size = self.gamma * horizon * jnp.pi / (2 * spread)
        up_and_down = jnp.ones(2)
        if self.common == "both":
            up_and_down = (1 + self._value("skew") * jnp.array([1.0, -1.0])) / 2

        def part(rate: Sides, variance: Scalar) -> AbstractLaw:
            scale = (size * rate.sum()) ** (1 / alpha)
            unit = UnitStable(alpha, (rate[0] - rate[1]) / rate.sum(), variance / scale**2)
            return Scaled(unit, scale, scale * unit.offset)

        return list(map(part, self._split(up_and_down), self._variances(horizon)))

    def special_cases(self) -> SpecialCases:
        cases = super().special_cases()
        if self.common != "both" or self.gamma is not None:
            return cases
        return (*cases, (Gaussian(), lambda rho: {"rho": rho, "alpha": 1.999}))
