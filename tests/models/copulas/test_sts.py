"""The STS copula's search stays where a standardised law exists."""

import itertools

import jax
import numpy as np
import pytest

import diffcdo as dc

pytestmark = pytest.mark.slow
NAMES = ("alpha", "beta", "sigma")


def test_every_corner_of_the_search_has_a_law():
    @jax.jit
    def law_at(position):
        law = dc.models.STS().at_positions(dict(zip(NAMES, position, strict=True))).law
        return law.error, law.truncation_points

    for position in itertools.product([0.0, 0.1, 0.5, 0.9, 1.0], repeat=3):
        error, points = law_at(np.array(position))
        assert error < 1e-8, position
        assert points[0] < points[1], position


def test_positions_invert():
    model = dc.models.STS(alpha=1.7, beta=-0.3, sigma=0.5)
    again = dc.models.STS().at_positions(model.positions(model.parameters))
    np.testing.assert_allclose(jax.tree.leaves(again), jax.tree.leaves(model), rtol=1e-9)


def test_a_model_without_a_law_is_refused_and_free_parameters_give_way():
    with pytest.raises(dc.InputError, match="No standardised STS law exists"):
        dc.models.STS(beta=0.9)
    assert dc.models.STS().holding({"beta": 0.9}).beta == 0.9
