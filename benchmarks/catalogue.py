"""Every factor model on a homogeneous pool, against FinancePy's Gaussian recursion."""

import jax

import diffcdo as dc
from diffcdo.models._factor import AbstractFactorModel

from .harness import faster, peer, warm, workload

CHANGE_WITH_TIME = ("dpl", "cdpl", "cgmy", "variance-gamma", "double-exponential", "symmetric")


def run():
    _, tranches, rates = workload()
    pool = dc.Pool.flat(0.015)
    for name in dc.models.names():
        model = dc.models.get(name)()
        if isinstance(model, AbstractFactorModel):
            seconds = warm(lambda model=model: dc.price(model, pool, tranches, rates), budget=0.3)
            target = 5 if name.startswith(CHANGE_WITH_TIME) else 30
            yield faster(f"`{name}`", seconds, "FinancePy", peer()["price"], target)
            jax.clear_caches()
