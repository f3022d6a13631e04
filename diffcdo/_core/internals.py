"""Every use of a part of JAX or Equinox that may change without notice."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from equinox.internal import unvmap_any as unvmap_any  # keeps a branch a branch under vmap
from jax._src.core import trace_state_clean
from jax.core import ShapedArray, Tracer, eval_jaxpr
from jax.core import eval_context as eval_context  # runs a program now, inside a caller's trace
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jaxtyping import Array


def is_traced(value: Any) -> bool:
    return isinstance(value, Tracer)


def is_top_level() -> bool:
    """Whether no JAX transformation is under way."""
    return trace_state_clean()


def is_staging() -> bool:
    """Whether operations are being recorded, as under `jit`, and not carried out."""
    return not is_top_level() and is_traced(jax.device_put(0))


def is_constant(*trees: Any) -> bool:
    """Whether all their numbers are known, and work on them would be carried out now."""
    return is_top_level() or not (any(map(is_traced, jax.tree.leaves(trees))) or is_staging())


def has_value(value: Any) -> bool:
    """Whether Python can branch on it: so it can under `jax.grad`, but not `jit` or `vmap`."""
    return not is_traced(value) or value.to_concrete_value() is not None


def closure_as_data(function: Callable[[Array], Array], example: Array) -> Callable[[Array], Array]:
    """`function` as a PyTree whose leaves are the arrays that it closes over.

    Equinox's `filter_closure_convert` refuses a call inside a mesh that it was not made in.
    """
    traced = jax.make_jaxpr(function)(example)
    jaxpr = traced.jaxpr
    return jax.tree_util.Partial(lambda held, x: eval_jaxpr(jaxpr, held, x)[0], traced.consts)


def store_compilations_in(store: Any) -> None:
    """Have JAX `get` and `put` compiled programs there, or with None as it is configured.

    JAX decides once whether it has a cache, at its first compilation, and has no public way to
    take another store. Should these names go, its own store takes over in the same folder.
    """
    from jax._src import compilation_cache as private
    from jax.experimental.compilation_cache import compilation_cache

    compilation_cache.reset_cache()
    if store is not None and hasattr(private, "_cache") and hasattr(private, "_cache_initialized"):
        private._cache, private._cache_initialized = store, True


def on_device(array: np.ndarray) -> Array:
    """`jax.device_put` of known numbers, also inside a trace, in a tenth of its time on a CPU."""
    if jax.config.jax_default_device is None and (put := _quick_put()):  # type: ignore[attr-defined]
        return put(array)
    with jax.ensure_compile_time_eval():
        return jax.device_put(array)


@functools.cache
def _quick_put() -> Callable[[np.ndarray], Array] | None:
    device = jax.local_devices()[0]
    make = getattr(jax.sharding, "make_single_device_sharding", None)  # newer JAX's name
    sharding = (make or jax.sharding.SingleDeviceSharding)(device)
    try:
        from jax._src.interpreters.pxla import batched_device_put

        kind = functools.lru_cache(maxsize=256)(ShapedArray)

        def put(x: np.ndarray) -> Array:
            return batched_device_put(kind(x.shape, x.dtype), sharding, [x], [device], False)

        put(np.zeros(1, np.int32))
    except (ImportError, TypeError):
        return None
    return put if device.platform == "cpu" else None


def restore_fast_dispatch(jitted: Any) -> None:
    """Once a trace has raised, `jit` takes a slow path for those arguments. This undoes that."""
    getattr(jitted, "_clear_cache", lambda: None)()


_exported = Primitive("stored_trace")
_exported.multiple_results = True
_exported.def_abstract_eval(lambda *_, exported: exported.out_avals)
mlir.register_lowering(
    _exported, mlir.lower_fun(lambda *a, exported: exported.call(*a), multiple_results=True)
)


def call_exported(exported: Any, *tracers: Any) -> list[Array]:
    """`exported.call` in an outermost `jit`, whose results are then not tied to their device.

    Tied ones would make the next program compile a second time.
    """
    return _exported.bind(*tracers, exported=exported)


def quicker_on_rows(
    name: str, plain: Callable[[Array], Array], quick: Callable[[Array], Array]
) -> Callable[[Array], Array]:
    """`plain`, computed by `quick` wherever no derivative is taken. Both map each row to its like.

    JAX can drop a `jax.custom_jvp` rule inside a loop, and `quick` would then give a slope of 0.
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
