"""The named power-law models: which family, which parameters, and which values are pinned."""

import dataclasses
import inspect
from collections.abc import Callable, Mapping
from typing import Any

from ..._core.errors import unknown_name
from .._contract import register
from ._families import AbstractPresetModel, Common, DampenedPowerLaw, Shifted, Stable

_SPECIAL_CASES = {
    "dpl": ("cgmy", "dpl-one"),
    "cgmy": ("variance-gamma", "double-exponential", "symmetric"),
    "stable": ("fmls",),
    "cdpl": ("cdpl-one",),
    "cdpl-reverse": ("cdpl-one-reverse",),
}


def _preset(
    name: str,
    family: type[AbstractPresetModel],
    summary: str,
    defaults: Mapping[str, float],
    pinned: Mapping[str, float] | None = None,
    common: Common = "both",
) -> None:
    optional = ("gamma", "diffusion_rho") if family is Stable else ("diffusion_rho",)
    accepted: dict[str, Any] = {**defaults, "diffusion": 0.0, **dict.fromkeys(optional)}
    order = [field.name for field in dataclasses.fields(family) if field.name in accepted]
    structure = {
        "name": name,
        "pinned": tuple((pinned or {}).items()),
        "common": common,
        "optional": optional,
        "simpler": _SPECIAL_CASES.get(name, ()),
    }
    build: Callable[..., AbstractPresetModel] = family

    def construct(**parameters: Any) -> AbstractPresetModel:
        for given in parameters.keys() - accepted.keys():
            raise unknown_name(f"{name} parameter", given, order)
        values = accepted | {key: value for key, value in parameters.items() if value is not None}
        return build(**values, **structure)

    keyword = inspect.Parameter.KEYWORD_ONLY
    signature = inspect.Signature(
        [inspect.Parameter(p, keyword, default=accepted[p]) for p in order]
    )
    vars(construct).update(__signature__=signature)
    construct.__name__ = construct.__qualname__ = name.replace("-", "_")
    construct.__doc__ = f"{summary}\n\n{inspect.getdoc(family)}"
    register(construct, name)


_BETAS = {"beta_up": 1.2, "beta_down": 1.0}
_GAMMAS = {"gamma_up": 0.15, "gamma_down": 0.2}

_preset(
    "shifted-gamma",
    Shifted,
    "A split of sqrt(a) t less a gamma process with shape a t and rate sqrt(a).",
    {"rho": 0.3, "a": 2.0},
    {"alpha": 0.0},
)
_preset(
    "shifted-ig",
    Shifted,
    "A split of a^(2/3) t less the inverse Gaussian process IG(a t, a^(1/3)).",
    {"rho": 0.3, "a": 2.0},
    {"alpha": 0.5},
)
_preset(
    "dpl",
    DampenedPowerLaw,
    "A split of the dampened power law, with its own gamma and beta on each side.",
    {"rho": 0.4, "alpha": 0.7, **_GAMMAS, **_BETAS},
)
_preset(
    "dpl-one",
    DampenedPowerLaw,
    "A split of the dampened power law at alpha = 1.",
    {"rho": 0.4, **_GAMMAS, **_BETAS},
    {"alpha": 1.0},
)
_preset(
    "cgmy",
    DampenedPowerLaw,
    "A split of the CGMY process: the dampened power law with one gamma.",
    {"rho": 0.4, "alpha": 0.6, "gamma": 0.25, **_BETAS},
)
_preset(
    "variance-gamma",
    DampenedPowerLaw,
    "A split of the variance gamma process: CGMY at alpha = 0.",
    {"rho": 0.4, "gamma": 0.4, **_BETAS},
    {"alpha": 0.0},
)
_preset(
    "double-exponential",
    DampenedPowerLaw,
    "A split of Poisson jumps with exponential sizes: CGMY at alpha = -1.",
    {"rho": 0.4, "gamma": 0.8, **_BETAS},
    {"alpha": -1.0},
)
_preset(
    "symmetric",
    DampenedPowerLaw,
    "A split of the symmetric dampened power law: CGMY with one beta.",
    {"rho": 0.4, "alpha": 1.3, "gamma": 0.25, "beta": 1.0},
)
_preset(
    "stable",
    Stable,
    "rho^(1/alpha) Y + (1 - rho)^(1/alpha) e, with stable laws of this skew.",
    {"rho": 0.3, "alpha": 1.7, "skew": -0.3},
)
_preset(
    "fmls",
    Stable,
    "Finite moment log stable: the stable model with downward jumps only.",
    {"rho": 0.3, "alpha": 1.6},
    {"skew": -1.0},
)

_SEPARATED: dict[str, tuple[Common, str]] = {
    "": ("up", "upward jumps, gamma (1 - rho), are common; downward ones, gamma rho, are own."),
    "-reverse": ("down", "downward jumps, gamma rho, are common; upward, gamma (1 - rho), own."),
}
for _suffix, (_common, _split) in _SEPARATED.items():
    _preset(
        f"cdpl{_suffix}",
        DampenedPowerLaw,
        f"Separated jumps: {_split}",
        {"rho": 0.4, "alpha": 0.8, "gamma": 0.2, "beta_up": 0.8, "beta_down": 1.3},
        common=_common,
    )
    _preset(
        f"cdpl-one{_suffix}",
        DampenedPowerLaw,
        f"Separated jumps at alpha = 1: {_split}",
        {"rho": 0.3, "gamma": 0.3, "beta_up": 1.0, "beta_down": 1.5},
        {"alpha": 1.0},
        _common,
    )
    _preset(
        f"cdpl-stable{_suffix}",
        Stable,
        f"Separated stable jumps: {_split}",
        {"rho": 0.1, "alpha": 1.7},
        common=_common,
    )
