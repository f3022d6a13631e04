"""Accuracy under the compiler settings that users get; the other tests compile without them."""

import json
import os
import subprocess
import sys

import numpy as np
import pytest

pytestmark = pytest.mark.slow
SCRIPT = """
import json, diffcdo as dc, numpy as np
from diffcdo._core.compiling import compiler_options
dc.enable_x64()
rates, strikes = dc.DiscountCurve.flat(0.03), [0.03, 0.07, 0.15]
tranches = dc.Tranches([0, *strikes], [*strikes, 1], 5.0)
pool = dc.Pool.flat(np.geomspace(0.002, 0.03, 125), np.resize([0.4, 0.4, 0.4, 0.4, 0.25], 125))
desk = dc.models.BaseCorrelation([0.47, 0.57, 0.69], strikes, rule="three-point")
nig = dc.models.NIG(rho=0.35, alpha=0.9, beta=-0.2)
found = {
    "desk": dc.price(desk, pool, tranches, rates).expected_loss,
    "nig": dc.price(nig, dc.Pool.flat(0.015), tranches, rates).expected_loss,
}
print(json.dumps({key: x.tolist() for key, x in found.items()} | {"options": compiler_options()}))
"""


def test_reference_expected_losses():
    environment = {key: value for key, value in os.environ.items() if key != "XLA_FLAGS"}
    found = json.loads(subprocess.check_output([sys.executable, "-c", SCRIPT], env=environment))
    assert found["options"].get("xla_backend_optimization_level") != 0
    desk = [0.423330546, 0.130244769, 0.052093363, 0.011084892]
    np.testing.assert_allclose(found["desk"], desk, rtol=0, atol=1e-6)
    np.testing.assert_allclose(found["nig"][:2], [0.70000091, 0.23017922], rtol=0, atol=1e-5)
