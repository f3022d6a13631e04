"""Hazard curves from quoted spreads, against FinancePy, and their derivatives."""

import jax

from .harness import DATE, Row, costs, duration, faster, first_call, peer, warm, workload


def run():
    pool, _, rates = workload()

    def hazards(spreads):
        return pool.with_spreads(spreads).bootstrap(rates, date=DATE).hazards

    def bootstrap():
        return pool.bootstrap(rates, date=DATE)

    first, seconds = first_call(bootstrap), warm(bootstrap)
    gradient = jax.jit(jax.grad(lambda spreads: hazards(spreads).sum()))
    differentiated = warm(lambda: gradient(pool.spreads))
    work = f"Bootstrap {pool.size} curves of {len(pool.tenors)} spreads"
    return [
        faster(work, seconds, "FinancePy", peer()["bootstrap"], at_least=30),
        Row("The first bootstrap, which compiles", duration(first)),
        costs("A bootstrap and its gradient in every spread", differentiated, "Bootstrap", seconds),
    ]
