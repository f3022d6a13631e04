"""Laws against SciPy, mpmath and published figures."""

import jax
import mpmath
import numpy as np
import pytest
from scipy import integrate, special, stats

from diffcdo import laws

SCORES = np.linspace(-7, 7, 29)


@jax.jit
def tabulated(law):
    table = law.tabulate()
    x = table.quantile_at_score(SCORES)
    return x, table.cdf(x), table.survival(x), table.pdf(x), table.error


@jax.jit
def cdf(law, x):
    return law.cdf(x)


@jax.jit
def log_cf_of(law, u):
    return law.log_cf(u)


@jax.jit
def draws_in_probability(law):
    return law.cdf(law.sample(jax.random.key(7), (20_000,)))


SCIPY = {
    "normal": (lambda: laws.Normal(1.0, 2.0), stats.norm(1, 2)),
    "t-1": (lambda: laws.StudentT(1.0), stats.t(1)),
    "t-2.05": (lambda: laws.StudentT(2.05), stats.t(2.05)),
    "t-7.3": (lambda: laws.StudentT(7.3), stats.t(7.3)),
    "t-inf": (lambda: laws.StudentT(np.inf), stats.norm()),
    "gamma-0.05": (lambda: laws.Gamma(0.05, 2.0), stats.gamma(0.05, scale=0.5)),
    "gamma-3": (lambda: laws.Gamma(3.0), stats.gamma(3)),
    "gamma-100": (lambda: laws.Gamma(100.0), stats.gamma(100)),
    "ig-peaked": (lambda: laws.InverseGaussian(2.0, 0.01), stats.invgauss(200, scale=0.01)),
    "ig-near-normal": (
        lambda: laws.InverseGaussian(1.0, 300.0),
        stats.invgauss(1 / 300, scale=300),
    ),
    "cauchy": (lambda: laws.Stable(1.0, 0.0, 2.0, 1.0), stats.cauchy(1, 2)),
    "stable-2": (lambda: laws.Stable(2.0, 0.7), stats.norm(0, 2**0.5)),
    "levy": (lambda: laws.PositiveStable(0.5), stats.levy(scale=0.5)),
    "laplace": (lambda: laws.DampenedPowerLaw.variance_gamma(1.0, 2.0, 2.0), stats.laplace(0, 0.5)),
    "mirrored": (lambda: laws.Scaled(laws.Normal(1.0), -2.0, 3.0), stats.norm(1, 2)),
}


@pytest.mark.parametrize("name", SCIPY)
def test_agrees_with_scipy_in_both_tails(name):
    build, reference = SCIPY[name]
    x, below, above, density, error = map(np.asarray, tabulated(build()))
    np.testing.assert_allclose(reference.cdf(x), special.ndtr(SCORES), atol=1e-8, rtol=0)
    np.testing.assert_allclose(below, reference.cdf(x), rtol=2e-3)
    np.testing.assert_allclose(above, reference.sf(x), rtol=2e-3)
    body = np.abs(SCORES) <= 4.5
    np.testing.assert_allclose(below[body], reference.cdf(x)[body], rtol=2e-6)
    np.testing.assert_allclose(density[body], reference.pdf(x)[body], rtol=1e-5)
    assert error < 1e-8


@pytest.mark.parametrize("name", ["normal", "t-7.3", "gamma-3", "ig-peaked", "laplace", "mirrored"])
def test_moments_agree_with_scipy(name):
    build, reference = SCIPY[name]
    found = jax.jit(lambda law: law.moments())(build())
    np.testing.assert_allclose(found, reference.stats("mvsk"), rtol=1e-10, atol=1e-12)


def test_moments_that_do_not_exist_say_so():
    np.testing.assert_array_equal(laws.StudentT(1.5).moments(), [0, np.inf, np.nan, np.nan])
    np.testing.assert_array_equal(laws.Stable(1.5).moments(), [0, np.inf, np.nan, np.nan])


def test_t_density_is_closed_form():
    x = np.array([-30.0, 0.0, 1.3])
    np.testing.assert_allclose(laws.StudentT(2.6).pdf(x), stats.t.pdf(x, 2.6), rtol=1e-12)


