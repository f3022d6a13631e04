"""An index's base correlations, mapped to a bespoke pool (Baheti and Morgan 2007).

The correlation rho at index strike K moves to the bespoke strike K' at which, with losses L and L',

    "ratio" (at the money):            K' / E[L'] = K / E[L]
    "share" (tranche loss proportion): E[min(L', K')] / E[L'] = E[min(L, K)] / E[L], both at rho
"""

import dataclasses
from typing import Any, Literal, Self, cast, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from .._core.checks import concrete, require_type
from .._core.compiling import program
from .._core.errors import InputError, NoSolutionError, unknown_name
from .._core.settings import DEFAULT_SETTINGS, Settings
from ..engines import AbstractEngine, choose_engine, pool_of
from ..market import Pool
from ..models import AbstractModel, BaseCorrelation, Gaussian, LayerMeans, Layers, Request
from ._checks import nan_if_undefined
from ._pricer import make_request

_RULES = ("ratio", "share")
_REFERENCE_YEARS = 5.0
_CUTS, _ROUNDS = 32, 4  # a strike is bracketed to a millionth, then interpolated


def map_base_correlation(
    model: AbstractModel,
    index: Pool,
    bespoke: Pool,
    *,
    rule: Literal["ratio", "share"] = "share",
    moving: bool = False,
    settings: Settings = DEFAULT_SETTINGS,
) -> Any:
    """The base correlations of a bespoke pool, from those of an index.

    The strikes are those of the maturity nearest five years, and other maturities' correlations
    are interpolated onto them. The recovery rule stays. The result is differentiable in all three.

    Args:
        model: The index's `BaseCorrelation`.
        index: The index's pool, as hazards.
        bespoke: The bespoke pool, as hazards.
        rule: Each correlation moves to the bespoke strike that has the same "ratio" to the pool's
            expected loss as its index strike, or whose equity tranche holds the same "share" of it.
        moving: Whether the result maps itself again to every pool that it prices. Greeks and
            stress tables then move the strikes with the bespoke names, while the index stays.
        settings: The resolution of the numerics.

    Returns:
        A `BaseCorrelation` at the bespoke strikes. With `moving`, a model with the same prices on
        `bespoke`, whose parameters are the index's correlations.
    """
    require_type(model, AbstractModel, "model", "diffcdo.models.BaseCorrelation()")
    if not model.by_strike:
        raise InputError(
            f"{model.name} has no base correlations to map. Price the bespoke pool with it as it "
            "is, or give the index's diffcdo.models.BaseCorrelation."
        )
    for name, pool in (("index", index), ("bespoke", bespoke)):
        require_type(pool, Pool, name, "diffcdo.Pool.flat(hazard=0.015)")
    if rule not in _RULES:
        raise unknown_name("mapping rule", rule, _RULES)
    quoted, pools = cast(BaseCorrelation, model), (index.unlabelled(), bespoke.unlabelled())
    engines = tuple(choose_engine(None, model, pool, None, settings) for pool in pools)
    rho, detach = _mapped(quoted, pools, engines, rule, settings)
    if (known := concrete(detach)) is not None and not np.isfinite(known).all():
        raise NoSolutionError("A pool has no expected loss, so no strike maps. Check its hazards.")
    rho = nan_if_undefined(nan_if_undefined(rho, model, index), model, bespoke)
    return _Moving(quoted, pools[0], rule) if moving else quoted.replace(rho=rho, detach=detach)


def _of_index(name: str) -> Any:
    return property(lambda moving: getattr(moving.model, name), doc="As for the index's model.")


@final
class _Moving(AbstractModel):
    """The base correlations `model` of the pool `index`, mapped to whichever pool is priced."""

    model: BaseCorrelation
    index: Pool
    rule: str = eqx.field(static=True)

    name, axes, parameters = map(_of_index, ("name", "axes", "parameters"))  # type: ignore
    declarations, check = _of_index("declarations"), _of_index("check")  # type: ignore
    recovery_model, recovery_rule = map(_of_index, ("recovery_model", "recovery_rule"))  # type: ignore
    has_random_recovery = _of_index("has_random_recovery")  # type: ignore
    has_recovery_levels = _of_index("has_recovery_levels")
    loss_levels, mean_level = map(_of_index, ("loss_levels", "mean_level"))  # type: ignore
    loss_parameters = _of_index("loss_parameters")  # type: ignore

    def _is_defined(self) -> Array:
        return self.model._is_defined()

    def replace(self, **parameters: Any) -> Self:
        return dataclasses.replace(self, model=self.model.replace(**parameters))

    def with_rule(self, rule: Any) -> Self:
        return dataclasses.replace(self, model=self.model.with_rule(rule))

    def layer_means(self, layers: Layers, request: Request, evaluate: Any) -> LayerMeans:
        pools, settings = (self.index, pool_of(request)), request.settings
        engines = tuple(choose_engine(None, self.model, pool, None, settings) for pool in pools)
        rho, detach = _mapped(self.model, pools, engines, self.rule, settings)
        return self.model.replace(rho=rho, detach=detach).layer_means(layers, request, evaluate)


