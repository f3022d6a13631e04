"""Comparisons, histories and model risk, in this process and on a cluster."""

import dataclasses
import json
import os
import subprocess
import sys
import threading
import time

import numpy as np
import pytest

import diffcdo as dc
from diffcdo._core import executor
from tests.calibration.markets import MARKET, changed, reprice, three_days

pytestmark = pytest.mark.xdist_group("test_calibrate")
GAUSSIAN = dc.models.Gaussian()


class Broken(dc.models.AbstractScenarioModel):
    name = "broken"

    def scenarios(self, request):
        raise RuntimeError("no such economy")


def test_a_comparison_ranks_and_a_failure_is_a_row():
    ranked = dc.compare(MARKET, ["gaussian", Broken(), "three-state"])
    assert [row["model"] for row in ranked.to_list()] == ["three-state", "gaussian", "broken"]
    assert ranked["gaussian"].mae == dc.calibrate(GAUSSIAN, MARKET).mae
    assert "FAILED: RuntimeError: no such economy" in str(ranked)
    assert ranked.to_frame().loc["three-state", "parameters"] == 3


def test_a_model_is_never_behind_its_special_case():
    gaussian = dc.calibrate(dc.models.Gaussian(0.9), MARKET, fixed=["rho"]).model_upfront
    models = ["gaussian", dc.models.ThreeState(0.01, 0.99, 0.99)]
    ranked = dc.compare(changed(MARKET, upfront=gaussian), models, starts=1, max_steps=8)
    assert ranked["three-state"].mae <= ranked["gaussian"].mae + 1e-4


@pytest.mark.slow
def test_model_risk_brackets_the_models_that_meet_the_quotes():
    truth = dc.calibrate(dc.models.ThreeState(), MARKET)
    market = changed(MARKET, upfront=truth.model_upfront)
    tranches = dc.Tranches([0.03, 0.04], [0.06, 0.08], market.maturities, 0.05, date=truth.date)
    found = dc.model_risk(dc.compare(market, ["gaussian", "three-state"]), tranches)
    assert found.models == ("three-state",) and "Left out" in found.notes[0] and not found.widening
    assert (found.lowest < found.upfront[0]).all() and (found.upfront[0] < found.highest).all()
    width = found.highest - found.lowest
    assert width[0] == pytest.approx(0.002, abs=1e-6) and width[1] > 0.004


def test_a_history_is_each_dates_fit_and_flags_the_stale_day():
    days = dc.history(GAUSSIAN, three_days())
    assert [day.stale for day in days] == [False, True, False]
    assert days[0].fit.mae == pytest.approx(dc.calibrate(GAUSSIAN, MARKET).mae, abs=1e-8)
    yesterday = reprice(days[1].fit, days[0].fit.model).upfront - days[1].fit.market_upfront
    np.testing.assert_allclose(days[1].next_day_errors, yesterday, atol=1e-12)
    base = dc.implied_correlations(MARKET).base_correlation
    np.testing.assert_allclose(days.base_correlations().iloc[0], base, atol=1e-8)


@pytest.mark.slow
def test_a_shorter_schedule_compiles_nothing(compilations):
    market = three_days()
    dc.history(GAUSSIAN, dc.Market(market.quotes[:10]))
    compilations.clear()
    assert all(fit.converged for fit in dc.history(GAUSSIAN, market).fits)
    assert not compilations


def test_an_interrupted_history_resumes(tmp_path):
    path, market = tmp_path / "history.jsonl", three_days()
    whole = dc.history(GAUSSIAN, market, path=path).to_list()
    lines = path.read_bytes().splitlines(keepends=True)
    path.write_bytes(b"".join(lines[:4]) + lines[4][:50])
    assert dc.history(GAUSSIAN, market, path=path).to_list() == whole
    assert path.read_bytes().splitlines(keepends=True)[:4] == lines[:4]
    assert dc.load_history(path).to_list() == whole
    for other, options in ((market, {"objective": "rmse"}), (changed(MARKET, weight=[2] * 5), {})):
        with pytest.raises(dc.InputError, match="history of other inputs"):
            dc.history(GAUSSIAN, other, path=path, **options)
    assert json.loads(path.read_text().splitlines()[0])["format_version"] == 2


