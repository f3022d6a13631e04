"""`jax.jit` for the library's own programs, which spends less time in the compiler."""

import contextlib
import functools
import gc
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from .devices import platform
from .internals import eval_context, is_constant, is_top_level, restore_fast_dispatch
from .progress import compiling
from .traces import stored_trace

Result = TypeVar("Result")

CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
_LEVEL = "xla_backend_optimization_level"
_CPU_OPTIONS = {
    # XLA stops at 256 bits. A processor with wider vectors runs a price a quarter faster.
    "xla_cpu_prefer_vector_width": 512,
    # Together these halve the time that a CPU program takes to compile, and most run as fast.
    "xla_cpu_use_fusion_emitters": False,
    _LEVEL: 1,
    "xla_cpu_parallel_codegen_split_count": min(CORES, 32),
    # Splitting each long sum into a tree of kernels adds a tenth to compiling, and no speed.
    "xla_disable_hlo_passes": "tree_reduction_rewriter",
}


class _State(threading.local):
    #: What the thread shows while a call of its own has to compile.
    notice: contextlib.ExitStack | None = None
    #: Within `compiled_together`: True on the first try, and the compilations in a rehearsal.
    trying: bool = False
    rehearsal: dict[Any, Future] | None = None


class _NotCompiled(BaseException):
    """Ends the first try of `compiled_together`."""


_state = _State()


def announced(
    what: str, jit: Any = jax.jit, **options: Any
) -> Callable[[Callable[..., Result]], Callable[..., Result]]:
    """`jit` with these `options` and JAX's own settings. A long wait names `what` is compiled."""

    def decorate(function: Callable[..., Result]) -> Callable[..., Result]:
        @functools.wraps(function)
        def traced(*args: Any, **kwargs: Any) -> Result:
            _open_notice(what, args)
            return function(*args, **kwargs)

        compiled = jit(traced, **options)
        return functools.wraps(function)(lambda *args, **kwargs: _call(compiled, args, kwargs))

    return decorate


def _open_notice(what: str, args: Any) -> None:
    """For a function being traced, as only a trace tells that a call has to compile."""
    if _state.notice is None and _state.rehearsal is None:
        _state.notice = contextlib.ExitStack()
        _state.notice.enter_context(compiling(what.format(*args)))
        _state.notice.enter_context(_no_collections())


def _call(compiled: Callable[..., Result], args: Any, kwargs: Any) -> Result:
    """Call it, and close the notice that its trace may have opened."""
    outer = _state.notice
    try:
        return compiled(*args, **kwargs)
    finally:
        if outer is None and _state.notice is not None:
            notice, _state.notice = _state.notice, None
            notice.close()


def program(
    what: str, static: str | Sequence[str] = (), *, hot: bool = False
) -> Callable[[Callable[..., Result]], Callable[..., Result]]:
    """Like `jax.jit` with these `static` argument names. A long wait names `what` is compiled.

    `what` may show an argument, as "{0.name}" does. The function must depend on its arguments
    alone, as the cache keeps its trace. Inside a JAX transformation it is only `announced`.
    A `hot` one keeps XLA's optimisation level: a quarter longer to compile, often faster to run.
    """

    def decorate(function: Callable[..., Result]) -> Callable[..., Result]:
        nested = announced(what, static_argnames=static)(function)

        @functools.wraps(function)
        def traced(*args: Any, **kwargs: Any) -> Result:
            if _state.trying:
                raise _NotCompiled
            _open_notice(what, args)
            return stored_trace(nested, args, kwargs)

        @functools.cache
        def jitted_for(_platform: str) -> Any:
            options = {k: v for k, v in compiler_options().items() if not (hot and k == _LEVEL)}
            return jax.jit(traced, static_argnames=static, compiler_options=options)

        @functools.wraps(function)
        def run(*args: Any, **kwargs: Any) -> Result:
            if not is_top_level():  # only the outermost program may have compiler options
                if not is_constant(args, kwargs):
                    return nested(*args, **kwargs)
                with eval_context():  # a constant under a caller's `jax.grad` or `jax.vmap`
                    return run(*args, **kwargs)
            outermost = jitted_for(platform())
            if _state.rehearsal is not None:
                trace = outermost.trace(*args, **kwargs)
                if trace.jaxpr not in _state.rehearsal:  # a repeat would hold a core, waiting
                    _state.rehearsal[trace.jaxpr] = _compilers().submit(trace.lower().compile)
                return jax.tree.map(_stand_in, trace.out_info)
            try:
                return _call(outermost, args, kwargs)
            except _NotCompiled:
                restore_fast_dispatch(outermost)
                raise

        return run

    return decorate


def compiled_together(what: str, work: Callable[[], Result]) -> Result:
    """The result of `work`, whose programs compile at the same time if they are new.

    At the first new one, `work` starts again as a rehearsal in which each program is sent to be
    compiled and returns ones. So it must change nothing, and neither warn nor raise on ones.
    """
    if CORES < 2 or _state.trying or _state.rehearsal is not None or not is_top_level():
        return work()
    try:
        _state.trying = True
        return work()
    except _NotCompiled:
        pass
    finally:
        _state.trying = False
    with compiling(what):
        _state.rehearsal = compilations = {}
        try:
            with _no_collections():
                work()
        finally:
            _state.rehearsal = None
        for compilation in compilations.values():
            compilation.result()
    return work()


def is_rehearsal() -> bool:
    """Whether programs are returning ones, so that their results must not be checked."""
    return _state.rehearsal is not None


@contextlib.contextmanager
def _no_collections() -> Iterator[None]:
    """Tracing makes millions of objects and few cycles. Looking for those slows it by a tenth."""
    if not gc.isenabled():
        yield
        return
    gc.disable()
    try:
        yield
    finally:
        gc.enable()


@functools.cache
def _compilers() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(CORES, "diffcdo-compiler")


def _stand_in(result: Any) -> jax.Array:
    ones = np.ones(result.shape, result.dtype)
    # The next program would compile twice if it were rehearsed on another type.
    return (
        jnp.full(ones.shape, ones.dtype.type(1).item())
        if result.weak_type
        else jax.device_put(ones)
    )


def compiler_options() -> dict[str, Any]:
    return _cpu_options() if platform() == "cpu" else {}


@functools.cache
def _cpu_options() -> dict[str, Any]:
    """Those of ours that this JAX knows, and that the user has not set in XLA_FLAGS."""
    flags = os.environ.get("XLA_FLAGS", "")
    options = {name: value for name, value in _CPU_OPTIONS.items() if name not in flags}
    if _are_known(options):
        return options
    return {name: value for name, value in options.items() if _are_known({name: value})}


def _are_known(options: dict[str, Any]) -> bool:
    try:
        jax.jit(lambda: None).lower().compile(options)
    except jax.errors.JaxRuntimeError:
        return False
    return True
