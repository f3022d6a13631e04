"""Any change to the library in memory changes its digest, or leaves it without one."""

import functools
import math
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import diffcdo as dc
from diffcdo._core import normal
from diffcdo._core.live_code import ForeignCode, LiveCode
from diffcdo.models._copulas import _factor, _gaussian
from diffcdo.products import _running


def digest():
    try:
        code = LiveCode((_running._price, dc.models.Gaussian))
    except ForeignCode:
        return None
    return code.text, code.parts


def mine(*arguments):
    return arguments


@pytest.mark.parametrize(
    ("owner", "name", "value"),
    [
        (_gaussian, "loadings", mine),
        (_gaussian, "loadings", functools.wraps(_factor.loadings)(lambda rho: rho)),
        (_gaussian, "loadings", jax.jit(mine)),
        (_gaussian, "loadings", functools.partial(mine, 1)),
        (_gaussian, "loadings", mock.Mock()),
        (_gaussian, "loadings", _factor.interior),
        (_gaussian, "normal_cdf", np.tanh),
        (_factor, "_PROBABILITY_FLOOR", 1e-3),
        (_factor.interior, "__code__", mine.__code__),
        (dc.models.Gaussian, "conditional", mine),
        (dc.models.Gaussian, "_smooth_paths", False),
        (_factor.AbstractFactorModel, "scenarios", mine),
        (normal, "jnp", np),
        (jnp, "sqrt", mine),
        (jnp, "sqrt", jax.jit(mine)),
        (jnp, "sqrt", jnp.cbrt),
        (jax.random, "fold_in", mine),
        (math, "sqrt", math.cbrt),
    ],
)
def test_a_change_shows_and_its_undoing_too(owner, name, value, monkeypatch):
    before = digest()
    with monkeypatch.context() as patch:
        patch.setattr(owner, name, value)
        assert digest() != before
    assert digest() == before is not None


def test_every_program_can_be_stored():
    """Or a later process would trace it again, and be slow for no reason that anyone sees."""
    from diffcdo import calibration, engines, products, risk, studies

    classes = [getattr(dc.models, name) for name in dc.models.__all__]
    layers = (calibration, engines, products, risk, studies)
    with mock.patch.dict("diffcdo.models._contract._catalogue._CONSTRUCTORS", clear=True):
        code = LiveCode(
            [classes, *([getattr(each, name) for name in each.__all__] for each in layers)]
        )
    assert {"diffcdo.engines._recursion", "diffcdo.risk._greeks._programs"} <= code.parts.keys()
