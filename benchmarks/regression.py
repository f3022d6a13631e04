"""Warm calls against the release. Each side has a process of its own, and they take turns."""

import contextlib
import functools
import os
import runpy
import subprocess
import sys


def cases():
    """In calls that the release has too."""
    import jax

    import diffcdo as dc

    dc.enable_x64()
    harness = runpy.run_path(os.path.join(os.path.dirname(__file__), "harness.py"))
    (quoted, tranches, rates), date = harness["workload"](), harness["DATE"]
    mixed, flat = quoted.bootstrap(rates, date=date), dc.Pool.flat(0.015)
    gaussian, market = dc.models.Gaussian(), dc.example("itraxx-s9-5y")
    over = {"rho": [i / 1000 for i in range(1000)]}

    def price(name, pool):
        return functools.partial(dc.price, dc.models.get(name)(), pool, tranches, rates)

    def fit(name):
        return lambda: dc.calibrate(dc.models.get(name)(), market, starts=1).model

    def gradient(pool):
        equity = jax.grad(lambda model: dc.price(model, pool, tranches, rates).upfront[0])
        return functools.partial(equity, gaussian)

    steep = dc.models.BaseCorrelation(rho=(0.4, 0.5, 0.6, 0.7, 0.995))
    greeks = functools.partial(dc.greeks, gaussian, quoted, tranches, rates)
    work = {
        "Gaussian, different names": price("gaussian", mixed),
        "NIG, different names": price("nig", mixed),
        "`three-state`, different names": price("three-state", mixed),
        "Base correlation, different names": price("base-correlation", mixed),
        **{f"`{n}`, equal names": price(n, flat) for n in ("gaussian", "nig", "sts", "cdpl")},
        "`first-passage`": price("first-passage", flat),
        "Base correlation, with the general rule at one strike": lambda: dc.price(
            steep, mixed, tranches, rates
        ),
        "`jax.grad` of a price, different names": gradient(mixed),
        "`jax.grad` of a price, equal names": gradient(flat),
        "The bootstrap": lambda: quoted.bootstrap(rates, date=date),
        "All `cs01`": lambda: greeks(include="cs01"),
        "The default Greeks": greeks,
        "The default Greeks, equal names": lambda: dc.greeks(gaussian, flat, tranches, rates),
        "A stress table": lambda: dc.stress(gaussian, quoted, tranches, rates).gain,
        "A `nig` fit": fit("nig"),
        "A `three-state` fit": fit("three-state"),
        "A `cdpl` fit": fit("cdpl"),
        "A grid": lambda: dc.grid(gaussian, flat, tranches, rates, over=over).upfront,
    }
    return work, harness["timer"]


def serve():
    work, timer = cases()
    print(*work, sep="\t", flush=True)
    for line in sys.stdin:
        print(timer(work[line.strip()])(), flush=True)


def run():
    from .harness import RELEASE, ROOT, costs, in_turn, released

    def ask(side, label):
        print(label, file=side.stdin, flush=True)
        return float(side.stdout.readline())

    with released() as release, contextlib.ExitStack() as stack:
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        command = [sys.executable, "-W", "ignore", __file__]
        sides = [
            stack.enter_context(
                subprocess.Popen(command, env={**os.environ, "PYTHONPATH": str(folder)}, **pipes)
            )
            for folder in (ROOT, release)
        ]
        labels, _ = (side.stdout.readline().strip().split("\t") for side in sides)
        for label in labels:
            ours, theirs = in_turn(*(functools.partial(ask, s, label) for s in sides), rounds=9)
            yield costs(label, ours, RELEASE, theirs)


if __name__ == "__main__":
    serve()
