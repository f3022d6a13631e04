"""Engines turn a model's scenarios into the pool's loss."""

from ._base import AbstractEngine
from ._binomial import Binomial
from ._large_pool import LargePool
from ._recursion import Recursion

__all__ = ["AbstractEngine", "Binomial", "LargePool", "Recursion"]
