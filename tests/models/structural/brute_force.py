"""Plain NumPy simulations that count each name's default."""

import numpy as np


def tranche_losses(defaulted, points, recovery=0.4):
    """Each tranche's mean loss, and its standard error, from flags `[path, name]`."""
    loss = (1 - recovery) * defaulted.mean(axis=1)
    shares = np.clip((loss[:, None] - points[:-1]) / np.diff(points), 0, 1)
    return shares.mean(axis=0), shares.std(axis=0) / np.sqrt(len(shares))


def first_passage(step, default_probability, paths, seed=0):
    """`step(random, paths)` is `[path, name]`. Barriers are quantiles of the walks themselves."""
    random, walks = np.random.default_rng(seed), 0.0
    for chances in default_probability:
        walks = walks + step(random, paths)
        barriers = [
            np.quantile(w, p, method="lower") for w, p in zip(walks.T, chances, strict=True)
        ]
        walks = np.where(walks <= barriers, -np.inf, walks)
    return np.isinf(walks)


def kou(model, barrier, rate, years, names, paths, steps, seed=0):
    """Short steps, with the Brownian bridge's chance of having crossed within each."""
    given = {name: float(value) for name, value in model.parameters.items()}
    sigma, intensity, share = given["sigma"], given["intensity"], given["rho_jump"]
    common, size = given["market_beta"] * given["market_sigma"], given["market_beta"] / given["xi"]
    drift = rate - given["payout"] - sigma**2 / 2 + intensity * size / (1 + size)
    random, dt = np.random.default_rng(seed), years / steps
    room, gone = np.full((paths, names), -barrier), np.zeros((paths, names), bool)
    for _ in range(steps):
        shock = common * random.normal(size=(paths, 1))
        shock = shock + np.sqrt(sigma**2 - common**2) * random.normal(size=room.shape)
        before, room = room, room + drift * dt + np.sqrt(dt) * shock
        gone |= before * room < random.exponential(sigma**2 * dt / 2, room.shape)
        for part, shape in ((share, (paths, 1)), (1 - share, room.shape)):
            room -= random.gamma(random.poisson(part * intensity * dt, shape), size)
        gone |= room < 0
    return gone
