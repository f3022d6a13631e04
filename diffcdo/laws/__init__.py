"""Probability laws: characteristic function, density, cdf, quantile, moments and sampler."""

from ._base import AbstractLaw, Moments, tabulate_all
from ._combined import Scaled, Sum
from ._convolution import Convolution
from ._dampened import DampenedPowerLaw, Jumps, smoothing_width
from ._inversion import blur_width
from ._multivariate import MultivariateNTS
from ._nig import NIG
from ._normal import Normal
from ._positive import Gamma, PositiveStable
from ._special import box_cox, gamma_function, horner
from ._stable import Stable, UnitStable
from ._student import StudentT
from ._tempered import NTS, InverseGaussian, TemperedStableClock
from ._truncated import STS

__all__ = [
    "NIG",
    "NTS",
    "STS",
    "AbstractLaw",
    "DampenedPowerLaw",
    "Gamma",
    "InverseGaussian",
    "Moments",
    "MultivariateNTS",
    "Normal",
    "PositiveStable",
    "Scaled",
    "Stable",
    "StudentT",
    "Sum",
    "TemperedStableClock",
    "tabulate_all",
]
