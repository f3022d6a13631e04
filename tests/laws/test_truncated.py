"""The smoothly truncated stable law, and sums by convolution."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, special, stats

import diffcdo as dc
from diffcdo import laws

pytestmark = pytest.mark.slow

# From an independent NumPy/SciPy solution of the two moment conditions.
POINTS = {
    (1.8834, 0, 0.5873): (-10.9108, 10.9108),
    (1.5, 0, 0.4): (-3.05344, 3.05344),
    (1.2, 0, 0.25): (-2.32861, 2.32861),
    (1.1, -0.05, 0.2): (-3.06278, 1.23498),
    (1.45, 0.05, 0.35): (-3.03900, 3.72114),
    (1.7, -0.3, 0.5): (-5.28507, 2.53715),
}


@pytest.mark.parametrize("parameters", POINTS)
def test_truncation_points(parameters):
    np.testing.assert_allclose(
        laws.STS(*parameters).truncation_points, POINTS[parameters], rtol=5e-6
    )


@pytest.mark.parametrize("parameters", [(1.7, -0.3, 0.5), (1.2, 0.5, 0.05), (1.5, 0.0, 0.715)])
def test_is_standardised_and_stable_in_the_centre(parameters):
    law, z = laws.STS(*parameters), np.linspace(-9, 9, 20_001)
    x, weights = np.asarray(law.quantile_at_score(z)), special.softmax(-(z**2) / 2)
    np.testing.assert_allclose([weights @ x, weights @ x**2], [0, 1], atol=1e-6)
    assert law.moments().skewness == pytest.approx(weights @ x**3, rel=1e-5, abs=1e-8)
    middle = float(np.mean(law.truncation_points))
    stable = stats.levy_stable(*parameters[:2], scale=parameters[2])
    assert law.cdf(middle) == pytest.approx(stable.cdf(middle), abs=1e-7)


def test_where_no_law_exists():
    with pytest.raises(dc.InputError, match=r"No standardised STS law exists.*below 0\.72"):
        laws.STS(1.5, 0.0, 0.8)
    with pytest.raises(dc.InputError, match="in effect it is stable"):
        laws.STS(1.999, 0.0, 0.1)


def test_implicit_derivatives_and_traced_values_outside_the_domain():
    def points(parameters):
        return (laws.STS(*parameters).truncation_points,) * 2

    slopes, start = jax.jit(jax.jacfwd(points, has_aux=True)), np.array([1.45, 0.05, 0.35])
    moved = [slopes(start + d)[1] - slopes(start - d)[1] for d in 1e-6 * np.eye(3)]
    np.testing.assert_allclose(slopes(start)[0], np.transpose(moved) / 2e-6, rtol=1e-5)
    assert np.isnan(slopes(np.array([1.5, 0.0, 0.8]))[1]).all()


def test_sum_by_convolution_at_few_points_and_at_many():
    table = laws.STS(1.45, 0.05, 0.35).tabulate()
    total = laws.Sum(laws.Scaled(table, 0.3), laws.Scaled(table, 0.9))
    p = np.geomspace(1e-5, 0.9, 40)
    many, few = jax.jit(lambda law: (law.quantile(p), law.quantile(p[::13])))(total)
    z = np.linspace(-8, 8, 40_001)
    own = jax.jit(lambda x: table.cdf((x[:, None] - 0.3 * table.quantile_at_score(z)[None]) / 0.9))
    exact = integrate.simpson(own(jnp.append(many[::13], few)) * stats.norm.pdf(z)[None], x=z)
    np.testing.assert_allclose(exact, np.tile(p[::13], 2), rtol=1e-6)