@program("the mapping", static=("rule", "settings"))
def _mapped(
    model: BaseCorrelation,
    pools: tuple[Pool, Pool],
    engines: tuple[AbstractEngine, ...],
    rule: str,
    settings: Settings,
) -> tuple[Array, Array]:
    (index, bespoke), years, surface = pools, model.years.reshape(-1), model.surface
    strikes = jnp.maximum(model.detach.reshape(-1) - index.realised_loss, 0) / _live(index)
    requests = [make_request(Gaussian(), pool, years, None, settings) for pool in pools]
    expected = [request.default_probability @ request.exposure for request in requests]
    ratio = expected[1] / expected[0]
    mapped = strikes[None, :] * ratio[:, None]

    def same_share(knot: tuple[Array, Array, Array]) -> Array:
        rho, time, strike = knot
        copula = model.copula.replace(rho=rho)
        on_date = [make_request(Gaussian(), pool, time[None], None, settings) for pool in pools]
        target = _shares(engines[0], copula, on_date[0], strike[None])[0]
        engine, frozen, request, wanted, most = lax.stop_gradient(
            (engines[1], copula, on_date[1], target, model.greatest_loss(bespoke))
        )

        def narrow(_: int, bracket: Array) -> Array:
            points = bracket[0] + (bracket[1] - bracket[0]) * np.linspace(0, 1, _CUTS + 1)
            found = _shares(engine, frozen, request, points)
            return points[jnp.sum(found[1:-1] < wanted - 1e-13) + np.arange(2)]

        ends = lax.fori_loop(0, _ROUNDS, narrow, jnp.stack([0.0, most]))
        # The share is linear in the strike between the pool's possible losses, so interpolating
        # in the last bracket gives the root its derivatives of every order.
        first, last = _shares(engines[1], copula, on_date[1], ends)
        # Where the share no longer grows, the first strike that reaches it will do.
        grows = last - first > 1e-14
        part = jnp.where(grows, (target - first) / jnp.where(grows, last - first, 1.0), 0.0)
        return ends[0] + part * (ends[1] - ends[0])

    if rule == "share":
        knots = jnp.broadcast_arrays(surface, years[:, None], strikes[None, :])
        mapped = lax.map(same_share, tuple(each.ravel() for each in knots)).reshape(surface.shape)

    # Strikes beyond every loss no longer matter; they only have to stay in order below 1.
    # The term 0 * (ratio + 1 / ratio) is NaN if either pool has no expected loss.
    gaps = 1e-12 * np.arange(1, strikes.size + 1)[None, :]
    mapped = jnp.minimum(bespoke.realised_loss + mapped * _live(bespoke), 1 - 1e-9)
    mapped = lax.cummax(mapped, axis=1) + gaps + 0 * (ratio + 1 / ratio)[:, None]
    reference = jnp.argmin(jnp.abs(years - _REFERENCE_YEARS))
    others = jax.vmap(jnp.interp, (None, 0, 0))(mapped[reference], mapped, surface)
    rho = jnp.where((np.arange(years.size) == reference)[:, None], surface, others)
    return rho if years.size > 1 else rho[0], mapped[reference]


def _shares(engine: AbstractEngine, copula: Any, request: Request, strikes: Array) -> Array:
    """The share of the pool's expected loss in the equity tranche up to each strike."""
    layers = Layers(jnp.zeros_like(strikes)[None], strikes[None])
    means = engine.layer_means(copula, layers, request).means[0, :, 0]
    return means / (request.default_probability[0] @ request.exposure)


def _live(pool: Pool) -> Float[Array, ""]:
    return 1 - pool.realised_loss - pool.realised_recovery
