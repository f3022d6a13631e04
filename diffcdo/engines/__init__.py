"""Engines turn a model's scenarios into the pool's loss."""

from ._adjusted_binomial import AdjustedBinomial
from ._base import AbstractEngine
from ._binomial import Binomial
from ._fft import FFT
from ._large_pool import LargePool
from ._monte_carlo import MonteCarlo
from ._recursion import Recursion

__all__ = [
    "FFT",
    "AbstractEngine",
    "AdjustedBinomial",
    "Binomial",
    "LargePool",
    "MonteCarlo",
    "Recursion",
]
