"""Five tranches on 125 names, from `dc.price` to a finished result, and grids of them."""

import numpy as np

import diffcdo as dc

from .harness import (
    DATE,
    RHO,
    Row,
    costs,
    duration,
    faster,
    first_call,
    peer,
    warm,
    within_memory,
    workload,
)

GRID = """
from benchmarks.pricing import price_grid
price_grid()
"""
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
    quoted, tranches, rates = workload()
    mixed, flat = quoted.bootstrap(rates, date=DATE), dc.Pool.flat(0.015)
    gaussian, nig = dc.models.Gaussian(rho=RHO), dc.models.NIG(rho=0.35, alpha=0.9, beta=-0.2)
    theirs, seconds = peer(), {}
    for name, model, pool in (
        ("Gaussian, 125 different names", gaussian, mixed),
        ("NIG, 125 different names", nig, mixed),
        ("NIG, 125 equal names", nig, flat),
    ):

        def price(model=model, pool=pool):
            return dc.price(model, pool, tranches, rates)

        yield Row(f"First call, with compilation: {name}", duration(first_call(price)))
        seconds[name] = warm(price)

    (name, ours), (nig_name, nig_mixed), (flat_name, nig_flat) = seconds.items()
    yield faster(name, ours, "FinancePy value_bc", theirs["price"], 100)
    yield faster(name, ours, "FinancePy's kernel, one pass", theirs["kernel"], 5)
    yield costs(nig_name, nig_mixed, "our Gaussian", ours, 2)
    yield faster(flat_name, nig_flat, "our Gaussian on different names", ours, 1)
    gap = np.abs(
        dc.price(gaussian, mixed, tranches, rates).par_spread / np.array(theirs["spreads"]) - 1
    )
    yield Row("Par spreads of the two libraries", "", "", f"within {gap.max():.1%}")

    price_grid(), dc.price(gaussian, flat, tranches, rates)
    yield faster(
        "A 10,000-point Gaussian grid",
        first_call(price_grid),
        "10,000 calls",
        first_call(price_loop),
        3,
    )
    yield within_memory("The same grid", GRID, 2)
