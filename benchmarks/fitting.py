"""A warm three-parameter fit from one start, against Nelder-Mead on the same pricer."""

import numpy as np
from scipy import optimize

import diffcdo as dc

from .harness import Row, faster, in_turn, timer


def compare(model, market):
    fit = dc.calibrate(model, market, starts=1)
    inputs = fit.pool, fit.tranches, fit.rates

    def error(values):
        try:
            upfront = dc.price(type(model)(*values), *inputs).upfront
        except dc.InputError:
            return np.inf
        return np.abs(np.asarray(upfront) - fit.market_upfront).mean()

    def simplex():
        start = [float(value) for value in model.parameters.values()]
        return optimize.minimize(error, start, method="Nelder-Mead").fun

    def fitted(**limit):
        return dc.calibrate(model, market, starts=1, **limit).mae

    theirs = simplex()
    steps = next((n for n in range(1, 120) if fitted(max_steps=n) <= theirs), 120)
    timers = timer(fitted), timer(lambda: fitted(max_steps=steps)), timer(simplex)
    ours, level, slower = in_turn(*timers)
    yield faster(f"`{model.name}` on `itraxx-s9-5y`", ours, "Nelder-Mead", slower, 3)
    points = f"{100 * fit.mae:.4f} points", f"Nelder-Mead: {100 * theirs:.4f}"
    yield Row("Its mean error", *points, "", "no worse", bool(fit.mae <= theirs + 1e-7))
    yield faster(f"Stopped at step {steps}, as good as Nelder-Mead", level, "Nelder-Mead", slower)


def run():
    for model in (dc.models.NIG(), dc.models.ThreeState()):
        yield from compare(model, dc.example("itraxx-s9-5y"))
