"""Declared parameters: their domains, and the map from the real line into them."""

import dataclasses
import math
from typing import Any, cast

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float

from ..._core.checks import as_float

# A fit comes this close to the ends of a bounded domain, as a share of its width.
_MARGIN = 1e-6
# A fit's unknown is the logit of a position in [0, 1]. On a half-line, the log of the distance from
# the finite end is linear in that unknown, except within about this share of each end. A power law
# between two parameters is then a straight valley for the optimiser.
_EASED = 0.02
_EASED_LOGIT = math.log((1 - _EASED) / _EASED)


@dataclasses.dataclass(frozen=True)
class Domain:
    """The interval where a parameter is defined. `ends` says which ends belong to it.

    A fit covers a bounded domain up to a millionth of its width. On a half-line it covers
    distances from the finite end within `reach`, and on the whole line sizes up to `reach[1]`.

    Args:
        lower, upper: The ends, in the parameter's units. Either may be infinite.
        ends: Brackets that say which ends belong to it: "()", "[)", "(]" or "[]".
        reach: The least and greatest distance that a fit covers where an end is infinite.
        text: How to show it in messages, if not as an interval.
    """

    lower: Any = -math.inf
    upper: Any = math.inf
    ends: str = "()"
    reach: tuple[float, float] = (1e-4, 1e4)
    text: str | None = None

    def __str__(self) -> str:
        return self.text or f"{self.ends[0]}{self.lower:g}, {self.upper:g}{self.ends[1]}"

    def contains(self, value: Any) -> Bool[Any, "..."]:
        above = value >= self.lower if self.ends[0] == "[" else value > self.lower
        below = value <= self.upper if self.ends[1] == "]" else value < self.upper
        return above & below

    def at(self, position: Float[ArrayLike, "..."], xp: Any = jnp) -> Float[Array, "..."]:
        """The value at a position along the range that a fit covers.

        Args:
            position: From 0 at the lower end to 1 at the upper.
            xp: jax.numpy, or NumPy outside `jit`.

        Returns:
            The parameter's value.
        """
        position = cast(Array, xp.asarray(position))
        near, far = self.reach
        match _is_infinite(self.lower), _is_infinite(self.upper):
            case False, False:
                share = _MARGIN + (1 - 2 * _MARGIN) * position
                return self.lower + (self.upper - self.lower) * share
            case False, True:
                return self.lower + near * jnp.exp(math.log(far / near) * _straightened(position))
            case True, False:
                return self.upper - near * jnp.exp(
                    math.log(far / near) * _straightened(1 - position)
                )
            case _:
                return jnp.sinh(math.asinh(far) * (2 * position - 1))

    def position(self, value: Float[ArrayLike, "..."], xp: Any = jnp) -> Float[Array, "..."]:
        """The inverse of `at`, held within [0, 1]. `xp` is jax.numpy, or NumPy outside `jit`."""
        near, far = self.reach
        match _is_infinite(self.lower), _is_infinite(self.upper):
            case False, False:
                share = (value - self.lower) / (self.upper - self.lower)
                position = (share - _MARGIN) / (1 - 2 * _MARGIN)
            case False, True:
                distance = xp.maximum((value - self.lower) / near, 1)
                position = _curved(xp.log(distance) / math.log(far / near), xp)
            case True, False:
                distance = xp.maximum((self.upper - value) / near, 1)
                position = 1 - _curved(xp.log(distance) / math.log(far / near), xp)
            case _:
                position = (xp.arcsinh(value) / math.asinh(far) + 1) / 2
        return xp.clip(position, 0.0, 1.0)


def _straightened(position: Float[Array, "..."]) -> Float[Array, "..."]:
    """The logit of `position`, kept finite at the ends and rescaled to [0, 1]."""
    share = _EASED + (1 - 2 * _EASED) * position
    return (1 + jnp.log(share / (1 - share)) / _EASED_LOGIT) / 2


def _curved(share: Any, xp: Any) -> Any:
    """The inverse of `_straightened`."""
    return (1 / (1 + xp.exp(_EASED_LOGIT * (1 - 2 * share))) - _EASED) / (1 - 2 * _EASED)


def _is_infinite(bound: Any) -> bool:
    return not isinstance(bound, jax.Array) and math.isinf(bound)


UNIT = Domain(0.0, 1.0, "[]")
POSITIVE = Domain(0.0)


def _as_parameter(value: Any) -> Any:
    return None if value is None else as_float(value, "A model parameter")


def parameter(
    default: float | None,
    domain: Domain,
    *,
    typical: tuple[float, float] | None = None,
    held: bool = False,
    array: bool = False,
) -> Any:
    """Declare a model's field as a parameter.

    Args:
        default: Its value unless another is given. A field that is None is not a parameter.
        domain: Where it is defined.
        typical: The range across which fits start. Without one they start from the default.
        held: Whether a fit leaves it alone unless it is freed.
        array: Whether it may hold several numbers.

    Returns:
        A dataclass field, to assign in the body of the model's class.
    """
    metadata = {"domain": domain, "typical": typical, "held": held, "array": array}
    return eqx.field(default=default, converter=_as_parameter, metadata=metadata)


def correlation(default: float = 0.3, *, array: bool = False) -> Any:
    """Declare a correlation, from 0 to 1."""
    return parameter(default, UNIT, typical=(0.05, 0.75), array=array)
