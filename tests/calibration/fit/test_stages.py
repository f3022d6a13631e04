"""A fit's Jacobian, and what a further model has to compile."""

import jax
import numpy as np
import pytest

import diffcdo as dc
from diffcdo.calibration import Kernel, Problem
from diffcdo.calibration._fit import _kernel, choose_free
from diffcdo.products import PricingContext
from tests.calibration.markets import MARKET, changed

pytestmark = pytest.mark.slow


def kernel_and_start(name, market):
    model, free = choose_free(dc.models.get(name)(), (), ())
    problem = Problem.build(market)
    kernel = Kernel.build(model, problem, free, PricingContext())
    return kernel, kernel.unknowns(model.parameters, problem.index_spreads)


@pytest.mark.parametrize("name", ["gaussian", "shifted-ig"])
def test_the_jacobian_with_a_blank_index_spread_is_that_of_differences(name):
    kernel, start = kernel_and_start(name, changed(MARKET, index_spread=[None] * 5))
    moves = [kernel(start + h).legs - kernel(start - h).legs for h in 1e-5 * np.eye(start.size)]
    np.testing.assert_allclose(kernel(start).leg_jacobian, np.stack(moves, -1) / 2e-5, atol=2e-7)


@pytest.mark.parametrize("name", ["gaussian", "shifted-ig"])
def test_a_step_gives_what_one_program_gives(name):
    kernel, start = kernel_and_start(name, MARKET)
    whole = jax.jit(lambda x: _kernel._point(kernel, x))(start)
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, atol=1e-13), kernel(start), whole)


def test_a_further_preset_compiles_only_the_step_to_its_family(compilations):
    market = changed(MARKET, index_spread=[None] * 5)
    (first, start), (second, _) = (
        kernel_and_start(f"shifted-{k}", market) for k in ("ig", "gamma")
    )
    before = first(start).legs
    compilations.clear()
    assert np.abs(second(start).legs - before).max() > 1e-3
    assert {event["fun_name"] for event in compilations} <= {"jit(_canonical)"}
