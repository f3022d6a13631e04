"""The numbers that the studies' plots draw, against closed forms."""

import numpy as np
import pytest
import QuantLib as ql
from matplotlib.figure import Figure
from scipy import special, stats

import diffcdo as dc
from diffcdo.report.plot._dependence import _joint_density
from diffcdo.studies._kou_experiments import _by_variance

pytestmark = pytest.mark.xdist_group("manual")
GAUSSIAN, POOL, RATES = (
    dc.models.Gaussian(rho=0.3),
    dc.Pool.flat(0.015),
    dc.DiscountCurve.flat(0.03),
)
PAIR = np.array([[1, 0.3], [0.3, 1]])


def drawn(plot, *inputs, **options):
    return [line.get_data() for line in plot(*inputs, ax=Figure().subplots(), **options).lines]


def test_a_density_is_scipys():
    ((x, y),) = drawn(dc.plot.density, dc.laws.StudentT(4.0))
    np.testing.assert_allclose(y, stats.t.pdf(x, 4), rtol=1e-5)


def test_the_large_pools_density_is_vasiceks():
    ((x, y),) = drawn(dc.plot.loss_density, dc.loss_distribution(GAUSSIAN, POOL, 5.0, engine="lhp"))
    shown = (x > 0.05) & (x < 50)
    score, threshold = stats.norm.ppf(x[shown] / 60), stats.norm.ppf(-np.expm1(-0.075))
    factor = (0.7**0.5 * score - threshold) / 0.3**0.5
    expected = (0.7 / 0.3) ** 0.5 * np.exp((score**2 - factor**2) / 2) / 0.6
    np.testing.assert_allclose(y[shown], expected, rtol=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize("source", [GAUSSIAN, dc.laws.MultivariateNTS(1.0, 1e4, PAIR)])
def test_contours_on_normal_margins_are_the_normal_density(source):
    scores = np.linspace(-3.5, 3.5, 45)
    expected = stats.multivariate_normal(cov=PAIR).pdf(np.stack(np.meshgrid(scores, scores), -1))
    found = _joint_density(source, "normal", scores, np.tile(scores, (2, 1)), 5.0)
    np.testing.assert_allclose(found, expected, rtol=0.01)


def test_tail_dependence_is_the_joint_normal_chance():
    def both(level, rho):
        score = stats.norm.ppf(level)
        return level - 2 * special.owens_t(score, np.sqrt((1 - rho) / (1 + rho)))

    ((x, y),) = drawn(dc.plot.tail_dependence, GAUSSIAN)
    np.testing.assert_allclose(y, 100 * both(x, 0.3) / x, rtol=1e-3)
    ((x, y),) = drawn(dc.plot.tail_dependence, GAUSSIAN, over={"rho": [0.2, 0.8]}, level=0.01)
    np.testing.assert_allclose(y, 100 * both(0.01, x) / 0.01, rtol=1e-3)


@pytest.mark.slow
def test_the_survival_tail_of_a_skewed_law():
    law = dc.laws.MultivariateNTS(1.0, 0.4, PAIR, -0.5, mean=np.array([1.0, -2]))
    ((x, y),) = drawn(dc.plot.tail_dependence, law, side="survival")
    corner = np.stack([law.marginal(i).quantile(1 - x) for i in (0, 1)], axis=-1)
    np.testing.assert_allclose(y, 100 * (2 * x - 1 + law.cdf(corner)) / x, atol=0.05)


@pytest.mark.parametrize(
    ("plot", "source", "message"),
    [
        (dc.plot.density, dc.models.Clayton, "no law of one variable"),
        (dc.plot.density, lambda: dc.laws.Scaled(dc.laws.Normal(), 0.0), "no density"),
        (dc.plot.copula_density, dc.models.MarshallOlkin, "mass on the diagonal"),
        (dc.plot.copula_density, dc.models.Kou, "not a factor copula"),
        (dc.plot.tail_dependence, lambda: dc.laws.MultivariateNTS(1, 1, np.eye(3)), "3 variables"),
        (
            dc.plot.loss_density,
            lambda: dc.loss_distribution(GAUSSIAN.replace(rho=0.0), POOL, 5.0, engine="lhp"),
            "separate values",
        ),
        (
            dc.plot.loss_density,
            lambda: dc.loss_distribution(GAUSSIAN, POOL, 5.0),
            "separate values",
        ),
    ],
)
def test_what_has_no_such_figure_is_told(plot, source, message):
    with pytest.raises(dc.DiffcdoError, match=message):
        plot(source(), ax=Figure().subplots())


def test_relative_losses_come_early_in_equity_and_late_in_senior():
    value = dc.price(GAUSSIAN, POOL, dc.Tranches([0, 0.15], [0.03, 0.3], 5.0), RATES)
    (times, equity), (_, senior) = drawn(dc.plot.expected_loss, value, relative=True)
    assert [equity[-1], senior[-1]] == pytest.approx([100, 100])
    assert ((equity + 1e-9 >= 20 * times) & (senior - 1e-9 <= 20 * times)).all()


@pytest.mark.slow
def test_implied_volatilities_are_quantlibs():
    strikes, years = np.array([70.0, 100, 130]), np.array([5, 5, 1.0])
    puts, volatilities = [True, False, True], np.array([0.22, 0.18, 0.11])

    def black(volatilities):
        kinds = [ql.Option.Put if put else ql.Option.Call for put in puts]
        terms = (
            strikes,
            100 * np.exp(0.03 * years),
            volatilities * years**0.5,
            np.exp(-0.05 * years),
        )
        return list(map(ql.blackFormula, kinds, *terms))

    terms = dc.models.Kou(), 100, strikes, years, 0.05, black(volatilities)
    fit = dc.calibrate_kou_options(*terms, payout=0.02, put=puts)
    np.testing.assert_allclose(fit.market_volatility, volatilities, rtol=1e-9)
    np.testing.assert_allclose(black(fit.model_volatility), fit.model_price, rtol=1e-9)
    np.testing.assert_allclose(drawn(dc.plot.implied_volatility, fit)[-1], [[70, 100], [22, 18]])


@pytest.mark.slow
def test_a_price_below_its_intrinsic_value_has_no_volatility():
    with pytest.warns(dc.DiffcdoWarning, match="do not explain"):
        fit = dc.calibrate_kou_options(dc.models.Kou(), 100, [80, 100, 120], 5, 0.05, [37, 28, 17])
    assert list(np.isnan(fit.market_volatility)) == [True, False, False]
    ax = dc.plot.implied_volatility(fit, ax=Figure().subplots())
    assert "no volatility for 1 of" in ax.get_title("left")


def test_days_are_ranked_by_the_variance_of_their_jumps():
    jumps = [(0.5, 10.0), (0.1, 2.0), (0.2, 4.0), (0.3, 2.0), (0.05, 5.0)]
    days = [dc.models.Kou(intensity=intensity, xi=xi) for intensity, xi in jumps]
    chosen = [float(day.intensity) for _, day in _by_variance(days, [0, 0.25, 0.5, 0.75, 1])]
    assert chosen == [0.05, 0.5, 0.2, 0.1, 0.3]
    with pytest.raises(dc.InputError, match=r"25% is 0\.25"):
        dc.KouStudy().market_dynamics(jumps, quantiles=[25])
