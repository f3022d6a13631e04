"""What every command shares: help, the cache folder, and how a run ends."""

import json
import os
import stat
import subprocess
import sys
import time

import numpy as np
import pytest

import diffcdo as dc
from diffcdo.cli._output import Output
from diffcdo.cli._parsing import parse_number, parse_pairs


def python(*arguments, **keywords):
    return subprocess.run([sys.executable, *arguments], text=True, timeout=120, **keywords)


@pytest.mark.slow
def test_help_and_check_load_nothing_heavy():
    program = """
import sys
from diffcdo.cli._main import command_names, main
assert not any(main([*name, "--help"]) for name in [[], *([n] for n in command_names())])
assert not {"jax", "numpy", "pandas"} & sys.modules.keys()
assert main(["check", "made-up-pool"]) == 0
assert not {"jax", "pandas", "scipy"} & sys.modules.keys()
assert main(["check", "itraxx-s3"]) == 0
assert not {"jax", "pandas"} & sys.modules.keys()
"""
    done = python("-c", program, capture_output=True)
    assert (done.returncode, done.stderr) == (0, "")
    assert "--tranches" in done.stdout


def test_a_closed_pipe_is_quiet():
    reader, writer = os.pipe()
    os.close(reader)
    done = python("-m", "diffcdo", "examples", stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (done.returncode, done.stderr) == (0, "")


@pytest.mark.slow
def test_a_run_fills_a_private_cache(tmp_path):
    environment = {key: value for key, value in os.environ.items() if not key.startswith("JAX_")}
    line = "price --model gaussian --hazard 1% --tranches 0-3 --maturity 1y --rate 0 --engine lhp"
    environment["XDG_CACHE_HOME"] = str(tmp_path)
    done = python("-m", "diffcdo", *line.split(), "--json", env=environment, capture_output=True)
    assert (done.returncode, done.stderr) == (0, "")
    assert json.loads(done.stdout)["tranches"][0]["upfront"] > 0
    assert stat.S_IMODE((tmp_path / "diffcdo").stat().st_mode) == 0o700
    assert any((tmp_path / "diffcdo").iterdir())


@pytest.mark.parametrize(
    ("error", "status"),
    [
        (KeyboardInterrupt(), 130),
        (dc.NoSolutionError("none"), 1),
        (KeyError(1), 1),
        (MemoryError(), 1),
    ],
)
def test_no_ending_is_a_traceback(run, monkeypatch, error, status):
    def fail(*arguments, **keywords):
        raise error

    monkeypatch.delenv("DIFFCDO_DEBUG")
    monkeypatch.setattr("diffcdo.io.read", fail)
    ran = run("check itraxx-s3")
    assert (ran.status, ran.out, len(ran.err.splitlines())) == (status, "", 1)


def test_an_interrupt_that_python_drops_still_stops_the_run(run, monkeypatch):
    class Interrupted:
        def __del__(self):
            raise KeyboardInterrupt

    def work(*arguments, **keywords):
        Interrupted()
        for _ in range(3000):
            time.sleep(0.01)

    monkeypatch.setattr("diffcdo.io.read", work)
    assert run("check itraxx-s3") == (130, "", "diffcdo: error: Interrupted.\n")


def test_json_is_strict():
    text = Output("", {"values": np.array([np.nan, np.inf, 1.5])}).text(True, ["look"])
    assert json.loads(text) == {"values": [None, None, 1.5], "warnings": ["look"]}


def test_numbers_and_pairs():
    assert {parse_number(text) for text in ("-2.47%", "-247bp", "-0.0247", "-2.47e-2")} == {-0.0247}
    assert parse_pairs(["a=1,2,b=3", "c = 4"], "--set") == {"a": "1,2", "b": "3", "c": "4"}
    assert parse_pairs(["a,b=3"], "--fix", bare=True) == {"a": "", "b": "3"}
