"""What compiling leaves alone, and programs that compile side by side."""

import gc
import threading
import time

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
def test_programs_compile_once_on_two_threads_and_are_traced_in_turn(start, compilations):
    both, tracing = threading.Barrier(2, timeout=60), []

    def alone(x):
        tracing.append(x)
        time.sleep(0.1)
        assert len(tracing) == 1
        return tracing.pop()

    @program("the first")
    def first(x):
        return alone(x) * x

    @program("the second")
    def second(x):
        return alone(x) + 1

    def task(function):
        both.wait()
        return function(start)

    tasks = [lambda: task(first), lambda: task(second)]
    assert [executor.side_by_side(tasks) for _ in range(2)] == [[4, 3]] * 2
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
