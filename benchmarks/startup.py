"""Whole commands, against the time that JAX takes to import and make one array."""

import os
import statistics
import subprocess
import sys
import tempfile
import time

from .harness import costs

CALIBRATE = ("-m", "diffcdo", "calibrate", "itraxx-s9-5y", "--model", "nig")
DESK = ("-m", "diffcdo", "risk", "made-up-quotes", "--pool", "made-up-names")
DESK += ("--curve", "made-up-curve", "--recovery-model", "three-point")


def seconds(arguments, cache):
    environment = {**os.environ, "JAX_COMPILATION_CACHE_DIR": cache}
    began = time.perf_counter()
    subprocess.run([sys.executable, *arguments], env=environment, capture_output=True, check=True)
    return time.perf_counter() - began


def run():
    rounds = []
    for _ in range(3):
        with tempfile.TemporaryDirectory() as cache:
            bare = ("-c", "import jax.numpy as j; j.zeros(1)")
            commands = (bare, CALIBRATE, CALIBRATE, ("-m", "diffcdo", "--help"))
            rounds.append([seconds(command, cache) for command in commands])
    jax, cold, second, helped = map(statistics.median, zip(*rounds, strict=True))
    yield costs("`diffcdo calibrate itraxx-s9-5y --model nig`, empty cache", cold, "JAX", jax, 12)
    yield costs("The same, second run", second, "JAX", jax, 5)
    yield costs("`diffcdo --help`", helped, "JAX", jax, 1)
    with tempfile.TemporaryDirectory() as cache:
        yield costs("The README's `diffcdo risk`, empty cache", seconds(DESK, cache), "JAX", jax)
        yield costs("The same, second run", seconds(DESK, cache), "JAX", jax)
