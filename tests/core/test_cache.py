"""Compiled programs on disk."""

import concurrent.futures
import os
import re
import stat
import subprocess
import sys
import types
from pathlib import Path

import jax
import numpy as np
import pytest

import diffcdo as dc
from diffcdo._core import cache


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch, share_compilations):
    """The default folder, with the cache off. Afterwards it is as the other tests have it."""
    monkeypatch.setenv("JAX_COMPILATION_CACHE_DIR", "")
    dc.enable_cache()
    monkeypatch.delenv("JAX_COMPILATION_CACHE_DIR")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    yield tmp_path / "diffcdo"
    cache._store = None
    share_compilations()


def served(power):
    """Whether a program that this process has not seen came from the disk."""
    events = []

    def record(event, **details):
        events.append(event)

    jax.monitoring.register_event_listener(record)
    try:
        assert jax.jit(lambda x: x**power + 0.125)(np.array(2.0)) == 2**power + 0.125
    finally:
        jax.monitoring.unregister_event_listener(record)
    return "/jax/compilation_cache/cache_hits" in events


def test_it_starts_late_and_serves_only_the_same_program(folder):
    assert not served(3)
    assert dc.enable_cache() == folder and stat.S_IMODE(folder.stat().st_mode) == 0o700
    assert [served(3), served(3), served(4)] == [False, True, False]


@pytest.mark.parametrize("damage", [lambda b: b[: len(b) // 2], lambda b: b"", lambda b: b[::-1]])
def test_a_damaged_entry_is_replaced(folder, damage):
    dc.enable_cache()
    served(5)
    (entry,) = folder.iterdir()
    entry.write_bytes(damage(entry.read_bytes()))
    assert [served(5), served(5)] == [False, True]


def test_the_limit_drops_what_is_unused_and_only_our_own(tmp_path):
    (tmp_path / "notes.txt").write_bytes(bytes(50_000))
    dc.enable_cache(tmp_path, max_bytes=10_000)
    for i in range(30):
        cache.put(f"{i}", bytes([i]) * 1000)
        os.utime(cache._store._file(f"{i}"), (i, i))
        assert cache.get("0") == bytes(1000)
        assert sum(file.stat().st_size for file in tmp_path.glob("diffcdo-*")) <= 10_000
    cache.put("large", bytes(20_000))
    assert cache.get("29") and not cache.get("1") and not cache.get("large")
    assert (tmp_path / "notes.txt").exists()


def test_two_writers_never_leave_a_reader_half_an_entry(folder):
    """Two stores share nothing but the folder, as two processes do."""
    folder.mkdir()
    versions = [bytes([i]) * 200_000 for i in range(2)]

    def work(data):
        store = cache._Store(folder, 2**20, is_ours=True)
        for _ in range(60):
            store.put("key", data)
            assert store.get("key") in versions

    with concurrent.futures.ThreadPoolExecutor() as threads:
        list(threads.map(work, versions))
    assert len(list(folder.iterdir())) == 1


def test_a_folder_that_vanishes_costs_only_time(folder):
    dc.enable_cache().rmdir()
    assert [served(6), served(6)] == [False, False]


def test_an_unsafe_or_impossible_folder_is_not_used(folder, tmp_path, monkeypatch):
    dc.enable_cache().chmod(0o777)
    with pytest.warns(dc.DiffcdoWarning, match="another user may have written"):
        assert dc.enable_cache() is None
    assert not served(7) and not any(folder.iterdir()) and not cache.is_enabled()
    (tmp_path / "file").touch()
    with pytest.warns(dc.DiffcdoWarning, match="are not kept"):
        assert dc.enable_cache(tmp_path / "file" / "below") is None
    monkeypatch.setenv("JAX_COMPILATION_CACHE_DIR", str(tmp_path / "named"))
    assert dc.enable_cache() == tmp_path / "named"
    monkeypatch.setenv("JAX_COMPILATION_CACHE_DIR", "")
    assert dc.enable_cache() is None
    for keywords in ({"max_bytes": 0}, {"max_bytes": "1GB"}, {"folder": 3}):
        with pytest.raises(dc.InputError):
            dc.enable_cache(**keywords)


def test_importing_changes_nothing(folder):
    program = (
        "import jax; before = dict(jax.config.values); import diffcdo; diffcdo.enable_cache; "
        "assert before == jax.config.values"
    )
    subprocess.run([sys.executable, "-c", program], check=True, timeout=120)
    assert not folder.exists()


@pytest.fixture
def jax_setting():
    """Sets one of JAX's options for the test."""
    before = {}

    def update(name, value):
        before.setdefault(name, getattr(jax.config, name))
        jax.config.update(name, value)

    yield update
    for name, value in before.items():
        jax.config.update(name, value)


def test_jaxs_size_limit_means_what_it_does_to_jax(folder, jax_setting, monkeypatch):
    assert dc.enable_cache() == folder and cache._store._limit == 2**30
    monkeypatch.setenv("JAX_COMPILATION_CACHE_MAX_SIZE", "-1")
    assert dc.enable_cache() == folder and cache._store._limit == np.inf
    jax_setting("jax_compilation_cache_max_size", 0)
    assert dc.enable_cache() is None
    assert [served(8), served(8)] == [False, False] and not any(folder.iterdir())
    assert dc.enable_cache(max_bytes=10**6) == folder


def test_a_folder_and_a_threshold_from_jaxs_settings_are_kept(folder, tmp_path, jax_setting):
    jax_setting("jax_compilation_cache_dir", str(tmp_path / "mine"))
    assert dc.enable_cache() == dc.enable_cache() == tmp_path / "mine"
    assert [served(9), served(9)] == [False, True] and not folder.exists()
    assert dc.enable_cache(tmp_path / "other") == tmp_path / "other"
    jax_setting("jax_persistent_cache_min_compile_time_secs", 100.0)
    assert dc.enable_cache() == tmp_path / "mine"
    assert [served(10), served(10)] == [False, False]


def test_a_url_is_left_to_jax(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("JAX_COMPILATION_CACHE_DIR", url := "made-up://bucket/programs")
    assert dc.enable_cache() == url == jax.config.jax_compilation_cache_dir
    assert not cache.is_enabled() and not any(tmp_path.iterdir())
    assert dc.enable_cache((tmp_path / "a b").as_uri()) == tmp_path / "a b"


@pytest.mark.parametrize("gone", ["_cache", "_cache_initialized", None])
def test_without_jaxs_private_names_its_own_store_serves_and_is_bounded(
    gone, tmp_path, monkeypatch
):
    name = "jax._src.compilation_cache"
    left = {key: None for key in ("_cache", "_cache_initialized") if key != gone}
    monkeypatch.setitem(sys.modules, name, gone and types.SimpleNamespace(**left))
    dc.enable_cache(tmp_path)
    assert [served(11), served(11)] == [False, True]
    assert any(file.name.endswith("-cache") for file in tmp_path.iterdir())
    dc.enable_cache(tmp_path, max_bytes=1)
    assert not served(11)


def test_the_cache_holds_the_only_private_name_of_jax_or_equinox():
    files = Path(dc.__file__).parent.rglob("*.py")
    private = re.compile(r"jax\.?(lib)?\._|\b_src\b|(equinox|eqx)\.(_|internal)")
    assert [file.name for file in files if private.search(file.read_text())] == ["cache.py"]
