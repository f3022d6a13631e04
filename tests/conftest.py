from pathlib import Path

import jax
import pytest
from hypothesis import settings

import diffcdo as dc

dc.enable_x64()
jax.config.update("jax_numpy_rank_promotion", "raise")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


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
