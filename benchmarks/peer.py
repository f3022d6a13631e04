"""FinancePy in a process of its own, on the standard workload.

FinancePy is GPL and pins NumPy, so it has its own environment, which is made on first use unless
FINANCEPY_PYTHON names an interpreter that has it.
"""

import functools
import json
import os
import subprocess
import venv
from pathlib import Path

import numpy as np

from .harness import DATE, MATURITY, RATE, RHO, ROOT, STRIKES, workload

VERSION = "1.1.2"


def peer(work):
    """A timer, for `in_turn`, of FinancePy's "price", "kernel" or "bootstrap"."""
    return lambda: float(_ask(_started()[0], work))


def peer_spreads():
    return _started()[1]


def _ask(process, line):
    print(line, file=process.stdin, flush=True)
    return process.stdout.readline()


def _interpreter():
    if python := os.environ.get("FINANCEPY_PYTHON"):
        return python
    folder = ROOT / ".venv-financepy"
    if not folder.exists():
        venv.create(folder, with_pip=True)
    python = str(folder / "bin" / "python")
    subprocess.run([python, "-m", "pip", "install", "-q", f"financepy=={VERSION}"], check=True)
    return python


@functools.cache
def _started():
    pool = workload()[0]
    inputs = {
        "date": DATE,
        "maturity": MATURITY,
        "rate": RATE,
        "rho": RHO,
        "strikes": STRIKES,
        "tenors": [str(tenor) for tenor in pool.tenors],
        "spreads": np.asarray(pool.spreads).tolist(),
        "recovery": float(pool.recovery),
    }
    command = [_interpreter(), Path(__file__).with_name("financepy_peer.py")]
    process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
    line = _ask(process, json.dumps(inputs))
    while line and not line.startswith("["):  # FinancePy prints a banner
        line = process.stdout.readline()
    return process, np.array(json.loads(line))
