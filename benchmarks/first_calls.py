"""What a new process waits for, against the release. `tour.py` has the work."""

import json
import os
import statistics
import subprocess
import sys
import tempfile

from .harness import RELEASE, ROOT, costs, released


def seconds(work, folder=ROOT, cache=""):
    environment = {**os.environ, "PYTHONPATH": str(folder), "JAX_COMPILATION_CACHE_DIR": cache}
    if not cache:
        environment["JAX_ENABLE_COMPILATION_CACHE"] = "false"
    command = [sys.executable, ROOT / "benchmarks" / "tour.py", work]
    done = subprocess.run(command, env=environment, cwd=folder, stdout=subprocess.PIPE, check=True)
    return json.loads(done.stdout)


def against_release(work, label):
    with released() as folder:
        return costs(label, seconds(work)["total"], RELEASE, seconds(work, folder)["total"])


def medians(tours):
    return {step: statistics.median(tour[step] for tour in tours) for step in tours[0]}


def run():
    with released() as folder, tempfile.TemporaryDirectory() as cache:
        rounds = [(seconds("tour", folder), seconds("tour")) for _ in range(3)]
        theirs, ours = map(medians, zip(*rounds, strict=True))
        filling, cached = (seconds("cached", cache=cache)["total"] for _ in range(2))
        _, their_cached = (seconds("cached", folder, cache)["total"] for _ in range(2))
    for step, time in ours.items():
        yield costs(f"The tour: {step}", time, RELEASE, theirs[step])
    yield costs("The tour, filling an empty cache", filling, RELEASE, theirs["total"])
    yield costs("The tour again, from the cache", cached, RELEASE, their_cached)
    ageing = seconds("ageing")
    yield costs("Twelve more prices as the trade ages", ageing["later"], "first", ageing["first"])
    yield against_release("sts", "A first `sts` fit")
