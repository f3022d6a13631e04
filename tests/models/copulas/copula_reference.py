"""The factor copulas by brute force, in NumPy and SciPy, straight from their definitions.

Each model is a function of default probabilities `[name]`, which returns the weights `[node]` and
conditional default probabilities `[node, name]` of a very fine rule.
"""

import functools

import numpy as np
from scipy import optimize, special, stats

POINTS = np.array([0.0, 0.03, 0.07, 0.10, 0.15, 0.30, 1.0])


def gauss_rule(edges, order=6):
    points, weights = np.polynomial.legendre.leggauss(order)
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (1 + points)).ravel(), (half * weights).ravel()


def normal_rule(panels=1500, breaks=()):
    nodes, weights = gauss_rule(np.union1d(np.linspace(-7.5, 7.5, panels + 1), breaks))
    return nodes, weights * stats.norm.pdf(nodes)


def with_thresholds(weights, conditional, default):
    def threshold(target):
        return optimize.brentq(lambda k: weights @ conditional(k) - target, -300, 300, xtol=1e-13)

    return weights, np.stack([conditional(threshold(target)) for target in default], axis=1)


def on_clock(weights, limits, common, own):
    factor = np.linspace(-6, 6, int(60 * max(1, 3 * common / own)))
    inner = stats.norm.pdf(factor) * (factor[1] - factor[0])
    probability = special.ndtr((limits[:, None, :] - common * factor[:, None]) / own)
    return np.outer(weights, inner).ravel(), probability.reshape(-1, limits.shape[1])


def student_t(default, rho, nu):
    score, weights = normal_rule(60)
    chi = np.sqrt(stats.chi2.ppf(special.ndtr(score), nu) / nu)
    return on_clock(weights, np.outer(chi, stats.t.ppf(default, nu)), rho**0.5, (1 - rho) ** 0.5)


def nts_shared(default, rho, alpha, theta, beta):
    assert alpha == 1, "SciPy has only the inverse Gaussian clock"
    logs, weights = gauss_rule(
        np.linspace(np.log(theta / (30 + 4 * theta)), np.log(4 + 30 / theta), 80)
    )
    clock = np.exp(logs)
    weights = weights * clock * stats.invgauss.pdf(clock, 1 / (2 * theta), scale=2 * theta)
    common, own = np.sqrt(rho * (1 - beta**2 / (2 * theta))), np.sqrt(1 - rho)
    scale = np.hypot(common, own)

    def given_clock(k):
        return special.ndtr((k - rho**0.5 * beta * (clock - 1)) / np.sqrt(clock) / scale)

    limits = special.ndtri(with_thresholds(weights, given_clock, default)[1])
    return on_clock(weights, scale * limits, common, own)


def clayton(u, theta):
    score, weights = normal_rule()
    frailty = stats.gamma.ppf(special.ndtr(score), 1 / theta)
    return weights, np.exp(-np.outer(frailty, u**-theta - 1))


def gumbel(u, theta):
    """Kanter: the frailty is (A(angle) / exponential)^(theta - 1)."""
    angle, angle_weights = gauss_rule(np.pi * (1 - np.geomspace(1, 1e-10, 120)), 5)
    log_wait = np.arange(-22, 3.5, 0.1 / max(theta - 1, 0.4))
    wait_weights = np.exp(log_wait - np.exp(log_wait))
    log_a = np.log(np.sin(angle / theta)) + (theta - 1) * np.log(np.sin(angle - angle / theta))
    log_a -= theta * np.log(np.sin(angle))
    frailty = np.exp(log_a[:, None] - (theta - 1) * log_wait).ravel()
    weights = np.outer(angle_weights, wait_weights).ravel()
    return weights / weights.sum(), np.exp(-np.outer(frailty, (-np.log(u)) ** theta))


