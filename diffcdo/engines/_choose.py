"""Which engine prices a pool."""

from .._core.errors import InputError, unknown_name
from ..market import Pool
from ..models import AbstractModel
from ._base import AbstractEngine
from ._binomial import Binomial
from ._large_pool import LargePool
from ._recursion import Recursion

_BY_NAME = {engine.name: engine for engine in (LargePool, Binomial, Recursion)}


def choose_engine(
    engine: AbstractEngine | str | None, model: AbstractModel, pool: Pool
) -> AbstractEngine:
    """The engine asked for, if it suits the pool; by default the fastest exact one."""
    equal_losses = pool.recovery.ndim == 0 and pool.notional.ndim == 0
    homogeneous = equal_losses and pool.curves()[1].shape[0] == 1 and not model.differs_by_name
    if engine is None:
        engine = Binomial() if homogeneous else Recursion()
    if isinstance(engine, str):
        if engine.lower() not in _BY_NAME:
            raise unknown_name("engine", engine, _BY_NAME)
        engine = _BY_NAME[engine.lower()]()
    if isinstance(engine, Binomial) and not homogeneous:
        raise InputError(
            "The binomial engine needs equal names, and this pool's differ. Leave out `engine`."
        )
    if isinstance(engine, Recursion) and not equal_losses:
        raise InputError(
            "The recursion needs names that lose equal amounts, and this pool's notionals or "
            "recoveries differ. Leave out `engine`."
        )
    return engine
