"""Every factor model's numerical error in expected tranche loss, at seeded typical parameters."""

import warnings

import jax
import numpy as np

import diffcdo as dc
from diffcdo.models._copulas._factor import AbstractFactorModel

from .harness import STRIKES, Row

HAZARDS = (0.004, 0.015, 0.04, 0.09)
ROUGH = ("variance-gamma", "double-exponential", "shifted-gamma", "stable", "fmls", "cdpl-stable")
FINE = dc.Settings(resolution=4)


def typical(model, count):
    random = np.random.default_rng(0)
    ranges = {name: d["typical"] for name, d in model.declarations().items() if not d["held"]}
    for _ in range(count):
        values = {name: random.uniform(*ends) for name, ends in ranges.items() if ends}
        positions = model.positions(values)
        yield model.at_positions({name: np.clip(at, 0.02, 0.98) for name, at in positions.items()})


def errors(model):
    """Against four times the resolution: on equal names, and on the route of mixed ones."""
    tranches, rates = dc.Tranches(STRIKES, [*STRIKES[1:], 1], 5.0), dc.DiscountCurve.flat(0.03)

    def loss(model, hazard, **options):
        return dc.price(model, dc.Pool.flat(hazard), tranches, rates, **options).expected_loss_curve

    for each, hazard in zip(typical(model, 8), HAZARDS * 2, strict=True):
        fine = np.asarray(loss(each, hazard, settings=FINE))
        pools = hazard, hazard * (1 + 1e-9 * np.arange(125))
        yield [np.abs(np.asarray(loss(each, pool)) - fine).max() for pool in pools]


def run():
    for name in dc.models.names():
        model = dc.models.get(name)()
        if isinstance(model, AbstractFactorModel):
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", ".*expected loss falls")
                equal, mixed = np.max(list(errors(model)), axis=0)
            bound = 1e-4 if name.startswith(ROUGH) else 1e-5
            found = f"{equal:.0e} on equal names, {mixed:.0e} as a mixed pool"
            yield Row(f"`{name}`", found, "", "", f"<= {bound:g}", bool(max(equal, mixed) <= bound))
            jax.clear_caches()
