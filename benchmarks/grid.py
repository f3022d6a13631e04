"""A grid of prices, against a loop over the same points."""

import numpy as np

import diffcdo as dc

from .harness import faster, first_call, within_memory, workload

RHOS, HAZARDS = np.linspace(0.01, 0.9, 100), np.linspace(0.004, 0.09, 100)


def price_grid():
    _, tranches, rates = workload()
    over = {"rho": RHOS, "hazard": HAZARDS}
    return dc.grid(dc.models.Gaussian(), dc.Pool.flat(0.015), tranches, rates, over=over).upfront


def price_loop():
    _, tranches, rates = workload()
    models, pools = [dc.models.Gaussian(rho=rho) for rho in RHOS], list(map(dc.Pool.flat, HAZARDS))
    return [dc.price(model, pool, tranches, rates).upfront for model in models for pool in pools]


def run():
    _, tranches, rates = workload()
    price_grid(), dc.price(dc.models.Gaussian(), dc.Pool.flat(0.015), tranches, rates)
    ours, loop = first_call(price_grid), first_call(price_loop)
    yield faster("A 10,000-point Gaussian grid", ours, "10,000 warm calls", loop, 3)
    yield within_memory("The same grid", "import benchmarks.grid as g; g.price_grid()", 2)
