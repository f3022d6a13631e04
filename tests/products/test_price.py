"""What `price` promises: legs that add up, JAX transformations, and clear errors."""

import subprocess
import sys

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree

import diffcdo as dc

POINTS = np.array([0, 0.03, 0.07, 0.1, 0.15, 0.3, 1])
TRANCHES = dc.Tranches(POINTS[:-1], POINTS[1:], 5.0)
SHORT = dc.Tranches([0, 0.1, 0.3], [0.1, 0.3, 1], 0.75)
RATES = dc.DiscountCurve.flat(0.03)
POOL = dc.Pool.flat(0.015)
GAUSSIAN = dc.models.Gaussian()
HAZARDS = np.array([0.01, 0.3, 0.05, 0.12, 0.08, 0.2])


def near(expected, **tolerance):
    return pytest.approx(float(expected), **tolerance)


@pytest.mark.parametrize("points", [[0, 0.03, 0.15, 1], [0, 0.03, 0.7, 1]])
def test_a_full_structure_adds_up_to_the_index_under_isda(points):
    pool, date = dc.Pool.from_spreads([0.04], ["5y"]), "2025-03-28"
    value = dc.price(GAUSSIAN, pool, dc.Tranches(points[:-1], points[1:], "5y", date=date), RATES)
    index = dc.CDS("5y", 0.01, date=date, index=True).price(pool, RATES)
    widths = np.diff(points)
    assert widths @ value.protection == near(index.protection[0], abs=1e-11)
    assert widths @ value.annuity == near(index.annuity[0], abs=1e-10)
    assert index.par_spread[0] == near(0.04, abs=1e-10)


def test_several_maturities_price_as_each_does_alone():
    together = dc.Tranches([0, 0.03, 0], [0.03, 0.07, 0.03], [5.0, 5.0, 3.0], [0.01, 0.01, 0.05])
    value, alone = (dc.price(GAUSSIAN, POOL, tranches, RATES) for tranches in (together, TRANCHES))
    np.testing.assert_allclose(value.upfront[:2], alone.upfront[:2], atol=1e-12)
    assert value.expected_loss[2] == near(alone.expected_loss_curve[0, 11], abs=1e-12)


def check_to_second_order(function, point):
    """`grad` against differences of values, and `hessian` against differences of `grad`."""
    flat, unflatten = ravel_pytree(point)

    @jax.jit
    def derivatives(x):
        def slope(y):
            value, gradient = jax.value_and_grad(lambda z: function(unflatten(z)))(y)
            return gradient, (value, gradient)

        bend, (value, gradient) = jax.jacfwd(slope, has_aux=True)(x)
        return value, gradient, bend

    _, gradient, bend = derivatives(flat)
    for i, step in enumerate(1e-5 * np.eye(flat.size)):
        up, down = derivatives(flat + step), derivatives(flat - step)
        assert gradient[i] == near((up[0] - down[0]) / 2e-5, rel=1e-5, abs=1e-9)
        np.testing.assert_allclose(bend[i], (up[1] - down[1]) / 2e-5, rtol=1e-3, atol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["gaussian", "double-t", "nig", "three-state"])
def test_hessian_in_every_parameter_and_the_hazard(name):
    def upfront(point):
        return dc.price(point[0], dc.Pool.flat(point[1]), SHORT, RATES).upfront[1]

    check_to_second_order(upfront, (dc.models.get(name)(), 0.09))


@pytest.mark.slow
@pytest.mark.parametrize("model", [dc.models.ThreeState(), dc.models.Gaussian(rho=0.995)], ids=str)
def test_hessian_in_every_hazard_of_a_mixed_pool(model):
    def upfront(point):
        return dc.price(point[0], dc.Pool.flat(point[1]), SHORT, RATES).upfront[1]

    check_to_second_order(upfront, (model, HAZARDS))


@pytest.mark.slow
def test_tied_names_get_equal_slopes_that_add_up_to_the_parallel_move():
    @jax.jit
    @jax.value_and_grad
    def upfront(hazards):
        return dc.price(dc.models.ThreeState(), dc.Pool.flat(hazards), SHORT, RATES).upfront[1]

    hazards = np.array([0.1, 0.05, 0.1, 0.2, 0.1, 0.02])
    tied, slopes = hazards == 0.1, np.asarray(upfront(hazards)[1])
    parallel = (upfront(hazards + 1e-6 * tied)[0] - upfront(hazards - 1e-6 * tied)[0]) / 2e-6
    np.testing.assert_allclose(slopes[tied], parallel / 3, rtol=1e-7)


@pytest.mark.slow
def test_vmap_equals_a_loop_whichever_rule_each_point_needs():
    def spreads(rho):
        return dc.price(dc.models.Gaussian(rho=rho), dc.Pool.flat(HAZARDS), SHORT, RATES).par_spread

    grid = np.array([0.0, 0.3, 0.9999, 1.0])
    np.testing.assert_allclose(jax.vmap(spreads)(grid), [spreads(rho) for rho in grid], rtol=1e-10)


