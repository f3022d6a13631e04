import gc
import json
import math
import os
import shlex
from pathlib import Path
from typing import NamedTuple

import jax
import jaxlib._jax
import pytest
from hypothesis import settings

import diffcdo as dc
from diffcdo._core import cache
from diffcdo._core.compiling import CORES
from diffcdo._core.programs import make_room
from diffcdo.cli import _main
from tests.tiers import is_named

# Most test programs run once, so compiling them quickly matters more than running them quickly.
_FLAGS = [
    "--xla_backend_optimization_level=0",
    "--xla_cpu_parallel_codegen_split_count=1",
    "--xla_disable_hlo_passes=tree_reduction_rewriter",
]
if jax.__version_info__ < (0, 11):
    _FLAGS.append("--xla_cpu_use_fusion_emitters=false")
os.environ.setdefault("XLA_FLAGS", " ".join(_FLAGS))

# With a test process for each core, XLA's threads would only take turns with the other processes.
# The library has counted the cores by now, so it still runs tasks side by side as for a user.
if hasattr(os, "sched_setaffinity") and os.environ.get("PYTEST_XDIST_WORKER_COUNT") == str(CORES):
    _worker = int(os.environ["PYTEST_XDIST_WORKER"].removeprefix("gw"))
    os.sched_setaffinity(0, {sorted(os.sched_getaffinity(0))[_worker % CORES]})

dc.enable_x64()
jax.config.update("jax_cpu_enable_async_dispatch", False)
jax.config.update("jax_numpy_rank_promotion", "raise")
jax.config.update("jax_traceback_in_locations_limit", 0)
getattr(jaxlib._jax, "set_tracebacks_enabled", bool)(False)  # one for each operation that is traced
gc.set_threshold(2_000_000, 1000, 1000)  # tracing makes millions of objects, and few cycles
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--all", action="store_true", help="run the slow tests too")


def deselect_slow(config, items):
    """Leave out the slow tests, but for those whose file or id is on the command line."""
    kept, left_out = [], []
    for item in items:
        is_wanted = not item.get_closest_marker("slow") or any(
            is_named(item, argument, config.invocation_params.dir) for argument in config.args
        )
        (kept if is_wanted else left_out).append(item)
    config.hook.pytest_deselected(items=left_out)
    items[:] = kept


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    """The tests of a file share compilations, so they go to one process unless they say so."""
    if not config.getoption("--all"):
        deselect_slow(config, items)
    for item in items:
        if not item.get_closest_marker("xdist_group"):
            item.add_marker(pytest.mark.xdist_group(item.path.stem))


def pytest_sessionfinish():
    gc.freeze()  # or pytest's last collections would walk every trace five times


@pytest.fixture(scope="session", autouse=True)
def share_compilations(pytestconfig):
    """A function that shares compiled programs between the test processes and with the next run.

    Traces are not kept, so every test runs the library's Python. `--cache-clear` starts afresh.
    """

    def share():
        folder = pytestconfig.cache.mkdir("compiled") if hasattr(pytestconfig, "cache") else None
        jax.config.update("jax_compilation_cache_dir", folder and str(folder))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
        jax.config.update("jax_persistent_cache_min_entry_size_bytes", -1)
        cache.store_compilations_in(folder and cache._Store(folder, 2**30, is_ours=False))

    share()
    return share


@pytest.fixture(autouse=True)
def room_to_compile():
    """The library frees only its own programs near Linux's limit, and tests compile others."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("diffcdo._core.programs.forget_programs", jax.clear_caches)
        patch.setattr("diffcdo._core.programs._looked_at", -math.inf)
        patch.setattr("diffcdo._core.programs._left_by_clearing", 0)
        patch.setattr("diffcdo._core.programs._CROWDED", 0.55)
        make_room()


@pytest.fixture(scope="session")
def wild():
    """The folder of other people's files, which is not part of the project."""
    folder = Path(__file__).parents[2] / "shared" / "wild"
    if not folder.is_dir():
        pytest.skip("the third-party sample files are not present")
    return folder


@pytest.fixture
def compilations():
    """A list that gains an entry each time JAX lowers a program for compiling."""
    events = []

    def record(event, duration, **details):
        if event.endswith("jaxpr_to_mlir_module_duration"):
            events.append(details)

    jax.monitoring.register_event_duration_secs_listener(record)
    yield events
    jax.monitoring.unregister_event_duration_listener(record)


class Ran(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out, parse_constant=pytest.fail)


@pytest.fixture
def run(capsys, monkeypatch):
    """Run a command line in this process, leaving JAX's cache settings as the tests have them."""
    monkeypatch.setattr("diffcdo.cli._runtime.keep_compilations", lambda: None)
    monkeypatch.setenv("DIFFCDO_DEBUG", "1")

    def run(line):
        status = _main.main(shlex.split(line))
        return Ran(status, *capsys.readouterr())

    return run
