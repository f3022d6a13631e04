"""Greeks of five tranches on 125 quoted names, against prices."""

import functools

import diffcdo as dc

from .harness import (
    DATE,
    RHO,
    Row,
    costs,
    duration,
    first_call,
    in_turn,
    timer,
    within_memory,
    workload,
)
from .peer import peer


def greeks(**options):
    return dc.greeks(dc.models.Gaussian(rho=RHO), *workload(), **options)


def run():
    quoted, tranches, rates = workload()
    model, hazards = dc.models.Gaussian(rho=RHO), quoted.bootstrap(rates, date=DATE)
    price = functools.partial(dc.price, model, quoted, tranches, rates)
    solved = functools.partial(dc.price, model, hazards, tranches, rates)
    everything = functools.partial(dc.greeks, model, quoted, tranches, rates)
    cs01 = functools.partial(everything, include="cs01")
    yield Row("The first default `greeks` call, with compilation", duration(first_call(everything)))
    timers = (*map(timer, (price, solved, cs01, everything)), peer("price"))
    ours, bare, deltas, whole, theirs = in_turn(*timers)
    yield costs("All 625 `cs01`", deltas, "our price from the same quotes", ours, 8)
    yield costs("The same", deltas, "our price from solved hazards", bare, 8)
    yield costs("The default `greeks` call", whole, "one FinancePy price", theirs, 0.5)
    yield within_memory("The same call", "import benchmarks.greeks as g; g.greeks()", 1)
