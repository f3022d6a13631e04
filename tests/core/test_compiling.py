import gc

import jax.numpy as jnp
import numpy as np
import pytest

from diffcdo._core import compiling


@pytest.fixture(autouse=True)
def two_cores(monkeypatch):
    monkeypatch.setattr(compiling, "CORES", 2)


@pytest.mark.parametrize("start", [2.0, np.float64(2)], ids=["weak", "strong"])
def test_rehearsed_programs_compile_once_and_give_the_real_result(start, compilations):
    @compiling.program("the first")
    def first(x):
        return x * x

    @compiling.program("the second")
    def second(x):
        return x + 1

    assert compiling.compiled_together("both", lambda: second(first(start))) == 5
    names = [event["fun_name"] for event in compilations]
    assert (names.count("jit(first)"), names.count("jit(second)")) == (1, 1)


@pytest.mark.parametrize("together", [False, True])
@pytest.mark.parametrize("collects", [False, True])
def test_the_garbage_collector_is_left_as_it_was_even_by_an_error(together, collects):
    @compiling.program("a fault")
    def faulty(x):
        assert not gc.isenabled()
        raise KeyError

    def work():
        return faulty(jnp.ones(2))

    (gc.enable if collects else gc.disable)()
    try:
        with pytest.raises(KeyError):
            compiling.compiled_together("a fault", work) if together else work()
        assert gc.isenabled() == collects
    finally:
        gc.enable()


def test_a_program_that_is_called_twice_is_sent_to_the_compiler_once():
    twice = compiling.program("it")(lambda x: 3 * x)
    sent = []

    def work():
        result = twice(twice(np.ones(2)))
        sent.append(len(compiling._state.rehearsal or ()))
        return result

    assert compiling.compiled_together("it", work).tolist() == [9, 9]
    assert sent == [1, 0]
