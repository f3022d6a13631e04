"""Traced programs on disk."""

import sys

import jax
import pytest

import diffcdo as dc
from diffcdo._core import traces
from diffcdo._core.compiling import program

from .test_cache import folder  # noqa: F401

TRACED = []


def scaled(model, settings):
    return model.replace(rho=model.rho * settings.resolution * model.default_starts / 60)


def in_a_new_process(model, resolution=1):
    """The result, and whether it took a trace."""
    TRACED.clear()
    traces.cache.is_enabled() or dc.enable_cache()
    # JAX's caches go by the function, and only one that is the library's own is stored.
    anew = type(scaled)(scaled.__code__, {"__name__": "diffcdo.made_up"})
    sys.setprofile(lambda frame, *_: frame.f_code is scaled.__code__ and TRACED.append(model))
    try:
        found = program("it", static="settings")(anew)(model, dc.Settings(resolution=resolution))
    finally:
        sys.setprofile(None)
    assert type(found) is type(model) and not found.rho.committed
    return pytest.approx(float(found.rho.sum())), bool(TRACED)


def test_a_trace_serves_other_numbers_but_not_other_shapes_or_settings():
    assert in_a_new_process(dc.models.Gaussian(0.3)) == (0.03, True)
    assert in_a_new_process(dc.models.Gaussian(0.4)) == (0.04, False)
    assert in_a_new_process(dc.models.Gaussian(0.4), 2) == (0.08, True)
    assert in_a_new_process(dc.models.Gaussian([0.4, 0.1])) == (0.05, True)


def test_another_version_is_traced_again(monkeypatch):
    in_a_new_process(dc.models.Gaussian(0.3))
    monkeypatch.setattr(traces, "_versions", lambda: ["another"])
    assert in_a_new_process(dc.models.Gaussian(0.3)) == (0.03, True)


class Mine(dc.models.AbstractScenarioModel):
    rho: jax.Array = dc.models.parameter(0.3, dc.models.Domain(0.0, 1.0))

    def scenarios(self, request):
        raise NotImplementedError


@pytest.mark.parametrize("kind", [Mine, dc.models.Gaussian])
def test_an_edited_model_is_traced_again(kind, monkeypatch):
    in_a_new_process(kind(0.3))
    monkeypatch.setattr(kind, "default_starts", property(lambda self: 12))
    assert in_a_new_process(kind(0.3)) == (0.06, True)