@pytest.mark.parametrize("alpha", [0.002, 0.02, 1.0, 30.0, 2e4])
@pytest.mark.parametrize("tilt", [0.0, 0.5, -0.99])
def test_nig_from_a_spike_to_the_normal(alpha, tilt):
    law = laws.NIG.standard(alpha, alpha * tilt)
    beta, delta, gamma = alpha * tilt, float(law.delta), alpha * np.sqrt(1 - tilt**2)

    def density(x):
        y = x + delta * beta / gamma
        r = np.hypot(delta, y)
        decay = np.exp(delta * gamma + beta * y - alpha * r)
        return alpha * delta / (np.pi * r) * special.k1e(alpha * r) * decay

    x = np.asarray(tabulated(law)[0])
    masses = [integrate.fixed_quad(density, *x[i : i + 2], n=300)[0] for i in range(x.size - 1)]
    half = np.diff(special.ndtr(SCORES[:15]))
    np.testing.assert_allclose(masses, [*half, *half[::-1]], rtol=1e-6, atol=1e-14)


def gil_pelaez(log_cf, x):
    def integrand(u):
        return mpmath.im(mpmath.exp(log_cf(u) - 1j * u * x)) / u

    return float(0.5 - mpmath.quad(integrand, [0, 0.1, *range(1, 41, 2)]) / mpmath.pi)


@pytest.mark.parametrize(("alpha", "beta"), [(1.7, -0.3), (1.1, 1.0), (1.0, 0.6), (0.9, -0.2)])
def test_stable_agrees_with_mpmath(alpha, beta):
    def log_cf(u):
        turn = -2 / np.pi * mpmath.log(u) if alpha == 1 else np.tan(np.pi * alpha / 2)
        return -((1.5 * u) ** alpha) * (1 - 1j * beta * turn)

    x = np.array([-3.0, 0.4, 2.0])
    expected = [gil_pelaez(log_cf, point) for point in x]
    np.testing.assert_allclose(cdf(laws.Stable(alpha, beta, 1.5), x), expected, atol=1e-8)


@pytest.mark.parametrize(("alpha", "beta"), [(1.7, -0.3), (1.0, 0.6), (0.5, 0.2)])
def test_stable_tails_are_power_laws(alpha, beta):
    x = -np.array([1e30, 1e50, 1e70])
    weight = special.gamma(alpha) * np.sin(np.pi * alpha / 2) / np.pi * (1 - beta)
    np.testing.assert_allclose(cdf(laws.Stable(alpha, beta), x), weight * (-x) ** -alpha, rtol=1e-9)


@pytest.mark.parametrize("alpha", [-1.0, -1e-9, 0.0, 0.5, 0.8, 0.81, 1.0, 1 + 1e-9, 1.9])
def test_dampened_exponent_is_the_levy_integral(alpha):
    def side(u, gamma, beta):
        with mpmath.workdps(60):
            a, w = mpmath.mpf(alpha) + mpmath.mpf("1e-25"), -1j * mpmath.mpf(u) / beta
            return complex(gamma * mpmath.gamma(-a) * beta**a * ((1 + w) ** a - 1 - a * w))

    u = np.array([0.01, -0.7, 40.0])
    expected = [side(v, 0.1, 1.5) + side(-v, 0.2, 0.9) for v in u]
    found = log_cf_of(laws.DampenedPowerLaw(alpha, 0.1, 0.2, 1.5, 0.9), u)
    np.testing.assert_allclose(found, expected, rtol=1e-10)


@pytest.mark.parametrize("shape", [0.001, 0.1, 25.0])
def test_one_sided_jumps_with_an_unbounded_density(shape):
    x = np.array([1e-6, 0.3 * shape + 0.01, shape + 2])
    law = laws.DampenedPowerLaw(0.0, shape, 0.0, 1.0, 1.0, mean=shape)
    np.testing.assert_allclose(cdf(law, x), special.gammainc(shape, x), atol=1e-8)


@pytest.mark.parametrize("rate", [0.01, 1.0, 40.0])
def test_jumps_with_an_atom(rate):
    x, counts = np.array([1e-8, 0.5 * rate, rate + 3]), np.arange(1, 200)[:, None]
    jumped = (stats.poisson.pmf(counts, rate) * special.gammainc(counts, x)).sum(axis=0)
    law = laws.DampenedPowerLaw(-1.0, rate, 0.0, 1.0, 1.0, mean=rate)
    np.testing.assert_allclose(cdf(law, x), np.exp(-rate) + jumped, atol=1e-8)


