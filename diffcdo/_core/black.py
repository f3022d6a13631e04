"""The volatility that an option's price implies in Black's (1976) formula, by bisection.

With s = volatility sqrt(years), and a and b the smaller and larger of forward and strike, the time
value is a Phi(d) - b Phi(d - s), where d = log(a / b) / s + s / 2.
"""

import numpy as np
from jaxtyping import ArrayLike, Float

_LARGEST_DEVIATION, _HALVINGS = 20.0, 64


def implied_volatility(
    price: ArrayLike, forward: ArrayLike, strike: ArrayLike, years: ArrayLike, put: ArrayLike
) -> Float[np.ndarray, "..."]:
    """The yearly volatility of an undiscounted `price`, and NaN where none gives that price."""
    from scipy.special import ndtr  # slow to import

    price, forward, strike, years, put = np.broadcast_arrays(price, forward, strike, years, put)
    # Only the option that is out of the money keeps the digits of its time value.
    wanted = price - np.maximum(np.where(put, strike - forward, forward - strike), 0)
    near, far = np.minimum(forward, strike), np.maximum(forward, strike)
    low, high = np.zeros(price.shape), np.full(price.shape, _LARGEST_DEVIATION)
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        score = np.log(near / far) / middle + middle / 2
        above = near * ndtr(score) - far * ndtr(score - middle) > wanted
        low, high = np.where(above, low, middle), np.where(above, middle, high)
    solved = (wanted > 1e-13 * far) & (wanted < near)
    return np.where(solved, (low + high) / 2 / np.sqrt(years), np.nan)
