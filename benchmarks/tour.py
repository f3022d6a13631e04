"""A newcomer's first calls, in a new process. It runs on any release, and prints JSON of seconds.

python benchmarks/tour.py tour|cached|ageing|compare|sts
"""

import json
import sys
import time
import warnings

STARTED = time.perf_counter()
SECONDS = {}


def timed(label, work):
    import jax

    start = time.perf_counter()
    jax.block_until_ready(jax.tree.leaves(work()))
    SECONDS[label] = SECONDS.get(label, 0.0) + time.perf_counter() - start


def market(dc, size=125, date="2025-03-20"):
    import numpy as np

    spreads = np.geomspace(0.002, 0.03, 125)[:size, None] * np.array([[0.6, 0.8, 1.0, 1.15]])
    pool = dc.Pool.from_spreads(spreads, ["1Y", "3Y", "5Y", "7Y"])
    points = [0, 0.03, 0.06, 0.12, 1]
    tranches = dc.Tranches(points[:-1], points[1:], "2030-06-20", 0.01, date=date)
    return pool, tranches, dc.DiscountCurve.flat(0.03)


def tour(dc):
    import jax

    inputs = market(dc)
    for name in ("gaussian", "nig", "double-t", "three-state"):
        timed(name, lambda name=name: dc.price(dc.models.get(name)(), *inputs))
    model = dc.models.Gaussian()
    timed("grad", lambda: jax.grad(lambda m: dc.price(m, *inputs).upfront[0])(model))
    timed("greeks", lambda: dc.greeks(model, *inputs))
    timed("fit", lambda: dc.calibrate(dc.models.NIG(), dc.example("itraxx-s9-5y")))


def cached(dc):
    dc.enable_cache()
    tour(dc)


def ageing(dc):
    for step in range(13):
        date = f"{2025 + step // 4}-{3 + 3 * (step % 4):02}-20"
        inputs = market(dc, 125 - step // 2, date)
        timed("later" if step else "first", lambda i=inputs: dc.price(dc.models.Gaussian(), *i))


def compare(dc):
    timed("compare", lambda: dc.compare(dc.example("itraxx-s9-5y")))


def sts(dc):
    timed("sts", lambda: dc.calibrate(dc.models.STS(), dc.example("itraxx-s9-5y")))


if __name__ == "__main__":
    import diffcdo

    warnings.simplefilter("ignore")
    diffcdo.enable_x64()
    globals()[sys.argv[1]](diffcdo)
    print(json.dumps(SECONDS | {"total": time.perf_counter() - STARTED}))
