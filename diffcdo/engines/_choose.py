"""Which engine prices a pool."""

import dataclasses
from typing import Any

import numpy as np

from .._core.errors import InputError, unknown_name
from .._core.settings import DEFAULT_SETTINGS, Settings
from ..market import Pool
from ..models import AbstractModel
from ._base import ENGINES, AbstractEngine
from ._binomial import Binomial
from ._fft import FFT
from ._monte_carlo import MonteCarlo
from ._recursion import Recursion

_EXACT_FASTEST_FIRST = (Binomial(), Recursion(), FFT())


def choose_engine(
    engine: AbstractEngine | str | None,
    model: AbstractModel,
    pool: Pool,
    strikes: np.ndarray | None = None,
    settings: Settings = DEFAULT_SETTINGS,
) -> AbstractEngine:
    """The engine asked for, if it suits the pool; by default the fastest exact one.

    `strikes[amount, point]` are the ends of the layers to be priced, if known.
    """
    if (simulation := as_simulation(engine, model)) is None:
        return _suited(named_engine(engine), model, pool).plan(model, pool, strikes, settings)
    conditional = _suited(simulation.conditional, model, pool).plan(model, pool, strikes, settings)
    return dataclasses.replace(simulation, conditional=conditional)


def as_simulation(engine: AbstractEngine | str | None, model: AbstractModel) -> MonteCarlo | None:
    """The simulation that prices `model`, if the engine or the model calls for one."""
    chosen = named_engine(engine)
    return simulating(chosen) if model.simulated or (chosen and chosen.simulates) else None


def simulating(engine: AbstractEngine | str | None) -> MonteCarlo:
    """`engine` if it simulates; otherwise a `MonteCarlo` with it as the conditional engine."""
    chosen: Any = named_engine(engine)
    return chosen if chosen and chosen.simulates else MonteCarlo(conditional=chosen)


def _suited(engine: AbstractEngine | None, model: AbstractModel, pool: Pool) -> AbstractEngine:
    if engine is None:
        engine = next(e for e in _EXACT_FASTEST_FIRST if not e.unfit(model, pool))
    if reason := engine.unfit(model, pool):
        raise InputError(f"{reason} Leave out `engine`, or choose fft.")
    return engine


def named_engine(engine: AbstractEngine | str | None) -> AbstractEngine | None:
    if engine is None or isinstance(engine, AbstractEngine):
        return engine
    key = str(engine).strip().lower().replace("_", "-")
    if key not in ENGINES:
        raise unknown_name("engine", engine, ENGINES)
    return ENGINES[key]()
