import jax
import numpy as np
import pytest
from scipy import integrate, stats

from diffcdo.market import DiscountCurve, Pool
from diffcdo.market._legs import curve_legs, leg_weights
from diffcdo.market._schedule import Schedule

DATE = "2009-06-19"
MATURITIES = ["2010-03-20", "2014-06-20", "2011-02-03"]
HAZARDS = {
    "ordinary": [[0.01, 0.02, 0.05], [0.2, 0.1, 0.3], [0.0, 0.0, 0.001]],
    "zero": np.zeros((3, 3)),
    "tiny": np.full((3, 3), 1e-13),
    "late": [[0.0, 0.0, 0.05]] * 3,
    "near-certain": [[5.0, 8.0, 3.0], [50.0] * 3, [3000.0] * 3],
}


@pytest.fixture(scope="module")
def rates():
    return DiscountCurve.from_zero_rates([0.3, 1.1, 4], [-0.005, 0.02, 0.05])


def pool_of(hazards):
    return Pool.from_hazards([0.6, 2.2, 3], hazards, [0.1, 0.4, 0.7], notional=[1, 2, 5])


def weighted_legs(hazards, schedule, rates):
    pool = pool_of(hazards)
    weights, chance = leg_weights(schedule, pool, rates), pool.default_probability(schedule.times)
    loss, lost = chance @ (pool.weights * (1 - pool.recovery)), chance @ pool.weights
    rows = np.ones((3, 1))
    return weights.protection(rows * loss[None]), weights.annuity(rows * lost[None])


def exact_legs(hazards, schedule, rates):
    pool = pool_of(hazards)
    protection, annuity = curve_legs(schedule, *pool.curves(), rates)
    return protection @ (pool.weights * (1 - pool.recovery)), annuity @ pool.weights


WEIGHTED, EXACT = jax.jit(weighted_legs), jax.jit(exact_legs)
WEIGHTED_SLOPES, EXACT_SLOPES = jax.jit(jax.jacrev(weighted_legs)), jax.jit(jax.jacfwd(exact_legs))


@pytest.mark.parametrize("case", HAZARDS)
def test_weights_give_the_exact_index_legs_and_their_slopes(case, rates):
    inputs = (np.array(HAZARDS[case]), Schedule.build(MATURITIES, date=DATE), rates)
    np.testing.assert_allclose(WEIGHTED(*inputs), EXACT(*inputs), atol=1e-12, rtol=0)
    # In a period without any risk, when a first default would come depends on the direction.
    tolerance = 1e-10 if case in ("ordinary", "near-certain") else 1e-2
    slopes = np.array(WEIGHTED_SLOPES(*inputs)), np.array(EXACT_SLOPES(*inputs))
    np.testing.assert_allclose(*slopes, atol=tolerance, rtol=0, equal_nan=False)
    if case in ("zero", "tiny"):
        np.testing.assert_allclose(*(each.sum(axis=-1) for each in slopes), atol=1e-10, rtol=0)


@pytest.mark.parametrize("hazard", [0.02, 0.45, 6.0])
def test_standard_legs_match_quadrature(hazard, rates):
    knots, forwards = np.array([0, 0.3, 1.1, 4]), np.asarray(rates.forwards)
    integral = np.cumsum([0, *(np.diff(knots) * forwards)])

    def discount(day):
        return np.exp(-np.interp(day / 365, knots, integral))

    def default(day):
        return hazard / 365 * np.exp(-hazard * day / 365) * discount(day)

    def over(function, start, end):
        return integrate.quad(function, start, end, points=[109.5], epsabs=1e-14)[0]

    # Days from the trade to each period's first day, last day and payment. Cash settles on day 5.
    periods = [(-91, 2, 3), (3, 93, 94), (94, 184, 185), (185, 274, 276)]
    annuity = sum(
        (last - first + 1) / 360 * discount(paid) * np.exp(-hazard * last / 365)
        + over(lambda day, a=first: (day - a + 1.5) / 360 * default(day), max(first - 1, 0), last)
        for first, last, paid in periods
    )
    expected = over(default, 0, 274) / discount(5) * 3.6 / 8, annuity / discount(5) - 92 / 360
    found = EXACT(np.full((3, 3), hazard), Schedule.build(MATURITIES, date=DATE), rates)
    np.testing.assert_allclose(np.array(found)[:, 0], expected, atol=1e-12, rtol=0)


@pytest.mark.parametrize("convention", ["midpoint", "period-end"])
def test_period_conventions_follow_their_rule(convention):
    maturities, rates = [1.1, 0.6, 2.0], DiscountCurve.flat(0.04)
    schedule = Schedule.build(maturities, convention=convention).padded(20)
    found = np.array(WEIGHTED(np.full((3, 3), 0.2), schedule, rates))
    for trade, maturity in enumerate(maturities):
        ends = np.append(np.arange(maturity, 1e-9, -0.25), 0)[::-1]
        alive, middle = np.exp(-0.2 * ends), convention == "midpoint"
        settled = (ends[1:] + ends[:-1]) / 2 if middle else ends[1:]
        notional = (alive[1:] + alive[:-1]) / 2 if middle else alive[1:]
        protection = -np.diff(alive) @ np.exp(-0.04 * settled) * 3.6 / 8
        annuity = (np.diff(ends) * notional) @ np.exp(-0.04 * ends[1:])
        np.testing.assert_allclose(found[:, trade], [protection, annuity], atol=1e-13)


def test_padding_keeps_values_and_a_history_compiles_once(rates, compilations):
    hazards, count = np.array(HAZARDS["ordinary"]), Schedule.build(MATURITIES, date=DATE).times.size
    WEIGHTED(hazards, Schedule.build(MATURITIES, date=DATE), rates)
    plain = Schedule.build(MATURITIES, date="2010-03-19")
    expected = EXACT(hazards, plain, rates)
    compilations.clear()
    np.testing.assert_allclose(WEIGHTED(hazards, plain.padded(count), rates), expected, atol=1e-14)
    assert not compilations


@pytest.mark.parametrize(
    ("rho", "expected"),
    [(0.1, [2274.69, 455.19, 91.09, 0.70]), (0.3, [1488.05, 474.14, 204.25, 7.39])],
)
def test_midpoint_gives_the_hull_white_spreads(rho, expected):
    """Hull and White (2004), table 7, recomputed: 100 names, hazard 1%, rate 5%."""
    schedule, points = Schedule.build([5.0] * 4), np.array([0, 0.03, 0.06, 0.1, 1])
    factor, mass = np.polynomial.hermite_e.hermegauss(150)
    barrier = stats.norm.ppf(-np.expm1(-0.01 * np.asarray(schedule.times)))
    chance = stats.norm.cdf((barrier[:, None] - np.sqrt(rho) * factor) / np.sqrt(1 - rho))
    count = np.arange(101)
    law = stats.binom.pmf(count[:, None, None], 100, chance) @ mass / mass.sum()
    loss = np.diff(np.minimum(0.006 * count, points[:, None]) @ law, axis=0)
    loss /= np.diff(points)[:, None]
    weights = leg_weights(schedule, Pool.flat(0.01, size=100), DiscountCurve.flat(0.05))
    spreads = 1e4 * np.asarray(weights.protection(loss)) / np.asarray(weights.annuity(loss))
    np.testing.assert_allclose(spreads, expected, atol=0.01)
