"""An index's base correlations, carried over to a bespoke pool."""

from typing import Literal, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from .._core.checks import concrete, require_type
from .._core.compiling import program
from .._core.errors import InputError, NoSolutionError, unknown_name
from .._core.settings import DEFAULT_SETTINGS, Settings
from ..engines import AbstractEngine, choose_engine
from ..market import Pool
from ..models import AbstractModel, BaseCorrelation, Gaussian, Layers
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
    settings: Settings = DEFAULT_SETTINGS,
) -> BaseCorrelation:
    """The base correlations of the pool `bespoke`, from `model`, those of the pool `index`.

    Each correlation moves to the bespoke strike that has the same "ratio" to the pool's expected
    loss as its index strike, or whose equity tranche holds the same "share" of that loss. Both
    pools hold hazards. The strikes are those of the maturity nearest five years; other
    maturities' correlations are interpolated onto them. The recovery rule stays.
    Has first derivatives in all three.
    """
    require_type(model, AbstractModel, "model", "diffcdo.models.BaseCorrelation()")
    if not model.by_strike:
        raise InputError(
            f"{model.name} has no base correlations to map. Price the bespoke pool with it as it "
            "is, or give a diffcdo.models.BaseCorrelation."
        )
    for name, pool in (("index", index), ("bespoke", bespoke)):
        require_type(pool, Pool, name, "diffcdo.Pool.flat(hazard=0.015)")
    if rule not in _RULES:
        raise unknown_name("mapping rule", rule, _RULES)
    engines = tuple(choose_engine(None, model, pool, None, settings) for pool in (index, bespoke))
    pools = index.unlabelled(), bespoke.unlabelled()
    rho, detach = _mapped(model, pools, engines, rule, settings)
    if (known := concrete(detach)) is not None and not np.isfinite(known).all():
        raise NoSolutionError("A pool has no expected loss, so no strike maps. Check its hazards.")
    return cast(BaseCorrelation, model).replace(rho=rho, detach=detach)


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

    def shares(side: int, rho: Array, time: Array, points: Array) -> Array:
        request = make_request(Gaussian(), pools[side], time[None], None, settings)
        layers = Layers(jnp.zeros_like(points)[None], points[None])
        means = (
            engines[side].layer_means(model.copula.replace(rho=rho), layers, request).means[0, :, 0]
        )
        return means / (request.default_probability[0] @ request.exposure)

    def same_share(knot: tuple[Array, Array, Array]) -> Array:
        rho, time, strike = knot
        target = shares(0, rho, time, strike[None])[0]

        def narrow(bracket: Array, _: None) -> tuple[Array, Array]:
            points = bracket[0] + (bracket[1] - bracket[0]) * np.linspace(0, 1, _CUTS + 1)
            found = shares(1, rho, time, points)
            cell = jnp.sum(found[1:-1] < target - 1e-13) + np.arange(2)
            (low, high), (first, last) = points[cell], found[cell]
            # Where the share no longer grows, the first strike that reaches it will do.
            rise = lax.stop_gradient(jnp.where(last - first > 1e-14, last - first, jnp.inf))
            part = lax.stop_gradient((target - first) / rise)
            part += (target - first - part * (last - first)) / rise
            return jnp.stack([low, high]), low + part * (high - low)

        whole = jnp.stack([0.0, lax.stop_gradient(model.greatest_loss(bespoke))])
        return lax.scan(narrow, whole, length=_ROUNDS)[1][-1]

    if rule == "share":
        knots = jnp.broadcast_arrays(surface, years[:, None], strikes[None, :])
        mapped = lax.map(same_share, tuple(each.ravel() for each in knots)).reshape(surface.shape)

    # Strikes beyond every loss no longer matter; they only have to stay in order below 1.
    gaps = 1e-12 * np.arange(1, strikes.size + 1)[None, :]
    mapped = jnp.minimum(bespoke.realised_loss + mapped * _live(bespoke), 1 - 1e-9)
    mapped = lax.cummax(mapped, axis=1) + gaps + 0 * (ratio + 1 / ratio)[:, None]
    reference = jnp.argmin(jnp.abs(years - _REFERENCE_YEARS))
    others = jax.vmap(jnp.interp, (None, 0, 0))(mapped[reference], mapped, surface)
    rho = jnp.where((np.arange(years.size) == reference)[:, None], surface, others)
    return rho if years.size > 1 else rho[0], mapped[reference]


def _live(pool: Pool) -> Float[Array, ""]:
    return 1 - pool.realised_loss - pool.realised_recovery
