import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from diffcdo._core.sorting import ascending

ROWS = np.random.default_rng(7).normal(size=(3, 9))


def test_agrees_with_numpy_on_ties_and_extremes():
    values = np.append(ROWS, [0.0, -0.0, np.inf, -np.inf, 1e-300, -1e-300, -8.5, -8.5])
    np.testing.assert_array_equal(jax.jit(ascending)(values), np.sort(values))


def test_sorts_under_vmap_along_either_axis():
    np.testing.assert_array_equal(jax.vmap(ascending)(ROWS), np.sort(ROWS))
    np.testing.assert_array_equal(jax.vmap(ascending, 1)(ROWS), np.sort(ROWS.T))


def test_has_second_derivatives_inside_a_loop():
    def total(values):
        def term(power):
            return ascending(values) ** 2 @ jnp.arange(9.0) ** power

        return lax.map(term, jnp.array([1.0, 2.0])).sum()

    ranks = np.argsort(np.argsort(ROWS[0]))
    found = jax.jit(jax.hessian(total))(ROWS[0])
    np.testing.assert_allclose(found, np.diag(2.0 * (ranks + ranks**2)), atol=1e-12)
