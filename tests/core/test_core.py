import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from scipy import special

import diffcdo as dc
from diffcdo._core.fusion import cos_and_sin
from diffcdo._core.normal import far_normal_score, normal_cdf, normal_logit, normal_score
from diffcdo._core.roots import increasing_root
from diffcdo._core.tables import Column, Table


def test_normal_cdf_keeps_relative_accuracy_in_the_tail():
    scores = np.linspace(-36, 9, 181)
    exact = [float(mpmath.ncdf(score)) for score in scores]
    np.testing.assert_allclose(normal_cdf(scores), exact, rtol=2e-13)
    assert normal_cdf(jnp.array([-jnp.inf, jnp.inf])).tolist() == [0, 1]


def test_normal_score_inverts_it():
    tail = np.geomspace(2e-16, 0.5, 200)
    probability = np.concatenate([tail, 1 - tail])
    np.testing.assert_allclose(normal_score(probability), special.ndtri(probability), atol=2e-13)


def test_the_far_score_holds_deep_in_the_tail():
    probability = np.append(np.geomspace(1e-100, 0.4, 400), [0.6, 1 - 1e-15])
    np.testing.assert_allclose(far_normal_score(probability), special.ndtri(probability), 1e-14)


def test_the_logit_and_its_slope_hold_in_both_tails():
    scores = np.linspace(-30, 30, 601)
    below, above = special.log_ndtr(scores), special.log_ndtr(-scores)
    value, slope = jax.jvp(normal_logit, (scores,), (np.ones_like(scores),))
    np.testing.assert_allclose(value, below - above, rtol=0, atol=5e-13)
    exact = np.exp(-(scores**2) / 2 - below - above) / np.sqrt(2 * np.pi)
    np.testing.assert_allclose(slope, exact, rtol=1e-12)


def test_cos_and_sin_lose_no_more_than_the_angles_last_digit():
    sizes = np.append(np.geomspace(1e-300, 1e9, 2000), np.linspace(0, 7, 2000))
    angles = np.concatenate([sizes, -sizes])
    cos, sin = cos_and_sin(angles)
    assert np.all(np.abs(cos - np.cos(angles)) <= 8e-16 * np.maximum(np.abs(angles), 1))
    assert np.all(np.abs(sin - np.sin(angles)) <= 8e-16 * np.abs(angles))
    assert np.abs(cos_and_sin(np.array([1e17, 1e300]))).max() <= 1


@pytest.mark.parametrize("function, at", [(normal_cdf, 0.0), (normal_score, 0.5)])
def test_second_derivatives_at_the_centre_survive_a_loop(function, at):
    def looped(x):
        return jax.lax.map(lambda y: jnp.exp(function(y)), x[None])[0]

    step = 1e-4
    values = [np.exp(function(at + shift)) for shift in (-step, 0, step)]
    expected = np.diff(values, 2)[0] / step**2
    assert jax.jit(jax.hessian(looped))(jnp.array(at)) == pytest.approx(expected, rel=1e-5)


def test_roots_have_implicit_derivatives_of_second_order():
    def cube_root(a):
        return increasing_root(lambda x, a: x**3 - a, jnp.array(0.0), jnp.array(10.0), a)

    found = jax.jit(lambda a: (cube_root(a), jax.grad(cube_root)(a), jax.hessian(cube_root)(a)))
    np.testing.assert_allclose(found(8.0), [2, 1 / 12, -1 / 144], rtol=1e-12)


def test_tables_show_market_units_and_keep_names_as_text():
    columns = [Column("name", ["<b>\x1b[2J"]), Column("error", np.array([0.0125]), "%", "+.2f")]
    table = Table("Title", columns)
    assert "+1.25" in table.text() and "\x1b" not in table.text()
    assert "<b>" not in table.html()
    assert table.frame()["error"].tolist() == [0.0125]


@pytest.mark.parametrize("resolution", [0, -1, 1000, float("nan")])
def test_resolution_has_limits(resolution):
    with pytest.raises(dc.InputError, match="resolution"):
        dc.Settings(resolution=resolution)
