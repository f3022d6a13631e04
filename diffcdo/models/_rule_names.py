"""Which recovery rule a model has, for outputs: a base correlation means nothing without it."""

from ._base import AbstractModel

FIXED = "fixed"


def recovery_rule(model: AbstractModel) -> str:
    """The rule's name; "own" where the model itself makes recoveries random."""
    return model.name.partition("+")[2] or ("own" if model.has_random_recovery else FIXED)


def recovery_words(model: AbstractModel) -> str:
    """Such as "fixed recovery"."""
    return f"{recovery_rule(model)} recovery"


def base_correlation_note(model: AbstractModel) -> list[str]:
    """A sentence on the rule of a base correlation, and none for other models."""
    if model.name.partition("+")[0] != "base-correlation":
        return []
    return [f"The base correlations are under {recovery_words(model)}."]


def quoting_rule(name: str) -> str:
    """The rule under which a history of the model with this name implies its correlations.

    A rule whose parameters are fitted each day would make the days incomparable.
    """
    inner, _, rule = name.partition("+")
    return rule if rule and (inner == "base-correlation" or rule == "three-point") else FIXED