@pytest.mark.slow
def test_slope_at_zero_correlation_and_zero_hazard():
    @jax.jit
    @jax.value_and_grad
    def loss(point):
        model, pool = dc.models.Gaussian(rho=point[0]), dc.Pool.flat(point[1])
        return dc.price(model, pool, SHORT, RATES).expected_loss[0]

    for point, step in (([0.0, 0.2], [1e-7, 0]), ([0.0, 0.0], [0, 1e-7])):
        (value, slope), (moved, _) = loss(np.array(point)), loss(np.add(point, step))
        assert slope @ np.array(step) == near(moved - value, rel=1e-3)


def test_new_values_never_recompile(compilations):
    def run(rho, spread, rate, coupon, date):
        pool = dc.Pool.from_spreads([spread], ["5y"])
        tranches = dc.Tranches([0, 0.03], [0.03, 0.07], "5y", coupon, date=date)
        return dc.price(dc.models.Gaussian(rho=rho), pool, tranches, dc.DiscountCurve.flat(rate))

    rho = jnp.asarray(np.float64(0.6))
    first = run(0.3, 0.009, 0.03, 0.01, "2025-03-28")
    assert compilations
    compilations.clear()
    second = run(rho, np.float32(0.02), 0, 0.05, "2025-04-15")
    assert not compilations
    assert not np.allclose(first.upfront, second.upfront)


@pytest.mark.slow
def test_numerical_error_measures_a_coarse_setting():
    coarse = dc.Settings(resolution=0.25)
    exact, rough = (
        dc.price(GAUSSIAN, POOL, SHORT, RATES, settings=settings)
        for settings in (dc.Settings(), coarse)
    )
    error = dc.numerical_error(GAUSSIAN, POOL, SHORT, RATES, settings=coarse)
    assert error.upfront.max() == near(abs(rough.upfront - exact.upfront).max(), rel=0.3)


def test_a_valuation_prints_in_market_units_and_converts_in_decimals():
    value = dc.price(GAUSSIAN, POOL, TRANCHES, RATES)
    assert f"{1e4 * value.par_spread[1]:.2f}" in str(value)
    assert value.to_frame().loc["3-7%", "upfront"] == value.upfront[1]


@pytest.mark.parametrize(
    "build, message",
    [
        (lambda: dc.Tranches(0.07, 0.03, 5), "attach must be below detach"),
        (lambda: dc.Tranches(3, 7, 5), "3% is 0.03"),
        (lambda: dc.Tranches(0, np.nan, 5), "detach is nan"),
        (lambda: dc.Tranches([0, 0.03], [0.03], 5), "do not line up"),
        (lambda: dc.Tranches([], [], 5), "tranches"),
        (lambda: dc.Tranches(0, 0.03, 5, coupon=100), "100bp is 0.01"),
        (lambda: dc.Tranches(0, 0.03, "2020-06-20", date="2025-01-02"), "2020-06-20"),
        (lambda: jax.jit(lambda t: dc.Tranches(0, 0.03, t))(5.0), "cannot trace"),
        (lambda: dc.models.Gaussian(rho=30), "30% is 0.3"),
        (lambda: dc.models.Gaussian(rho=np.nan), "rho is nan"),
        (lambda: dc.models.Gaussian(rho="high"), "must be a number"),
        (lambda: dc.models.NIG(alpha=1, beta=-1), r"\(-alpha, alpha\)"),
        (lambda: dc.models.NIG(rho=[0.1, 0.2]), "takes one number"),
        (lambda: dc.models.DoubleT(nu_own=2), "nu_own is 2"),
        (lambda: dc.models.get("gausian"), "Did you mean 'gaussian'"),
        (lambda: dc.models.NIG(alfa=1), "Did you mean 'alpha'"),
        (lambda: dc.models.NIG().replace(alfa=1), "Did you mean 'alpha'"),
        (lambda: dc.Pool.flat(0.01, recovery=40), "0.4"),
        (lambda: dc.price(dc.models.NIG, POOL, TRANCHES, RATES), "the class NIG"),
        (lambda: dc.price(GAUSSIAN, POOL, TRANCHES, 0.03), "DiscountCurve.flat"),
        (lambda: dc.price(GAUSSIAN, POOL, TRANCHES, RATES, engine="lph"), "Did you mean 'lhp'"),
        (lambda: dc.price(GAUSSIAN.replace(rho=[0.1, 0.2]), POOL, SHORT, RATES), "each name"),
    ],
)
def test_bad_input_names_cause_and_remedy(build, message):
    with pytest.raises(dc.InputError, match=message):
        build()


def test_a_model_stepped_out_of_its_domain_is_refused():
    stepped = eqx.tree_at(lambda m: m.q_own, dc.models.ThreeState(), jnp.array(1.2))
    with pytest.raises(dc.InputError, match=r"q_own is 1\.2"):
        dc.price(stepped, POOL, TRANCHES, RATES)


@pytest.mark.slow
def test_importing_leaves_float32_on_and_pricing_names_the_remedy():
    script = (
        "import diffcdo as dc, jax\ndc.price, dc.calibrate\nassert not jax.config.jax_enable_x64\n"
        "dc.price(dc.models.Gaussian(), dc.Pool.flat(0.01), dc.Tranches(0, 1, 5), None)"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "InputError" in done.stderr and "enable_x64()" in done.stderr
