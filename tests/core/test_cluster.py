"""A scheduler needs only Dask, and a worker without this diffcdo is named. All on loopback."""

import contextlib
import json
import subprocess
import sys
import time

import pytest

import diffcdo as dc
from diffcdo._core.executor import in_order

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings(
        "ignore::ResourceWarning",
        "ignore::DeprecationWarning",
        "ignore::pytest.PytestUnraisableExceptionWarning",
    ),
]
WITHOUT = "import sys; sys.modules['diffcdo'] = None"
ANOTHER = "from diffcdo._core import version; version.source_digest = lambda: 'older'"


@contextlib.contextmanager
def dask(role, setup, *options):
    program = f"{setup}\nfrom distributed.cli.dask_{role} import main; main()"
    command = [sys.executable, "-c", program, "--host", "127.0.0.1", "--no-dashboard", *options]
    process = subprocess.Popen(command, stderr=subprocess.DEVNULL)
    try:
        yield
    finally:
        process.kill()
        process.wait()


@pytest.fixture(scope="module")
def address(tmp_path_factory):
    file = tmp_path_factory.mktemp("dask") / "scheduler.json"
    ports = ("--port", "0", "--dashboard-address", "127.0.0.1:0")
    with dask("scheduler", WITHOUT, *ports, "--scheduler-file", str(file)):
        for _ in range(1200):
            with contextlib.suppress(OSError, ValueError):
                found = json.loads(file.read_text())["address"]
                break
            time.sleep(0.1)
        yield found


@contextlib.contextmanager
def cluster(address, setup, folder):
    distributed = pytest.importorskip("distributed")
    options = (address, "--no-nanny", "--nthreads", "1", "--local-directory", str(folder))
    with distributed.Client(address, set_as_default=False) as client:
        while client.nthreads():  # the scheduler has yet to see the last test's worker go
            time.sleep(0.1)
        with dask("worker", setup, *options):
            client.wait_for_workers(1, timeout=120)
            yield client


def test_the_scheduler_needs_only_dask(address, tmp_path):
    with cluster(address, "", tmp_path) as client:
        found = in_order(dc.find_index, ["CDX IG 43", "HY 41"], label="", client=client)
        assert [contract.series for contract in found] == [43, 41]
        with pytest.raises(dc.InputError, match="Unknown model 'gausian'"):
            in_order(dc.models.get, ["gausian"], label="", client=client)


@pytest.mark.parametrize(("setup", "cause"), [(WITHOUT, "cannot import"), (ANOTHER, "has another")])
def test_a_worker_without_this_version_is_named(address, tmp_path, run, setup, cause):
    with cluster(address, setup, tmp_path) as client:
        (worker,) = client.nthreads()
        status, _, error = run(f"compare itraxx-s3 --models gaussian --scheduler {address}")
    assert status == 2 and f"{worker} {cause}" in error
    assert "Install this version of diffcdo on each worker: 0.1.0" in error