@pytest.fixture
def cluster(tmp_path):
    """A client of a real scheduler with two worker processes, all on loopback."""
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 100}
    with (
        distributed.LocalCluster(n_workers=0, **options) as scheduler,
        distributed.Client(scheduler) as client,
    ):
        command = [sys.executable, "-m", "distributed.cli.dask_worker", scheduler.scheduler_address]
        command += ["--host", "127.0.0.1", "--no-nanny", "--no-dashboard", "--nthreads", "1"]
        command += ["--local-directory", tmp_path]
        shared = {"JAX_COMPILATION_CACHE_DIR": str(tmp_path / "compiled")}
        shared["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0"
        quiet = {"stderr": subprocess.DEVNULL, "env": os.environ | shared}
        workers = [subprocess.Popen(command, **quiet) for _ in range(2)]
        try:
            client.wait_for_workers(2, timeout=120)
            yield client, workers
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::DeprecationWarning")
@pytest.mark.filterwarnings("ignore:Port 8787", "ignore::pytest.PytestUnraisableExceptionWarning")
def test_a_cluster_gives_the_same_results_though_a_worker_is_killed(cluster, run):
    client, workers = cluster
    pids, over = client.run(os.getpid), {"rho": np.linspace(0, 0.9, 80)}
    killed = threading.Event()

    def kill_a_busy_worker():
        while not killed.wait(0.2):
            for address in (address for address, tasks in client.processing().items() if tasks):
                next(worker for worker in workers if worker.pid == pids[address]).kill()
                return killed.set()

    threading.Thread(target=kill_a_busy_worker, daemon=True).start()
    try:
        there = dc.history(GAUSSIAN, three_days(), client=client)
        assert killed.is_set()
    finally:
        killed.set()
    assert there.to_list() == dc.history(GAUSSIAN, three_days()).to_list()

    hedges = [dc.backtest(GAUSSIAN, three_days(), client=where) for where in (client, None)]
    assert hedges[0].to_dict() == hedges[1].to_dict()

    fit = there[0].fit
    inputs = fit.model, fit.pool, fit.tranches, fit.rates
    grids = [dc.grid(*inputs, over=over, chunk=2, client=where) for where in (client, None)]
    np.testing.assert_array_equal(*(grid.upfront for grid in grids))
    line = "compare itraxx-s9-5y --models gaussian --json"
    rows = [run(line + where).json[0] for where in (f" --scheduler {client.scheduler.address}", "")]
    assert rows[0]["tranches"] == rows[1]["tranches"]


@pytest.mark.slow
def test_real_history_flags_its_stale_day(wild):
    market = dc.read_market(wild / "itraxx-s8-history.csv")
    late = dataclasses.replace(market, quotes=[q for q in market.quotes if q.date.year == 2008])
    assert [str(day.date) for day in dc.history(GAUSSIAN, late) if day.stale] == ["2008-04-07"]


@pytest.mark.slow
def test_a_terminal_shows_each_model_as_it_finishes_and_json_stays_clean(run, monkeypatch):
    line = "compare itraxx-s9-5y --models gaussian,three-state --json"
    assert not run(line).err
    monkeypatch.setattr("diffcdo._core.progress._on_terminal", lambda: True)
    ran = run(line)
    for row in ran.json:
        assert f"{row['model']}: mean error {100 * row['mae']:.3f} points" in ran.err


@pytest.mark.slow
def test_fits_on_threads_are_those_of_one_thread_and_stop_when_abandoned(monkeypatch):
    names = ["gaussian", "three-state", "marshall-olkin"]
    found = []
    for cores in (1, 2):
        monkeypatch.setattr(executor, "CORES", cores)
        found.append([fit.to_dict() for fit in dc.compare(MARKET, names)])
    assert found[0] == found[1]

    def task(endless):
        while endless:
            executor.check_cancelled()
            time.sleep(0.001)

    arrivals = executor.as_they_come(task, [True, False], label="", on_threads=True)
    assert next(arrivals) == (1, None)
    arrivals.close()  # it waits for the endless task
