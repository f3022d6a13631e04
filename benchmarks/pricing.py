"""Five tranches on 125 names, from `dc.price` to a finished result."""

import functools

import numpy as np

import diffcdo as dc

from .harness import DATE, RHO, Row, costs, duration, faster, first_call, in_turn, timer, workload
from .peer import peer, peer_spreads


def run():
    quoted, tranches, rates = workload()
    mixed, flat = quoted.bootstrap(rates, date=DATE), dc.Pool.flat(0.015)
    gaussian, nig = dc.models.Gaussian(rho=RHO), dc.models.NIG(rho=0.35, alpha=0.9, beta=-0.2)
    cases = {
        "Gaussian, 125 different names": (gaussian, mixed),
        "NIG, 125 different names": (nig, mixed),
        "NIG, 125 equal names": (nig, flat),
    }
    prices = {k: functools.partial(dc.price, *case, tranches, rates) for k, case in cases.items()}
    for name, price in prices.items():
        yield Row(f"First call, with compilation: {name}", duration(first_call(price)))

    timers = (*map(timer, prices.values()), peer("price"), peer("kernel"))
    ours, nig_mixed, nig_flat, theirs, kernel = in_turn(*timers)
    name, nig_name, flat_name = cases
    yield faster(name, ours, "FinancePy's `value_bc`", theirs, 100)
    yield faster(name, ours, "FinancePy's kernel, one pass", kernel, 5)
    yield costs(nig_name, nig_mixed, "our Gaussian", ours, 2)
    yield faster(flat_name, nig_flat, "our Gaussian on different names", ours, 1)
    gap = np.abs(prices[name]().par_spread / peer_spreads() - 1)
    yield Row("Par spreads of the two libraries", "", "", f"within {gap.max():.1%}")
