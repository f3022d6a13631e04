"""Small inputs that the simulation tests share, so that they share compilations."""

import numpy as np

import diffcdo as dc

POINTS = np.array([0, 0.1, 0.25, 1])
HAZARDS = np.array([0.05, 0.3, 0.1, 0.2, 0.15, 0.4])
TRANCHES = dc.Tranches(POINTS[:-1], POINTS[1:], 1.0)
FLAT, MIXED = dc.Pool.flat(0.15, size=6), dc.Pool.flat(HAZARDS)
RATES = dc.DiscountCurve.flat(0.03)
WALK = dc.models.FirstPassage(rho=0.35)


def assert_close(value, expected, error=0.0, figure="expected_loss"):
    """Within four standard errors, of the simulated `value` and of the expectation together."""
    noise = np.hypot(getattr(value.standard_error, figure), error)
    np.testing.assert_array_less(np.abs(getattr(value, figure) - np.asarray(expected)), 4 * noise)


def difference(function, at, step=1e-5):
    return (np.asarray(function(at + step)) - np.asarray(function(at - step))) / (2 * step)
