"""Derivatives, edges, bad input, and laws that users give by a characteristic function alone."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special, stats

import diffcdo as dc
from diffcdo import laws


class BareGamma(laws.AbstractLaw):
    shape: jax.Array
    shift: jax.Array

    def cf(self, u):
        return (1 - 1j * u) ** -self.shape * jnp.exp(1j * u * self.shift)


class BareStable(laws.AbstractLaw):
    alpha: float

    def cf(self, u):
        return jnp.exp(-(jnp.abs(u) ** self.alpha))


class BareAtom(laws.AbstractLaw):
    def cf(self, u):
        return 0.7 + 0.3 / (1 + u**2)


class BareUniform(laws.AbstractLaw):
    def cf(self, u):
        return jnp.sinc(u)


@pytest.mark.parametrize(("shape", "shift"), [(0.01, 0), (0.5, 3), (2, -1), (40, 0), (1e4, 0)])
def test_bare_cf_of_a_one_sided_law(shape, shift):
    law = BareGamma(jnp.float64(shape), jnp.float64(shift))
    x = np.array([1e-3, 0.95 * shape, shape + 3 * np.sqrt(shape)])
    np.testing.assert_allclose(law.cdf(x + shift), special.gammainc(shape, x), atol=1e-7)


@pytest.mark.slow
def test_bare_cf_gives_moments_and_draws():
    law = BareGamma(jnp.float64(2), jnp.float64(-1))
    np.testing.assert_allclose(law.moments(), stats.gamma(2, -1).stats("mvsk"), rtol=1e-10)
    draws = np.asarray(law.sample(jax.random.key(0), (5000,)))
    assert stats.kstest(draws, stats.gamma(2, -1).cdf).pvalue > 1e-3


@pytest.mark.slow
def test_bare_cf_with_power_tails():
    x = np.array([-1e6, -3.0, 0.2])
    np.testing.assert_allclose(BareStable(1.0).cdf(x), stats.cauchy.cdf(x), rtol=1e-8)
    assert np.isnan(BareStable(1.0).moments().variance)


def test_bare_cf_with_an_atom():
    x = np.array([-4.0, -1e-6, 1e-6])
    expected = 0.7 * (x > 0) + 0.3 * stats.laplace.cdf(x)
    np.testing.assert_allclose(BareAtom().cdf(x), expected, atol=1e-9)


def test_a_law_that_inversion_cannot_resolve_warns():
    with pytest.warns(dc.DiffcdoWarning, match="may be off"):
        BareUniform().cdf(np.array([0.0, 1.0, 2.0]))


def student_sum(nu):
    return laws.Sum(laws.Scaled(laws.StudentT.standard(nu), 0.5), laws.StudentT.standard(nu + 1))


FAMILIES = {
    "nig": (lambda alpha: laws.NIG.standard(alpha, 0.3 * alpha), [0.02, 1.0, 200.0]),
    "t": (laws.StudentT.standard, [2.05, 6.0, np.inf]),
    "t-sum": (student_sum, [2.05, 6.0, np.inf]),
    "gamma": (laws.Gamma, [0.2, 30.0]),
    "dampened": (lambda a: laws.DampenedPowerLaw.cgmy(a, 1.5, 1.2, 1.0), [0.0, 0.8, 1.0, 1.9]),
    "stable": (lambda alpha: laws.Stable(alpha), [0.8, 1.0, 1.9]),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", FAMILIES)
def test_two_derivatives_match_differences_and_edges_are_finite(name):
    build, values = FAMILIES[name]

    def figures(parameter):
        table = build(parameter).tabulate()
        quantiles = table.quantile(jnp.array([0.003, 0.8, 0.0, 1.0]))
        return jnp.concatenate([table.cdf(jnp.array([0.7, -jnp.inf, 1e300])), quantiles])

    def with_slope(function):
        return lambda parameter: jax.jvp(function, (parameter,), (jnp.ones(()),))

    derivatives = jax.jit(with_slope(with_slope(figures)))
    inner = np.array([0, 3, 4])
    for value in values:
        (level, slope), (_, bend) = jax.tree.map(np.asarray, derivatives(np.float64(value)))
        assert np.isfinite([level, slope, bend]).all()
        np.testing.assert_allclose(level[1:3], [0, 1], atol=1e-14)
        assert level[5] < level[3] < level[4] < level[6]
        if np.isfinite(value):
            step = 1e-5 * max(value, 0.1)
            up, down = (np.array(derivatives(np.float64(value + d))[0]) for d in (step, -step))
            first, second = (up - down)[:, inner] / (2 * step)
            np.testing.assert_allclose(slope[inner], first, rtol=1e-5, atol=1e-8)
            np.testing.assert_allclose(bend[inner], second, rtol=2e-3, atol=1e-6)


@pytest.mark.slow
def test_reverse_mode_is_finite_at_the_edges():
    def total(law, x):
        return law.cdf(x).sum() + law.pdf(x).sum() + law.quantile(jnp.array([0.0, 1.0])).sum()

    slopes = jax.jit(jax.grad(total, (0, 1)))(
        laws.NIG.standard(1.0), jnp.array([-jnp.inf, 0, 1e300])
    )
    assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(slopes))


@pytest.mark.slow
def test_a_family_tabulated_together_equals_each_alone():
    family = [laws.NIG.standard(0.5), laws.Normal(), laws.NIG.standard(3.0, 1.0)]
    together = jax.jit(lambda all_: [t.cdf(0.3) for t in laws.tabulate_all(all_)])(family)
    np.testing.assert_allclose(together, [law.cdf(0.3) for law in family], atol=1e-13)


class Empty(laws.AbstractLaw):
    pass


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: laws.NIG.standard(1.0, 1.0), "below alpha"),
        (lambda: laws.StudentT.standard(2.0), "only above 2"),
        (lambda: laws.StudentT(np.nan), "above 0"),
        (lambda: laws.Normal(scale=[1.0, 2.0]), "one number"),
        (lambda: laws.Normal().quantile(1.2), "from 0 to 1"),
        (lambda: laws.Stable(2.1), "at most 2"),
        (lambda: laws.NTS.standard(1.6, 0.2, 1.5), "Shrink beta"),
        (lambda: laws.DampenedPowerLaw.cgmy(2.0, 1.0, 1.0, 1.0), "alpha is 2"),
        (lambda: laws.Sum(laws.Normal(), 1.0), "Expected a law"),
        (lambda: Empty().cdf(0.0), "no characteristic function"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(dc.InputError, match=message):
        call()
