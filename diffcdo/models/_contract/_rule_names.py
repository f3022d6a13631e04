"""Which recovery rule a model has, for outputs: a base correlation means nothing without it."""

from typing import Any

import numpy as np

from ._base import AbstractModel

FIXED = "fixed"


def rule_name(model: AbstractModel) -> str:
    """The rule's name; "own" where the model itself makes recoveries random."""
    is_own = model.has_random_recovery and model.recovery_rule is None
    return "own" if is_own else model.recovery_model


def rule_keys(model: AbstractModel) -> dict[str, Any]:
    """The rule's JSON entries. Values that a fit can move are with the parameters instead."""
    options = {} if model.recovery_rule is None else model.recovery_rule.options
    settings = {name: np.asarray(value).tolist() for name, value in options.items()}
    return {"recovery_model": rule_name(model), "recovery_settings": settings}


def recovery_words(model: AbstractModel) -> str:
    """The rule in words, such as "fixed recovery", with any values of its own in brackets."""
    words = f"{rule_name(model)} recovery"
    if (rule := model.recovery_rule) is None:
        return words
    values = (
        f"{name}={','.join(f'{x:.6g}' for x in np.ravel(getattr(rule, name)))}"
        for name in sorted(rule.own_names)
    )
    return f"{words} ({'; '.join(values)})"


def rule_note(model: AbstractModel) -> list[str]:
    """A sentence on the rule of a base correlation, or of any model whose rule has settings."""
    if model.by_strike:
        return [f"The base correlations are under {recovery_words(model)}."]
    has_settings = model.recovery_rule is not None and bool(model.recovery_rule.options)
    return [f"The model has {recovery_words(model)}."] * has_settings
