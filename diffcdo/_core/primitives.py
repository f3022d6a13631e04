"""JAX primitives of our own, for rules that `custom_jvp` and `custom_vjp` cannot express."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax.core import ShapedArray
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jaxtyping import Array

_exported = Primitive("stored_trace")
_exported.multiple_results = True
_exported.def_abstract_eval(lambda *_, exported: exported.out_avals)
mlir.register_lowering(
    _exported, mlir.lower_fun(lambda *a, exported: exported.call(*a), multiple_results=True)
)


def call_exported(exported: Any, *tracers: Any) -> list[Array]:
    """`exported.call` in an outermost `jit`, without committing its results to a device.

    Committed results would make the next program compile a second time.
    """
    return _exported.bind(*tracers, exported=exported)


def quicker_on_rows(
    name: str, plain: Callable[[Array], Array], quick: Callable[[Array], Array]
) -> Callable[[Array], Array]:
    """`plain`, computed by `quick` where no derivative is taken. Both keep their input's shape.

    JAX can drop a `jax.custom_jvp` rule inside a loop, and the derivative would then be 0.
    """
    primitive = Primitive(name)
    primitive.def_impl(quick)
    primitive.def_abstract_eval(lambda rows: rows)
    mlir.register_lowering(primitive, mlir.lower_fun(quick, multiple_results=False))
    ad.primitive_jvps[primitive] = lambda x, dx: jax.jvp(plain, tuple(x), tuple(dx))

    def batched(arrays: Any, axes: Any) -> tuple[Array, int]:
        return primitive.bind(jnp.moveaxis(arrays[0], axes[0], 0)), 0

    batching.primitive_batchers[primitive] = batched
    return primitive.bind


def linear_in_last(
    name: str,
    forward: Callable[..., Array],
    transposed: Callable[..., Array],
    shape: Callable[..., tuple[int, ...]],
) -> Callable[..., Array]:
    """`forward`, which is linear in its last array, with `transposed` for reverse mode.

    `jax.custom_vjp` would forbid forward mode. `transposed` takes the cotangent in place of the
    last array, `shape` gives the result's, and keywords are static.
    """
    primitive = Primitive(name)
    primitive.def_impl(forward)
    primitive.def_abstract_eval(lambda *a, **k: ShapedArray(shape(*a, **k), a[-1].dtype))
    mlir.register_lowering(primitive, mlir.lower_fun(forward, multiple_results=False))

    def jvp(primals: Any, tangents: Any, **static: Any) -> tuple[Array, Array]:
        *fixed, last = primals
        parts = []
        if type(tangents[-1]) is not ad.Zero:
            parts.append(primitive.bind(*fixed, tangents[-1], **static))
        if any(type(tangent) is not ad.Zero for tangent in tangents[:-1]):
            moves = tuple(map(ad.instantiate_zeros, tangents[:-1]))
            parts.append(jax.jvp(lambda *x: forward(*x, last, **static), tuple(fixed), moves)[1])
        return primitive.bind(*primals, **static), functools.reduce(jnp.add, parts)

    def transpose(cotangent: Any, *arrays: Any, **static: Any) -> list[Array | None]:
        pulled = transposed(*arrays[:-1], ad.instantiate_zeros(cotangent), **static)
        return [*[None] * (len(arrays) - 1), pulled]

    def batched(arrays: Any, axes: Any, **static: Any) -> tuple[Array, int]:
        return jax.vmap(functools.partial(forward, **static), tuple(axes))(*arrays), 0

    ad.primitive_jvps[primitive] = jvp
    ad.primitive_transposes[primitive] = transpose
    batching.primitive_batchers[primitive] = batched
    return primitive.bind
