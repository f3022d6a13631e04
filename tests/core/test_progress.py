"""What a wait shows, and where."""

import contextlib
import io
import sys
import threading
import types

import jax
import numpy as np
import pytest

import diffcdo as dc
from diffcdo._core import progress as module
from diffcdo._core.compiling import announced, program
from diffcdo._core.progress import compiling, progress


class Terminal(io.StringIO):
    def __init__(self):
        super().__init__()
        self.written = threading.Event()

    def isatty(self):
        return True

    def flush(self):
        self.written.set()


@pytest.fixture
def clock(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(module, "time", types.SimpleNamespace(monotonic=lambda: now[0]))
    monkeypatch.setattr(module, "_notice", module._Notice())
    return now


def wait(clock, *seconds):
    for i, each in enumerate(seconds):
        with compiling(f"part {i}"):
            clock[0] += each
            module._notice.refresh()  # as its timer does


def test_short_compilations_add_up_to_a_wait_that_is_then_erased(clock, monkeypatch):
    monkeypatch.setattr(sys, "stderr", screen := Terminal())
    wait(clock, 1.5)
    clock[0] += 10
    wait(clock, 1.5)
    assert not screen.getvalue()
    clock[0] += 10
    wait(clock, 1.5, 1.0)
    assert screen.getvalue() == f"\r\rCompiling part 1...\r{' ' * 19}\r"


def test_the_notice_comes_during_the_wait(monkeypatch):
    monkeypatch.setattr(sys, "stderr", screen := Terminal())
    monkeypatch.setattr(module, "_notice", module._Notice())
    monkeypatch.setattr(module, "_PATIENCE", 0.05)
    with compiling("the Greeks"):
        assert screen.written.wait(60) and "Compiling the Greeks" in screen.getvalue()


def test_a_pipe_gets_nothing(clock, capsys):
    with progress("Fitting", 3) as advance:
        wait(clock, 5)
        advance("nig")
    assert capsys.readouterr() == ("", "")


def test_a_bar_shows_the_notice_and_each_line(clock, monkeypatch):
    monkeypatch.setattr(sys, "stderr", screen := Terminal())
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setenv("COLUMNS", "120")
    with progress("Fitting", 3) as advance:
        wait(clock, 5)
        advance("[bold]nig\x07")
    assert "Compiling part 0" in screen.getvalue() and "[bold]nig\\x07\n" in screen.getvalue()


def test_a_notebook_gets_one_output_that_is_emptied(clock, monkeypatch):
    shown = []

    def display(content, **keywords):
        shown.append(content["text/plain"])
        return types.SimpleNamespace(update=display)

    shell = types.SimpleNamespace(kernel=None)
    monkeypatch.setitem(sys.modules, "IPython", types.SimpleNamespace(get_ipython=lambda: shell))
    monkeypatch.setitem(sys.modules, "IPython.display", types.SimpleNamespace(display=display))
    wait(clock, 3)
    assert shown == ["Compiling part 0...", ""]


@pytest.fixture
def notices(monkeypatch):
    """Each notice's subject as it opens, and None as it closes."""
    seen = []

    @contextlib.contextmanager
    def record(subject):
        seen.append(subject)
        try:
            yield
        finally:
            seen.append(None)

    monkeypatch.setattr("diffcdo._core.compiling.compiling", record)
    return seen


@pytest.mark.parametrize("outer", [announced, program])
@pytest.mark.parametrize("inner", [announced, program])
def test_one_notice_lasts_through_the_programs_within_a_program(outer, inner, notices):
    part = inner("a part")(lambda x: x + 1)

    @outer("the whole")
    def whole(x):
        result = part(x) * part(np.float64(2))
        assert notices == ["the whole"]
        return result

    assert [whole(1.0), whole(2.0)] == [6, 9]
    assert notices == ["the whole", None]


def test_a_program_is_announced_under_a_users_gradient(notices):
    assert jax.grad(program("the square")(lambda x: x * x))(3.0) == 6
    assert notices == ["the square", None]


@pytest.mark.slow
def test_a_first_grid_and_a_first_copula_measure_are_announced(notices):
    class Unseen(dc.models.Gaussian):  # a new type, so nothing is compiled for it yet
        pass

    tranches, rates = dc.Tranches([0], [0.1], 1.0), dc.DiscountCurve.flat(0.03)
    dc.grid(Unseen(), dc.Pool.flat(0.01), tranches, rates, over={"rho": [0.1, 0.2]})
    dc.models.kendall_tau(Unseen())
    assert {"the grid", "the copula"} <= set(notices)
