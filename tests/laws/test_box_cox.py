import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest

from diffcdo.laws._special import box_cox

DIRECTION = 0.6 + 0.8j


def bent(point):
    value = box_cox(point[0], point[1] * DIRECTION)
    return value.real + 2 * value.imag


def exact(power, size):
    value = size * DIRECTION * mpmath.hyp1f1(1, 2, power * size * DIRECTION)
    return value.real + 2 * value.imag


slopes = jax.jit(lambda point: (jax.grad(bent)(point), jax.hessian(bent)(point)))


@pytest.mark.parametrize("point", [(0.0, 3.0), (1e-9, 3.0), (0.02, 4.0), (0.7, 5.0), (-1.0, 9.0)])
def test_the_custom_rules_give_two_orders_of_derivatives(point):
    first, second = slopes(jnp.array(point))
    orders = [(1, 0), (0, 1), (2, 0), (1, 1), (1, 1), (0, 2)]
    with mpmath.workdps(40):
        expected = [float(mpmath.diff(exact, point, order)) for order in orders]
    np.testing.assert_allclose([*first, *second.ravel()], expected, rtol=1e-10, atol=1e-14)
