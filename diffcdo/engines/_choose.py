"""Which engine prices a pool."""

import dataclasses

import numpy as np

from .._core.errors import InputError, unknown_name
from .._core.settings import DEFAULT_SETTINGS, Settings
from ..market import Pool
from ..models import AbstractModel
from ._adjusted_binomial import AdjustedBinomial
from ._base import AbstractEngine
from ._binomial import Binomial
from ._fft import FFT
from ._large_pool import LargePool
from ._monte_carlo import MonteCarlo
from ._recursion import Recursion

_ENGINES = (LargePool, Binomial, Recursion, FFT, AdjustedBinomial, MonteCarlo)
_EXACT_FASTEST_FIRST = (Binomial(), Recursion(), FFT())


def choose_engine(
    engine: AbstractEngine | str | None,
    model: AbstractModel,
    pool: Pool,
    strikes: np.ndarray | None = None,
    settings: Settings = DEFAULT_SETTINGS,
) -> AbstractEngine:
    """The engine asked for, if it suits the pool; by default the fastest exact one.

    `strikes[amount, point]` are the ends of the layers that it will be asked about, if known.
    """
    if (simulation := as_simulation(engine, model)) is None:
        return _suited(named_engine(engine), model, pool).plan(model, pool, strikes, settings)
    conditional = _suited(simulation.conditional, model, pool).plan(model, pool, strikes, settings)
    return dataclasses.replace(simulation, conditional=conditional)


def as_simulation(engine: AbstractEngine | str | None, model: AbstractModel) -> MonteCarlo | None:
    """The simulation that prices `model`, if the engine or the model calls for one."""
    engine = named_engine(engine)
    if isinstance(engine, MonteCarlo):
        return engine
    return MonteCarlo(conditional=engine) if model.simulated else None  # type: ignore[arg-type]


def _suited(engine: AbstractEngine | None, model: AbstractModel, pool: Pool) -> AbstractEngine:
    if engine is None:
        engine = next(e for e in _EXACT_FASTEST_FIRST if not _unfit(e, model, pool))
    if reason := _unfit(engine, model, pool):
        raise InputError(f"{reason} Leave out `engine`, or choose fft.")
    return engine


def named_engine(engine: AbstractEngine | str | None) -> AbstractEngine | None:
    if engine is None or isinstance(engine, AbstractEngine):
        return engine
    by_name = {kind.name: kind for kind in _ENGINES}
    key = str(engine).strip().lower().replace("_", "-")
    if key not in by_name:
        raise unknown_name("engine", engine, by_name)
    return by_name[key]()


def _unfit(engine: AbstractEngine, model: AbstractModel, pool: Pool) -> str | None:
    """Why the engine cannot price this pool under this model, if it cannot."""
    equal_losses = pool.recovery.ndim == 0 and pool.notional.ndim == 0
    if isinstance(engine, Binomial):
        if not equal_losses or pool.curves()[1].shape[0] > 1 or model.differs_by_name:
            return "The binomial engine needs equal names, and this pool's differ."
        if model.has_recovery_levels:
            need = "The binomial engine needs one recovery in each scenario"
            return f"{need}; {model.recovery_model} has several."
    if isinstance(engine, Recursion):
        need = "The recursion needs names that lose equal amounts"
        if not equal_losses:
            return f"{need}, and this pool's notionals or recoveries differ."
        if model.has_random_recovery:
            return f"{need}, and recovery is random under {model.name}."
    return None