@pytest.mark.parametrize(
    ("first", "second", "rho"), [(2.05, 30, 0.3), (4, 2.6, 0.99), (5, 5, 1e-4)]
)
def test_sum_of_t_laws_keeps_relative_accuracy(first, second, rho):
    r, s = np.sqrt(rho * (1 - 2 / first)), np.sqrt((1 - rho) * (1 - 2 / second))
    law = laws.Sum(laws.Scaled(laws.StudentT(first), r), laws.Scaled(laws.StudentT(second), s))
    x = np.asarray(tabulated(law)[0])
    for place in (5, 9, 13):

        def integrand(y, limit=x[place]):
            return stats.t.pdf(y, first) * special.stdtr(second, (limit - r * y) / s)

        steps = np.concatenate([-np.geomspace(1e-3, 1e9, 90), [0], np.geomspace(1e-3, 1e9, 90)])
        edges = np.sort(np.concatenate([steps, x[place] / r + steps]))
        points, weights = np.polynomial.legendre.leggauss(10)
        half = np.diff(edges)[:, None] / 2
        exact = np.sum(half * weights * integrand(edges[:-1, None] + half * (1 + points)))
        assert exact == pytest.approx(special.ndtr(SCORES[place]), rel=1e-6)


def test_ehrlers_moments():
    np.testing.assert_allclose(laws.TemperedStableClock(1.6, 0.2).moments(), [1, 1, 6, 66])
    for alpha, theta, kurtosis in [(1.6, 0.2, 3), (1.6, 0.02, 30), (0.8, 0.2, 9), (1.9, 0.2, 0.75)]:
        np.testing.assert_allclose(laws.NTS.standard(alpha, theta).moments(), [0, 1, 0, kurtosis])


def test_nts_at_alpha_one_is_nig():
    law = laws.NTS.standard(1.0, 0.4, -0.3)
    _, _, decay, b, _ = law.to_rachev()
    nig = laws.NIG.standard(decay, b)
    np.testing.assert_allclose(tabulated(law)[0][4:-4], tabulated(nig)[0][4:-4], atol=1e-6)
    np.testing.assert_allclose(law.moments(), nig.moments(), atol=1e-12)


def test_nts_in_rachevs_parametrisation():
    alpha, c, decay, b, mean = given = (1.3, 0.7, 1.1, -0.4, 0.2)
    u, gap = np.array([0.01, -0.7, 40.0]), decay**2 - b**2
    front = np.sqrt(np.pi) * c * 2 ** (-(alpha + 1) / 2)
    drift = mean - 2 * front * special.gamma(1 - alpha / 2) * b * gap ** (alpha / 2 - 1)
    jumps = (decay**2 - (b + 1j * u) ** 2) ** (alpha / 2) - gap ** (alpha / 2)
    law = laws.NTS.from_rachev(*given)
    expected = 1j * u * drift + front * special.gamma(-alpha / 2) * jumps
    np.testing.assert_allclose(log_cf_of(law, u), expected, rtol=1e-10)
    np.testing.assert_allclose(law.to_rachev(), given)


@pytest.mark.slow
@pytest.mark.parametrize(
    "build",
    [
        lambda: laws.NIG.standard(0.9, -0.4),
        lambda: laws.Sum(laws.StudentT.standard(3.0), laws.Scaled(laws.Normal(), -0.5, 1.0)),
        lambda: laws.Gamma(0.3, 2.0),
        lambda: laws.InverseGaussian(2.0, 0.7),
        lambda: laws.PositiveStable(0.8),
        lambda: laws.Stable(1.6, -1.0, 2.0, 1.0),
        lambda: laws.Stable(1.0, 0.7, 3.0),
        lambda: laws.Stable(0.6, 0.4),
        lambda: laws.NTS.standard(1.6, 0.2, -0.3),
        lambda: laws.DampenedPowerLaw.cgmy(0.6, 0.25, 1.2, 1.0),
    ],
)
def test_sampler_follows_the_cdf(build):
    assert stats.kstest(np.asarray(draws_in_probability(build())), "uniform").pvalue > 1e-3
