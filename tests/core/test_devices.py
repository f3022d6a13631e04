"""The device in use decides, also on a machine whose default backend is a GPU."""

import jax
import numpy as np
import pytest

import diffcdo as dc
from diffcdo._core import compiling, devices

from .test_cache import folder  # noqa: F401


@pytest.fixture(autouse=True)
def a_gpu_by_default(monkeypatch):
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    monkeypatch.setattr("jax._src.export._export.default_export_platform", lambda: "cuda")


@pytest.mark.parametrize("chosen", ["cpu", jax.devices("cpu")[0]], ids=["name", "device"])
def test_the_cpu_is_used_where_it_is_chosen(chosen):
    assert devices.platform() == "gpu" and compiling.compiler_options() == {}
    dc.enable_cache()
    with jax.default_device(chosen):
        assert devices.platform() == "cpu" and devices.local_devices() == jax.devices("cpu")
        inputs = dc.Pool.flat(0.015, size=7), dc.Tranches(0, 1, 1.0), dc.DiscountCurve.flat(0.0)
        loss = dc.price(dc.models.Gaussian(), *inputs).expected_loss
    np.testing.assert_allclose(loss, -0.6 * np.expm1(-0.015))


def test_no_trace_is_stored_for_a_device_that_the_inputs_are_not_on():
    dc.enable_cache()
    on_cpu = jax.device_put(np.ones(3), jax.devices("cpu")[0])
    assert compiling.program("it")(jax.numpy.cumsum)(on_cpu).tolist() == [1, 2, 3]
