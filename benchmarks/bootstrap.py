"""Hazard curves from quoted spreads, against FinancePy, and their derivatives."""

import jax

from .harness import DATE, Row, costs, duration, faster, first_call, in_turn, timer, workload
from .peer import peer


def run():
    pool, _, rates = workload()

    def hazards(spreads):
        return pool.with_spreads(spreads).bootstrap(rates, date=DATE).hazards

    def bootstrap():
        return pool.bootstrap(rates, date=DATE)

    jax.clear_caches()
    first = first_call(bootstrap)
    gradient = jax.jit(jax.grad(lambda spreads: hazards(spreads).sum()))
    timers = timer(bootstrap), timer(lambda: gradient(pool.spreads)), peer("bootstrap")
    seconds, differentiated, theirs = in_turn(*timers, rounds=7)
    work = f"Bootstrap {pool.size} curves of {len(pool.tenors)} spreads"
    return [
        faster(work, seconds, "FinancePy", theirs, at_least=30),
        Row("The first bootstrap, which compiles", duration(first)),
        costs("A bootstrap and its gradient in every spread", differentiated, "Bootstrap", seconds),
    ]
