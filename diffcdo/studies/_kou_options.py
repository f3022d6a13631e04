"""The fit of Kou's jumps to index option prices."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from .._core.black import implied_volatility
from .._core.checks import as_float, require, require_type
from .._core.compiling import program
from .._core.errors import InputError, warn
from .._core.tables import Column, Table, Tabular
from ..models import Kou, kou_option

Vector = Float[np.ndarray, " option"]

_BOUNDS = np.log([[1e-4, 0.05], [50.0, 500.0]])  # of the intensity and xi
_STARTS = np.log([[0.05, 1.5], [0.3, 5.0], [3.0, 20.0]])


@dataclasses.dataclass(frozen=True)
class OptionFit(Tabular):
    """A fit of Kou's jumps to options on the market index. Arrays follow the options.

    Attributes:
        model: The model with the fitted `intensity` and `xi`.
        strike, market_price, model_price: In the unit of the index's spot.
        maturity: In years.
        converged: Whether the search ended at an optimum.
        moneyness: The strike over the spot.
        market_volatility, model_volatility: Black and Scholes' implied volatilities, as yearly
            decimals; NaN for a price outside the bounds of no arbitrage.
    """

    model: Kou
    strike: Vector
    maturity: Vector
    market_price: Vector
    model_price: Vector
    converged: bool
    moneyness: Vector | None = None
    market_volatility: Vector | None = None
    model_volatility: Vector | None = None

    @property
    def rmse(self) -> float:
        """The root mean square error of the prices."""
        return float(np.sqrt(np.mean((self.model_price - self.market_price) ** 2)))

    def _tables(self) -> Sequence[Table]:
        fields = ("strike", "maturity", "market_price", "model_price")
        columns = [Column(field, getattr(self, field), format=".6g") for field in fields]
        for field in ("market_volatility", "model_volatility"):
            if getattr(self, field) is not None:
                columns.append(Column(field, getattr(self, field), "%", ".2f"))
        state = "converged" if self.converged else "did not converge"
        return [Table(str(self.model), columns, [f"The fit {state}, with rmse {self.rmse:.3g}."])]


def calibrate_kou_options(
    model: Kou,
    spot: float,
    strike: ArrayLike,
    maturity: ArrayLike,
    rate: ArrayLike,
    price: ArrayLike,
    *,
    payout: ArrayLike = 0.0,
    put: ArrayLike = False,
) -> OptionFit:
    """Fit `intensity` and `xi` to European calls or puts on the market index, by least squares.

    The index has the volatility `model.market_sigma`, and downward jumps only (Hamerle 4.2).

    Args:
        model: The model whose other parameters are held. Its own jumps are the first start.
        spot: The level of the index.
        strike: One strike, or one for each option, in the unit of `spot`.
        maturity: One maturity or one for each, in years.
        rate: The continuously compounded interest rate, as a decimal.
        price: Two or more quoted prices, in the unit of `spot`.
        payout: The index's continuous dividend yield, as a decimal.
        put: Whether the options, or each of them, are puts.

    Returns:
        The fitted model, with its prices and implied volatilities beside the quoted ones.
    """
    from scipy.optimize import least_squares

    require_type(model, Kou, "model", "diffcdo.models.Kou(market_sigma=0.1)")
    terms = {"spot": spot, "strike": strike, "maturity": maturity, "rate": rate, "payout": payout}
    terms = {name: as_float(value, name) for name, value in terms.items()}
    terms |= {"sigma": model.market_sigma, "put": np.asarray(put, dtype=bool)}
    quoted = np.asarray(as_float(price, "price"))
    require(quoted, lambda p: (p > 0) & (p < np.inf), "An option's price is {}. Give one above 0.")
    if (
        quoted.ndim != 1
        or quoted.size < 2
        or {np.shape(x) for x in terms.values()} - {(), quoted.shape}
    ):
        raise InputError("Give two or more prices, and one strike and maturity or one for each.")
    kou_option(**terms, intensity=model.intensity, xi=model.xi)  # checks the terms

    own = np.log(
        np.clip([model.intensity, model.xi], *np.exp(_BOUNDS + np.array([[1e-3], [-1e-3]])))
    )
    results = [
        least_squares(
            lambda x: (np.asarray(_priced(x, terms)[1]) - quoted) / quoted.mean(),
            start,
            lambda x: np.broadcast_to(_priced(x, terms)[0], (quoted.size, 2)) / quoted.mean(),  # type: ignore
            bounds=_BOUNDS,
            gtol=1e-14,
        )
        for start in (own, *_STARTS)
    ]
    best: Any = min(results, key=lambda result: result.cost)
    intensity, xi = np.exp(best.x)
    if not best.success:
        warn("The fit to the options did not converge. Check the prices, and market_sigma.")
    elif np.abs(best.x - _BOUNDS).min() < 1e-3:
        warn(
            f"The fit ends at a limit of its search (intensity {intensity:.3g}, xi {xi:.3g}): "
            "downward jumps do not explain these prices. Check them, and market_sigma."
        )
    columns = (np.broadcast_to(terms[name], quoted.shape) for name in ("strike", "maturity"))
    fitted, prices = model.replace(intensity=intensity, xi=xi), quoted + best.fun * quoted.mean()
    smile = _volatilities(terms, quoted, prices)
    return OptionFit(fitted, *columns, quoted, prices, bool(best.success), *smile)  # type: ignore[call-arg]


def _volatilities(terms: dict[str, Any], *prices: Vector) -> list[Vector]:
    """The moneyness, then the implied volatilities of each of `prices`."""
    names = ("spot", "strike", "maturity", "rate", "payout", "put")
    spot, strike, years, rate, payout, put = (np.asarray(terms[name]) for name in names)
    forward, growth = spot * np.exp((rate - payout) * years), np.exp(rate * years)
    found = [implied_volatility(each * growth, forward, strike, years, put) for each in prices]
    return [np.broadcast_to(strike / spot, prices[0].shape), *found]


@program("the option prices")
def _priced(logs: Float[Array, "2"], terms: dict[str, Any]) -> tuple[Array, Array]:
    """The prices' Jacobian in the logs of the intensity and xi, and the prices."""

    def prices(logs: Array) -> tuple[Array, Array]:
        values = kou_option(**terms, intensity=jnp.exp(logs[0]), xi=jnp.exp(logs[1]))
        return values, values

    return jax.jacfwd(prices, has_aux=True)(logs)
