"""What compiling leaves alone, and programs that compile side by side."""

import gc
import threading

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from diffcdo._core import executor
from diffcdo._core.compiling import program


@pytest.fixture(autouse=True)
def two_cores(monkeypatch):
    monkeypatch.setattr(executor, "CORES", 2)


@pytest.mark.parametrize("start", [2.0, np.float64(2)], ids=["weak", "strong"])
def test_programs_compile_once_and_at_the_same_time(start, compilations):
    both = threading.Barrier(2, timeout=60)

    @program("the first")
    def first(x):
        both.wait()
        return x * x

    @program("the second")
    def second(x):
        both.wait()
        return x + 1

    for _ in range(2):
        assert executor.side_by_side([lambda: first(start), lambda: second(start)]) == [4, 3]
    names = [event["fun_name"] for event in compilations]
    assert (names.count("jit(first)"), names.count("jit(second)")) == (1, 1)


def test_tasks_stay_in_the_callers_thread_under_its_trace_or_its_settings():
    def threads(x=1.0):
        assert executor.side_by_side([threading.get_ident] * 2) == [threading.get_ident()] * 2
        return x

    jax.grad(threads)(1.0)
    with jax.debug_nans():
        threads()


def test_a_tasks_error_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        executor.side_by_side([lambda: 1, lambda: 1 / 0])


@pytest.mark.parametrize("collects", [False, True])
def test_the_garbage_collector_is_never_touched(collects):
    @program("a fault")
    def faulty(x):
        assert gc.isenabled() == collects
        raise KeyError

    (gc.enable if collects else gc.disable)()
    try:
        with pytest.raises(KeyError):
            faulty(jnp.ones(2))
        assert gc.isenabled() == collects
    finally:
        gc.enable()
