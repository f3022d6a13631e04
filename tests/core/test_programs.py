import math
import subprocess
import sys

import jax
import pytest

from diffcdo._core import programs
from diffcdo._core.compiling import forget_programs, program


@pytest.fixture
def process(tmp_path, monkeypatch):
    """Sets how many of 100 maps are held, and how many clearing leaves; says if it was cleared."""
    maps, limit = tmp_path / "maps", tmp_path / "limit"
    limit.write_text("100\n")
    for name, value in {"_MAPS": maps, "_LIMIT": limit, "_left_by_clearing": 0}.items():
        monkeypatch.setattr(programs, name, value)

    def cleared(held, left):
        calls = []
        maps.write_text("map\n" * held)
        monkeypatch.setattr(programs, "_looked_at", -math.inf)
        monkeypatch.setattr(
            programs, "forget_programs", lambda: calls.append(maps.write_text("\n" * left))
        )
        programs.make_room()
        return bool(calls)

    return cleared


def test_programs_are_dropped_only_near_the_limit(process):
    assert [process(held, left=5) for held in (10, 69, 80, 10, 80)] == [0, 0, 1, 0, 1]


def test_maps_that_are_not_programs_do_not_clear_every_time(process):
    assert [process(held, left=80) for held in (82, 82, 96)] == [1, 0, 1]


def test_a_system_without_the_limit_is_left_alone(process):
    programs._LIMIT.unlink()
    assert not process(99, left=5)


def test_only_our_own_programs_are_dropped(compilations):
    ours, theirs = program("it")(lambda x: x + 1), jax.jit(lambda x: x + 2)
    assert (ours(1.0), theirs(1.0)) == (2, 3)
    forget_programs()
    compilations.clear()
    assert theirs(1.0) == 3 and not compilations
    assert ours(1.0) == 2 and len(compilations) == 1


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux has the limit")
def test_room_is_made_safely_in_the_middle_of_a_trace():
    script = """
import math, jax, diffcdo as dc
from diffcdo._core import programs
dc.enable_x64()
rest = dc.Pool.flat(0.015, size=3), dc.Tranches(0, 0.3, 1.0), dc.DiscountCurve.flat(0.03)
upfront = lambda rho: dc.price(dc.models.Gaussian(rho), *rest).upfront[0]
before = upfront(0.3)
held = programs._maps_held()
programs._CROWDED, programs._looked_at = 0, -math.inf
assert abs(jax.jit(upfront)(0.3) - before) < 1e-14
assert 0 < programs._left_by_clearing < held
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
