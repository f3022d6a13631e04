"""With no GPU at hand: the programs export for CUDA, and never call back to the host."""

import jax
import numpy as np
import pytest

import diffcdo as dc
from diffcdo.calibration._fit._kernel import Kernel
from diffcdo.calibration._fit._problem import Problem
from diffcdo.products import PricingContext

pytestmark = pytest.mark.slow
POOL = dc.Pool.from_spreads([[0.01], [0.02], [0.03], [0.04], [0.05]], ["1Y"])
TRANCHES = dc.Tranches([0, 0.2], [0.2, 1], "1Y", date="2025-03-28")
RATES = dc.DiscountCurve.flat(0.03)


def assert_exports(function, *inputs):
    leaves, structure = jax.tree.flatten(inputs)
    flat = jax.jit(lambda *leaves: jax.tree.leaves(function(*structure.unflatten(leaves))))
    exported = jax.export.export(flat, platforms=["cuda"])(*leaves)
    assert exported.platforms == ("cuda",) and "callback" not in exported.mlir_module()


@pytest.mark.parametrize("name", ["nig", "base-correlation", "implied-copula", "first-passage"])
def test_prices(name):
    assert_exports(dc.price, dc.models.get(name)(), POOL, TRANCHES, RATES)


def test_greeks():
    assert_exports(lambda model: dc.greeks(model, POOL, TRANCHES, RATES), dc.models.Gaussian())


def test_the_fit_step():
    problem, free = Problem.build(dc.example("cdx-ig13")), ("rho", "alpha", "beta")
    kernel = Kernel.build(dc.models.NIG(), problem, free, PricingContext())
    assert_exports(Kernel.__call__, kernel, np.zeros(4))


def test_an_absent_device_is_named(run):
    status, _, err = run("models --device abacus")
    assert status == 2 and "--device abacus is not available; JAX has: cpu" in err
