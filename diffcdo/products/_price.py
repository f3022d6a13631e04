"""Pricing tranches: checks outside `jit`, one compiled kernel inside."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .._core.checks import concrete, require_type, require_x64
from .._core.errors import NoSolutionError, warn
from .._core.programs import make_room
from .._core.settings import DEFAULT_SETTINGS, Settings
from .._core.tables import tranche_labels
from ..engines import AbstractEngine
from ..market import DiscountCurve, Pool
from ..models import AbstractModel
from ._arbitrage import seniority_doubts
from ._pricer import Pricer
from ._tranches import Tranches
from ._valuation import FIGURES, Uncertainty, Valuation

MEAN_TOLERANCE = 1e-5
_DECREASE_TOLERANCE = 1e-5

run_pricer = jax.jit(Pricer.__call__)


def price(
    model: AbstractModel,
    pool: Pool,
    tranches: Tranches,
    rates: DiscountCurve,
    *,
    engine: AbstractEngine | str | None = None,
    settings: Settings = DEFAULT_SETTINGS,
) -> Valuation:
    """Price all tranches at all dates in one pass. Works under `jit`, `grad` and `vmap`.

    A pool of quoted spreads is bootstrapped first, under the tranches' date and convention.
    `engine` defaults to the fastest exact one for the pool.
    """
    pool = prepare(model, pool, tranches, rates)
    pricer = Pricer.plan(model, pool, tranches, engine=engine, settings=settings)
    value = run_pricer(pricer, model, pool.unlabelled(), rates)
    for message in doubts(value, model):
        warn(message)
    return value


def numerical_error(
    model: AbstractModel,
    pool: Pool,
    tranches: Tranches,
    rates: DiscountCurve,
    *,
    engine: AbstractEngine | str | None = None,
    settings: Settings = DEFAULT_SETTINGS,
) -> Uncertainty:
    """How far each figure of `price` moves when the resolution is doubled."""
    finer = dataclasses.replace(settings, resolution=2 * settings.resolution)
    coarse, fine = (
        price(model, pool, tranches, rates, engine=engine, settings=choice)
        for choice in (settings, finer)
    )
    errors = {name: jnp.abs(getattr(coarse, name) - getattr(fine, name)) for name in FIGURES}
    method = "Numerical error: the change at twice the resolution"
    return Uncertainty(**errors, attach=fine.attach, detach=fine.detach, method=method)


def prepare(model: AbstractModel, pool: Pool, tranches: Tranches, rates: DiscountCurve) -> Pool:
    """Check the four inputs of a price, and return the pool as hazards."""
    require_x64()
    make_room()
    require_type(model, AbstractModel, "model", "diffcdo.models.Gaussian(rho=0.3)")
    require_type(pool, Pool, "pool", "diffcdo.Pool.flat(hazard=0.015)")
    require_type(tranches, Tranches, "tranches", "diffcdo.Tranches(0, 0.03, maturity=5)")
    require_type(rates, DiscountCurve, "rates", "diffcdo.DiscountCurve.flat(0.03)")
    model.check()
    return pool.bootstrap(rates, date=tranches.date, convention=tranches.convention)


def doubts(value: Valuation, model: AbstractModel) -> list[str]:
    """What a user should know about a concrete valuation. One that is not finite raises."""
    fields = (value.upfront, value.mean_error, value.loss_decrease, value.outstanding)
    known: list[Any] = [concrete(field) for field in fields]
    if any(field is None for field in known):
        return []
    upfront, mean_error, decrease, outstanding = known
    if not np.isfinite(upfront).all():
        raise NoSolutionError(
            f"{model} gives no finite price on this pool. Check the inputs for NaN, and move the "
            "parameters away from the edge of their domain."
        )
    messages = []
    if mean_error > MEAN_TOLERANCE:
        messages.append(
            f"The numerics of {model} miss the pool's expected loss by {mean_error:.1e}, so prices "
            "may be off by several times that. Raise the resolution, or move the parameters away "
            "from the edge of their domain."
        )
    if decrease > _DECREASE_TOLERANCE:
        messages.append(
            f"Under {model} a tranche's expected loss falls by {100 * decrease:.3g}% from one date "
            "to the next, which is an arbitrage: the model is a different copula at each date."
        )
    if not outstanding.all():
        labels = np.array(tranche_labels(value.attach, value.detach))[outstanding == 0]
        messages.append(f"Past defaults have used up {', '.join(labels)}: all figures there are 0.")
    return messages + seniority_doubts(value)
