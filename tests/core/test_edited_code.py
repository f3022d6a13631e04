"""The cache never gives the result of other code. Each script is a new process, on a clone."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import diffcdo as dc

pytestmark = pytest.mark.slow
START = """
import functools, importlib, pathlib, jax, diffcdo as dc
from diffcdo.models._copulas import _factor, _gaussian
dc.enable_x64()
dc.enable_cache()
inputs = dc.Pool.flat(0.02), dc.Tranches(0, 0.03, 1.0), dc.DiscountCurve.flat(0.03)
def price(model=None):
    print(float(dc.price(model or _gaussian.Gaussian(0.4), *inputs).upfront[0]))
usual = _gaussian.loadings
halved = functools.wraps(usual)(lambda rho: usual(rho / 2))
"""
INPUTS = dc.Pool.flat(0.02), dc.Tranches(0, 0.03, 1.0), dc.DiscountCurve.flat(0.03)


def upfront(rho):
    return pytest.approx(float(dc.price(dc.models.Gaussian(rho), *INPUTS).upfront[0]), abs=1e-9)


@pytest.fixture
def script(tmp_path):
    ignored = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(dc.__file__).parent, tmp_path / "diffcdo", ignore=ignored)
    environment = os.environ | {"JAX_COMPILATION_CACHE_DIR": str(tmp_path / "cache")}

    def script(text):
        command = [sys.executable, "-c", START + text]
        printed = subprocess.check_output(command, env=environment, cwd=tmp_path, text=True)
        return list(map(float, printed.split()))

    return script


def test_a_replaced_function_neither_reads_nor_spoils_the_cache(script):
    # The inner programs that the experiment traced are still in JAX's memory when it is undone.
    undone = """
_gaussian.loadings = halved
jax.jit(lambda model: dc.price(model, *inputs))(_gaussian.Gaussian(0.4))
_gaussian.loadings = usual
price()
"""
    assert script("_gaussian.loadings = halved; price()") == [upfront(0.2)]
    assert script(undone) == [upfront(0.4)]
    assert script("_gaussian.loadings = halved; price()") == [upfront(0.2)]
    # A stored trace serves the untouched code, which is then not run at all.
    watched = """
import sys
sys.setprofile(lambda frame, *_: frame.f_code is usual.__code__ and print(-1))
price()
"""
    assert script(watched) == [upfront(0.4)]


def test_a_model_that_is_edited_and_reloaded(script):
    edit = """
price()
file = pathlib.Path(_gaussian.__file__)
file.write_text(file.read_text().replace("= loadings(rho)", "= loadings(rho / 2)"))
importlib.reload(_gaussian)
price()
"""
    assert script(edit) == [upfront(0.4), upfront(0.2)]
    assert script("price()") == [upfront(0.2)]
