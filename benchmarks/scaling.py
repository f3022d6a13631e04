"""How time and memory grow. Each size runs in a process of its own."""

import math

from .harness import Row, duration, measured

SETUP = """
from benchmarks.harness import warm
def inputs(names=125, years=5.0):
    hazards = 0.015 * np.exp(0.6 * np.random.default_rng(0).standard_normal(names))
    points = [0, 0.03, 0.07, 0.1, 0.15, 0.3]
    tranches = dc.Tranches(points[:-1], points[1:], years)
    return dc.models.Gaussian(), dc.Pool.flat(hazards), tranches, dc.DiscountCurve.flat(0.03)
model, _, tranches, rates = inputs()
flat = model, dc.Pool.flat(0.015), tranches, rates
"""
# What grows, its sizes, the work at size n, and the power of n that the algorithm needs.
SERIES = (
    ("names", (125, 1000, 5000), "dc.price(*given)", "inputs(names=n)", 2.5),
    ("dates", (20, 120), "dc.price(*given)", "inputs(years=n / 4)", 1),
    ("grid points", (1000, 20_000), "dc.grid(*flat, over=given).upfront", "{'rho': np.arange(n) / n}", 1),
    ("paths", (2**14, 2**18), "dc.price(*flat, engine=given)", "dc.engines.MonteCarlo(paths=n)", 1),
)  # fmt: skip


def run():
    for what, sizes, work, given, power in SERIES:
        previous = None
        for size in sizes:
            code = f"{SETUP}n = {size}\ngiven = {given}\nprint(warm(lambda: {work}, 0.3, 2))"
            (seconds,), peak = measured(code)
            row = Row(f"{size:,} {what}", f"{duration(seconds)}, {peak:.2f} GB")
            if previous is not None:
                growth = math.log(seconds / previous[1]) / math.log(size / previous[0])
                row = Row(row.work, row.ours, "", f"time grows as n^{growth:.2f}", f"n^{power}")
            previous = size, seconds
            yield row
