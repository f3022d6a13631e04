"""Which engine prices a pool."""

import dataclasses

import numpy as np

from .._core.checks import concrete
from .._core.errors import InputError, unknown_name
from ..market import Pool
from ..models import AbstractModel, AbstractScenarioModel, BaseCorrelation
from ..models._recovery import Krekel
from ._adjusted_binomial import AdjustedBinomial
from ._base import AbstractEngine
from ._binomial import Binomial
from ._fft import FFT, exact_count
from ._large_pool import LargePool
from ._monte_carlo import MonteCarlo
from ._recursion import Recursion
from ._samplers import is_simulated

_ENGINES = (LargePool, Binomial, Recursion, FFT, AdjustedBinomial, MonteCarlo)
_EXACT_FASTEST_FIRST = (Binomial(), Recursion(), FFT())


def choose_engine(
    engine: AbstractEngine | str | None,
    model: AbstractModel,
    pool: Pool,
    strikes: np.ndarray | None = None,
) -> AbstractEngine:
    """The engine asked for, if it suits the pool; by default the fastest exact one.

    `strikes[amount, point]` are the ends of the layers that it will be asked about, if known.
    """
    if (simulation := as_simulation(engine, model)) is None:
        return _given_scenarios(named_engine(engine), model, pool, strikes)
    conditional = _given_scenarios(simulation.conditional, model, pool, strikes)
    return dataclasses.replace(simulation, conditional=conditional)


def as_simulation(engine: AbstractEngine | str | None, model: AbstractModel) -> MonteCarlo | None:
    """The simulation that prices `model`, if the engine or the model calls for one."""
    engine = named_engine(engine)
    if isinstance(engine, MonteCarlo):
        return engine
    return MonteCarlo(conditional=engine) if is_simulated(model) else None  # type: ignore[arg-type]


def _given_scenarios(
    engine: AbstractEngine | None, model: AbstractModel, pool: Pool, strikes: np.ndarray | None
) -> AbstractEngine:
    if engine is None:
        engine = next(e for e in _EXACT_FASTEST_FIRST if not _unfit(e, model, pool))
    if reason := _unfit(engine, model, pool):
        raise InputError(f"{reason} Leave out `engine`, or choose fft.")
    if isinstance(engine, FFT):
        return _planned(engine, model, pool, strikes)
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
        if isinstance(model, Krekel):
            return "The binomial engine needs one recovery in each scenario; krekel has several."
    if isinstance(engine, Recursion):
        need = "The recursion needs names that lose equal amounts"
        if not equal_losses:
            return f"{need}, and this pool's notionals or recoveries differ."
        if model.has_random_recovery:
            return f"{need}, and recovery is random under {model.name}."
    return None


def _planned(engine: FFT, model: AbstractModel, pool: Pool, strikes: np.ndarray | None) -> FFT:
    """The engine with a lattice that holds the pool's losses exactly, where there is one."""
    recovery, notional = concrete(pool.recovery), concrete(pool.notional)
    if recovery is None or notional is None:
        return engine
    points = engine.points
    if points is None and not model.has_random_recovery:
        curves = pool.size if model.differs_by_name else pool.curves()[1].shape[0]
        shares = np.broadcast_to(notional / (notional.mean() * pool.size), curves)
        amounts = np.stack([shares * (1 - recovery), shares * recovery])[..., None]
        strikes = _with_own_strikes(strikes, model, pool)
        rows = amounts if strikes is None else amounts[: len(strikes)]
        points = exact_count(rows, pool.size, strikes)
    return dataclasses.replace(engine, points=points, planned=True)


def _with_own_strikes(
    strikes: np.ndarray | None, model: AbstractModel, pool: Pool
) -> np.ndarray | None:
    """All the points at which the model reads the pool's law, if they are known."""
    if strikes is None or isinstance(model, AbstractScenarioModel):
        return strikes
    if not isinstance(model, BaseCorrelation) or (own := concrete(model.detach)) is None:
        return None
    lost, recovered = float(pool.realised_loss), float(pool.realised_recovery)
    own = np.outer([1, 0], (own - lost) / (1 - lost - recovered) + 1e-4)
    return np.hstack([strikes, own[: len(strikes)]])
