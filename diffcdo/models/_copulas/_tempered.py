"""The parameters of a standard normal tempered stable law, and their joint limit."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from .._contract import AbstractModel, Domain

STABILITY = Domain(0.0, 2.0)
TEMPERING = Domain(0.0, reach=(1e-3, 1e3))
SKEW = Domain(text="beta^2 < 2 theta / (2 - alpha)")


class AbstractTemperedStable(AbstractModel):
    """A model with `alpha`, `theta` and `beta`. Variance 1 needs beta^2 Var(clock) below 1."""

    def domain_given(self, name: str, known: Mapping[str, Any]) -> Domain:
        others = {"alpha", "theta", "beta"} - {name}
        if len(others) > 2 or not others <= known.keys():
            return super().domain_given(name, known)
        if name == "beta":
            limit = (2 * known["theta"] / (2 - known["alpha"])) ** 0.5
            return dataclasses.replace(SKEW, lower=-limit, upper=limit)
        squared = known["beta"] ** 2
        # With one beta for each name, the most skewed sets the limit.
        squared = squared.max() if getattr(squared, "ndim", 0) else squared
        if name == "theta":
            return dataclasses.replace(TEMPERING, lower=squared * (1 - known["alpha"] / 2))
        lowest = 2 - 2 * known["theta"] / (squared + 1e-100)
        return dataclasses.replace(STABILITY, lower=lowest * (lowest > 0))
