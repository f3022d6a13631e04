"""What makes a correlation matrix."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from .errors import InputError

ROUNDING = 1e-10


def check_correlation(matrix: np.ndarray) -> None:
    """Raise unless a square, finite `matrix` is a correlation matrix, up to rounding."""
    if np.abs(matrix - matrix.T).max() > ROUNDING or np.abs(matrix.diagonal() - 1).max() > ROUNDING:
        raise InputError("A correlation matrix is symmetric, with 1 on its diagonal. Fix it.")
    if (smallest := np.linalg.eigvalsh(matrix)[0]) < -ROUNDING:
        raise InputError(
            "The correlation matrix is not positive semi-definite: its smallest eigenvalue is "
            f"{smallest:.4g}. Repair it, as by shrinking it toward the identity."
        )


def is_correlation(matrix: Float[Array, "name name"]) -> Bool[Array, ""]:
    """The same test, for a matrix that JAX is tracing."""
    flaw = jnp.maximum(jnp.abs(matrix - matrix.T).max(), jnp.abs(matrix.diagonal() - 1).max())
    return (flaw <= ROUNDING) & (jnp.linalg.eigvalsh(matrix)[0] >= -ROUNDING)
