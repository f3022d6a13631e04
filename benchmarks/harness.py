"""What the benchmarks share: timing, memory and the standard workload."""

import contextlib
import dataclasses
import io
import statistics
import subprocess
import sys
import tarfile
import tempfile
import time
from pathlib import Path

ROOT = Path(__file__).parents[1]
FIRST_RELEASE, RELEASE = "dfb990b", "297bd6b"
DATE, MATURITY, RATE, RHO = "2025-03-28", "2030-03-20", 0.03, 0.3
STRIKES = [0.0, 0.03, 0.07, 0.10, 0.15, 0.30]


@dataclasses.dataclass(frozen=True)
class Row:
    """One measurement: `ours` and what it stands `against` as text, and whether it met `target`."""

    work: str
    ours: str
    against: str = ""
    result: str = ""
    target: str = ""
    met: bool | None = None


def duration(seconds):
    return f"{seconds:.2f} s" if seconds >= 1 else f"{1e3 * seconds:.3g} ms"


def faster(work, ours, against, theirs, at_least=None):
    """A row for `ours` seconds, which should be `at_least` times less than `theirs`."""
    target, met = (
        ("", None) if at_least is None else (f">= {at_least:g}", theirs >= at_least * ours)
    )
    result = f"{theirs / ours:.3g} times faster"
    return Row(work, duration(ours), f"{against}: {duration(theirs)}", result, target, met)


def costs(work, ours, against, theirs, at_most=None):
    """A row for `ours` seconds, which should be `at_most` times `theirs`."""
    target, met = ("", None) if at_most is None else (f"<= {at_most:g}", ours <= at_most * theirs)
    result = f"{ours / theirs:.3g} times as long"
    return Row(work, duration(ours), f"{against}: {duration(theirs)}", result, target, met)


def first_call(work):
    """Seconds from calling `work` to its finished result."""
    import jax

    began = time.perf_counter()
    jax.block_until_ready(work())
    return time.perf_counter() - began


def warm(work, budget=1.0, calls=5):
    """The median seconds of `work` after a first call: `calls`, or all that fit in `budget`."""
    first_call(work)
    times = [first_call(work) for _ in range(calls)]
    while sum(times) < budget:
        times.append(first_call(work))
    return statistics.median(times)


def in_turn(*timers, rounds=15):
    """The median of each timer's seconds. They take turns, so a busy moment slows all alike."""
    times = [[timer() for timer in timers] for _ in range(rounds + 1)][1:]
    return list(map(statistics.median, zip(*times, strict=True)))


def timer(work):
    """For `in_turn`: warm calls of `work` for a tenth of a second."""
    return lambda: warm(work, budget=0.1, calls=1)


def measured(code, folder=ROOT):
    """What `code` prints in a new process, with `dc` from `folder`, and its peak gigabytes."""
    script = (
        f"import diffcdo as dc, jax, numpy as np\ndc.enable_x64()\n{code}\n"
        # getrusage would include the parent's memory at the fork.
        "print(next(line for line in open('/proc/self/status') if 'VmHWM' in line).split()[1])"
    )
    done = subprocess.run(
        [sys.executable, "-c", script], stdout=subprocess.PIPE, text=True, check=True, cwd=folder
    )
    *printed, peak = map(float, done.stdout.split())
    return printed, peak * 1024 / 1e9


@dataclasses.dataclass(frozen=True)
class Run:
    """A process's warm `seconds` and peak `gigabytes`, and the `values` that its work returned."""

    seconds: float
    gigabytes: float
    values: list[float]


def against_release(code, budget=1.0, calls=3):
    """A `Run` of the checkout and one of the first release, each in a process of its own.

    `code` sees `dc`, `jax` and `np`, and defines `work()`, which returns an array of numbers.
    `budget` and `calls` are those of `warm`.
    """
    script = (
        # With a cache, one side could load what the other compiled, and so need less memory.
        "jax.config.update('jax_enable_compilation_cache', False)\n"
        f"import os\nassert os.path.samefile(dc.__path__[0], 'diffcdo'), dc.__path__\n{code}\n"
        # Both sides are timed by this file, and not by the release's copy of it.
        f"import runpy\nwarm = runpy.run_path({__file__!r})['warm']\n"
        f"print(warm(work, {budget}, {calls}), *np.ravel(work()))"
    )

    def run(folder):
        (seconds, *values), gigabytes = measured(script, folder)
        return Run(seconds, gigabytes, values)

    with released(FIRST_RELEASE) as folder:
        return run(ROOT), run(folder)


@contextlib.contextmanager
def released(commit=RELEASE):
    """A folder that holds the released package."""
    command = ["git", "archive", commit, "diffcdo"]
    archive = subprocess.run(command, stdout=subprocess.PIPE, check=True, cwd=ROOT).stdout
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive)) as tar:
        tar.extractall(folder, filter="data")
        yield folder


def peak_memory(code):
    return measured(code)[1]


def within_memory(work, code, gigabytes):
    peak = peak_memory(code)
    return Row(work, f"{peak:.2f} GB", "", "peak memory", f"<= {gigabytes:g} GB", peak <= gigabytes)


def workload():
    """The made-up pool's 125 quoted curves, five tranches with 20 coupon dates, and flat rates."""
    import diffcdo as dc

    tranches = dc.Tranches(STRIKES[:-1], STRIKES[1:], MATURITY, date=DATE)
    return dc.example("made-up-pool"), tranches, dc.DiscountCurve.flat(RATE)
