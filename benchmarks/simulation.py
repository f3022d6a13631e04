"""The time to a given standard error on a first-passage mezzanine tranche."""

import functools

import numpy as np

import diffcdo as dc

from .harness import RATE, Row, duration, faster, in_turn, timer

RHO, HAZARD, NAMES, PATHS = 0.2278, 0.0065, 125, 8192
TIMES = np.arange(1, 21) / 4


def plain_simulation():
    """The 3-6% spread and its standard error, by counting defaults in vectorised NumPy."""
    random, walks = np.random.default_rng(0), np.zeros((PATHS, NAMES))
    alive, lost = np.ones(walks.shape, bool), [np.zeros(PATHS)]
    for barrier in barriers():
        walks += np.sqrt(RHO / 4) * random.standard_normal((PATHS, 1))
        walks += np.sqrt((1 - RHO) / 4) * random.standard_normal(walks.shape)
        alive &= walks > barrier
        lost.append(np.clip(0.6 * (1 - alive.mean(axis=1)) / 0.03 - 1, 0, 1))
    lost = np.array(lost)
    protection = np.exp(-RATE * (TIMES - 1 / 8)) @ np.diff(lost, axis=0)
    annuity = np.exp(-RATE * TIMES) / 4 @ (1 - (lost[1:] + lost[:-1]) / 2)
    spread = protection.mean() / annuity.mean()
    return spread, np.std(protection - spread * annuity) / annuity.mean() / np.sqrt(PATHS)


@functools.cache
def inputs():
    tranche, rates = dc.Tranches(0.03, 0.06, 5.0), dc.DiscountCurve.flat(RATE)
    return dc.models.FirstPassage(RHO), dc.Pool.flat(HAZARD, size=NAMES), tranche, rates


@functools.cache
def barriers():
    """Ours, which the plain simulation gets for free."""
    model, pool, _, rates = inputs()
    return np.asarray(dc.simulate(model, pool, 5.0, rates, paths=1).barriers)[:, 0]


def run():
    ours, theirs = in_turn(timer(lambda: dc.price(*inputs())), timer(plain_simulation), rounds=3)
    value, (spread, error) = dc.price(*inputs()), plain_simulation()
    found, noise = float(value.par_spread[0]), float(value.standard_error.par_spread[0])
    yield Row(
        f"The 3-6% spread on {PATHS:,} paths",
        f"{1e4 * found:.1f} ± {1e4 * noise:.1f}bp in {duration(ours)}",
        f"NumPy: {1e4 * spread:.1f} ± {1e4 * error:.1f}bp in {duration(theirs)}",
    )
    needed = theirs * (error / noise) ** 2
    yield faster("Time to our standard error", ours, "NumPy, scaled by its variance", needed, 5)