def frank(u, theta):
    """Term by term up to 3,000; the terms beyond are so close that they are an integral."""
    logs, widths = gauss_rule(np.linspace(np.log(3000.5), max(theta, 8) + 4, 600))
    frailty = np.concatenate([np.arange(1.0, 3001), np.exp(logs)])
    weights = np.concatenate([1 / frailty[:3000], widths]) / theta
    log_c = np.log1p(-np.exp(-theta))
    log_base = np.log1p(-np.exp(-theta * u)) - log_c
    return weights * np.exp(frailty * log_c), np.exp(np.outer(frailty, log_base))


def on_survival(family):
    def model(default, theta):
        weights, survival = family(1 - default, theta)
        return weights, 1 - survival

    return model


def marshall_olkin(default, alpha):
    edges = np.sort(np.concatenate([[0, 1], (1 - default) ** alpha]))
    struck = ((edges[1:] + edges[:-1]) / 2)[:, None] > (1 - default) ** alpha
    return np.diff(edges), np.where(struck, 1, 1 - (1 - default) ** (1 - alpha))


def stochastic_correlation(default, rho_low, rho_high, q):
    factor, weights = normal_rule()
    low, high = (
        special.ndtr((special.ndtri(default) - rho**0.5 * factor[:, None]) / (1 - rho) ** 0.5)
        for rho in (rho_low, rho_high)
    )
    return weights, (1 - q) * low + q * high


def local_correlation_curve(default, rho, knots):
    near = np.geomspace(1e-7, 0.01, 12)
    factor, weights = normal_rule(breaks=np.add.outer(knots, [0, *near, *-near]).ravel())
    rho = np.interp(factor, knots, rho)
    common, own = np.sqrt(rho), np.sqrt(1 - rho + 1e-30)
    return with_thresholds(weights, lambda k: special.ndtr((k - common * factor) / own), default)


def local_correlation(default, rho_bad, rho_mid, rho_good):
    return local_correlation_curve(default, [rho_bad, rho_mid, rho_good], [-3, -1.5, 0])


def rfl(default, loading_bad, loading_good, theta):
    factor, weights = normal_rule(breaks=[theta])
    common = np.where(factor <= theta, loading_bad, loading_good) * factor
    own = np.sqrt(1 - weights @ (common - weights @ common) ** 2)
    return with_thresholds(weights, lambda k: special.ndtr((k - common) / own), default)


MODELS = {
    "student-t": student_t,
    "nts-shared": nts_shared,
    "clayton": clayton,
    "clayton-reverse": on_survival(clayton),
    "gumbel": on_survival(gumbel),
    "gumbel-reverse": gumbel,
    "frank": frank,
    "frank-reverse": on_survival(frank),
    "marshall-olkin": marshall_olkin,
    "stochastic-correlation": stochastic_correlation,
    "local-correlation": local_correlation,
    "rfl": rfl,
}


def tranche_losses(loss):
    return np.clip((loss[:, None] - POINTS[:-1]) / np.diff(POINTS), 0, 1)


@functools.cache
def _binomial_table():
    chance = np.sin(np.linspace(0, np.pi / 2, 10001)) ** 2
    count = np.arange(126)
    return chance, stats.binom.pmf(count, 125, chance[:, None]) @ tranche_losses(0.6 * count / 125)


def homogeneous_loss(weights, probability):
    """Expected tranche losses of 125 equal names that recover 40%."""
    chance, table = _binomial_table()
    return np.array([weights @ np.interp(probability[:, 0], chance, column) for column in table.T])


def mixed_loss(weights, probability):
    """The same for one name in each column."""
    size = probability.shape[1]
    law = np.zeros((size + 1, weights.size))
    law[0] = weights
    for added, chance in enumerate(probability.T, start=1):
        moved = law[:added] * chance
        law[:added] -= moved
        law[1 : added + 1] += moved
    return law.sum(axis=1) @ tranche_losses(0.6 * np.arange(size + 1) / size)


def large_pool_loss(weights, probability):
    return weights @ tranche_losses(0.6 * probability.mean(axis=1))
