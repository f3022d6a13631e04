"""Market-implied risk: a price's derivative in the quotes of a fit, and the hedge that follows."""

import dataclasses
from collections.abc import Callable
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any, Literal, final

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._core.checks import require_type
from ..._core.compiling import program
from ..._core.errors import InputError, NoSolutionError, warn
from ..._core.replicates import errors_in, with_errors
from ..._core.tables import Column, Table
from ...calibration import Fit, index_label
from ...engines import TOO_NOISY, replicate_engine, replicated
from ...market import Book, Pool
from ...models import AbstractModel
from ...products import Pricer, PricingContext, Tranches, map_base_correlation
from .._revaluation import AbstractRiskTable, Case, Trades, as_trades, hedge_coupon
from ._optimum import Optimum
from ._through_fit import Chain, Fitted, index_slopes

if TYPE_CHECKING:
    import pandas as pd

Price = Callable[[AbstractModel, Pool], Any]


@final
@dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class MarketRisk(AbstractRiskTable):
    """Risk to the `instruments` of a fit: its quoted tranches, then the index at each maturity.

    Figures are per unit of notional bought; for a book, in money.

    Attributes:
        labels, instruments: The labels of the rows and of the columns.
        quoted_as: Whether each quote is an "upfront" or a "spread".
        sensitivity: The derivative of each price in each quote, with the model refitted.
        hedge: The protection to sell on each instrument that offsets it.
        in_money: Whether the prices are a book's.
        notes: What was held fixed, and what else limits these figures.
        replicates: The same figures on independent shares of a simulation's paths.
    """

    labels: tuple[str, ...]
    instruments: tuple[str, ...]
    quoted_as: tuple[str, ...]
    sensitivity: Float[np.ndarray, "price instrument"]
    hedge: Float[np.ndarray, "price instrument"]
    in_money: bool = False
    notes: tuple[str, ...] = ()
    replicates: "tuple[MarketRisk, ...]" = ()

    @property
    def standard_error(self) -> SimpleNamespace | None:
        """That of each figure, under its name, from a simulation's `replicates`; else None."""
        return errors_in(self.replicates, "sensitivity", "hedge")

    def to_frame(self) -> "pd.DataFrame":
        """A row for each price and instrument, in decimals."""
        return with_errors(self, MarketRisk._table).frame().set_index("instrument", append=True)

    def _unit(self, key: str) -> str | None:
        amount = "in money" if self.in_money else "per unit notional bought"
        units = {"sensitivity": f"gain {amount} per +1", "hedge": f"protection to sell {amount}"}
        return units.get(key)

    def _table(self) -> Table:
        labels, figures = list(self.labels), np.stack([self.sensitivity, self.hedge])
        if self.in_money:
            labels.append("total")
            figures = np.concatenate([figures, figures.sum(axis=1, keepdims=True)], axis=1)
        style = ",.0f" if self.in_money else ".4f"
        columns = [
            Column("price", np.repeat(labels, len(self.instruments))),
            Column("instrument", self.instruments * len(labels)),
            Column("quoted_as", self.quoted_as * len(labels)),
            Column("sensitivity", figures[0].ravel(), "", style, "gain per +1 in the quote"),
            Column("hedge", figures[1].ravel(), "", style, "protection to sell"),
        ]
        amount = "in money" if self.in_money else "per unit of notional bought"
        return Table(f"Market-implied risk, {amount}", columns, self.notes)


def market_risk(
    fit: Fit,
    tranches: Tranches | Book | Price,
    *,
    pool: Pool | None = None,
    mapping: Literal["ratio", "share"] | None = None,
    index_coupon: float | None = None,
) -> MarketRisk:
    """How prices move with each quote of `fit` once it is refitted, and their hedge in the quotes.

    Args:
        fit: A converged fit.
        tranches: Tranches, a book, or any function `price(model, pool)` that JAX can differentiate.
        pool: Another pool, which does not move with the index. By default the fit's, which does.
        mapping: How base correlations move to that pool, as in `map_base_correlation`.
        index_coupon: The index hedge's coupon, a decimal a year; by default its par spread.

    Returns:
        The sensitivity to each quote, and the hedge.

    Raises:
        NoSolutionError: Where the fit has no derivative, as on a kink of the mean absolute error.
    """
    require_type(fit, Fit, "fit", "diffcdo.calibrate(model, market)")
    if not fit.converged:
        raise NoSolutionError("The fit did not converge, so it has no derivative. Fit again first.")
    if index_coupon is not None:
        hedge_coupon(index_coupon)
    own = fit.engine if pool is None else None  # the index's engine may not suit another pool

    def replicate(number: int) -> MarketRisk:
        fitted, priced = (replicate_engine(e, fit.model, number) for e in (fit.engine, own))
        share = dataclasses.replace(fit, engine=fitted)
        # A sixteenth of the paths is four times as noisy, and five such errors are allowed.
        noise = 0.0 if fit.standard_error is None else 20 * float(fit.standard_error.max())
        return _risk(share, tranches, pool, priced, mapping, index_coupon, noise)

    whole = _risk(fit, tranches, pool, own, mapping, index_coupon)
    try:
        return dataclasses.replace(whole, replicates=replicated(replicate, fit.engine, fit.model))
    except NoSolutionError:
        warn(TOO_NOISY)
        return dataclasses.replace(whole, notes=(*whole.notes, TOO_NOISY))


def _risk(
    fit: Fit,
    tranches: Tranches | Book | Price,
    pool: Pool | None,
    engine: Any,
    mapping: Any,
    index_coupon: float | None,
    noise: float = 0.0,
) -> MarketRisk:
    fitted = Fitted.of(fit)
    price_slopes, trades = _price(fit, fitted.chain, tranches, pool, engine, mapping)
    optimum, notes = _optimum(fit, fitted, noise)

    quotes, point = fit.market.quotes, optimum.point
    ends = [end for end in fit.index_spreads if end not in fit.fitted_index]
    at = [fitted.labels.index(index_label(end)) for end in ends]
    slopes = price_slopes(point) @ optimum.response
    if not np.isfinite(slopes).all():
        raise NoSolutionError("The price has no finite derivative at this fit. Check its inputs.")
    to_quotes, to_index = slopes[:, point.size :], slopes[:, at]
    left, index_hedge = to_quotes, to_index
    if ends:
        spreads = np.array(list(fit.index_spreads.values()))
        coupon = spreads if index_coupon is None else np.full_like(spreads, index_coupon)
        moved = np.asarray(index_slopes(fitted.chain, point, coupon)) @ optimum.response
        moved = moved[[end in ends for end in fit.index_spreads]]
        index_hedge = np.linalg.solve(moved[:, at].T, to_index.T).T
        # Off par, an index also feels a shorter spread that is fitted to the tranches.
        left = to_quotes - index_hedge @ moved[:, point.size :]
    dated = len(fit.market.maturities) > 1
    return MarketRisk(
        labels=tuple(trades.labels if trades else (f"price {i}" for i in range(len(slopes)))),
        instruments=(
            *(f"{quote.label} {quote.maturity}" if dated else quote.label for quote in quotes),
            *(f"index {end}" if dated else "index" for end in ends),
        ),
        quoted_as=tuple(
            ["upfront" if q.upfront else "spread" for q in quotes] + ["spread"] * len(ends)
        ),
        sensitivity=np.hstack([to_quotes, to_index / np.exp(point[at])]),
        hedge=np.hstack([left * fitted.conditions.per_upfront, index_hedge]),
        in_money=trades is not None and trades.is_book,
        notes=tuple(notes),
    )


def _price(
    fit: Fit,
    chain: Chain,
    tranches: Tranches | Book | Price,
    pool: Pool | None,
    engine: Any,
    mapping: Any,
) -> tuple[Callable[[np.ndarray], np.ndarray], Trades | None]:
    """The prices' derivative at a point, and the trades if that is what they are."""
    if mapping is not None and (pool is None or not fit.model.by_strike):
        raise InputError("mapping moves base correlations to another pool. Leave it out.")
    if callable(tranches):
        if pool is not None:
            raise InputError("A price function chooses its own pool. Leave out `pool`.")
        slopes = jax.jit(jax.jacfwd(lambda point: jnp.ravel(tranches(*chain.inputs(point)))))
        return lambda point: np.asarray(slopes(point)), None
    terms = (fit.date, fit.convention) if isinstance(tranches, Book) else (None, None)
    contracts, trades = as_trades(tranches, *terms)
    priced = fit.pool if pool is None else pool
    case = Case.build(
        fit.model, priced, contracts, fit.rates, PricingContext(engine, fit.settings)
    ).checked()

    def sized_slopes(point: np.ndarray) -> np.ndarray:
        own = None if pool is None else case.pool
        found = _upfront_slopes(chain, case.pricer, own, point, mapping=mapping)
        return np.asarray(trades.sized(found, case.value.outstanding))

    return sized_slopes, trades


@program("the market-implied risk", static="mapping")
def _upfront_slopes(
    chain: Chain, pricer: Pricer, pool: Pool | None, point: Array, *, mapping: Any
) -> Array:
    def upfront(point: Array) -> Array:
        model, fitted = chain.inputs(point)
        if pool is not None and mapping is not None:
            model = map_base_correlation(
                model, fitted, pool, rule=mapping, settings=pricer.settings
            )
        return pricer(model, fitted if pool is None else pool, chain.kernel.rates).upfront

    return jax.jacfwd(upfront)(point)


def _optimum(fit: Fit, fitted: Fitted, noise: float) -> tuple[Optimum, list[str]]:
    """The optimum, holding as few unidentified parameters as will do, and what to know of it."""
    conditions = dataclasses.replace(fitted.conditions, noise=noise)
    free, warnings = fitted.free.copy(), []
    objective, labels = conditions.objective, np.array(fitted.labels)
    first = conditions.expand(conditions.start, False)
    counted = objective.weights > 0
    perfect = (np.abs(first.errors[counted]) < 1e-6).all()
    overdetermined = counted.any() and (counted | objective.exact).sum() > free.sum()
    if objective.absolute and perfect and overdetermined:
        smooth = dataclasses.replace(objective, name="rmse")
        conditions = dataclasses.replace(conditions, objective=smooth)
        warnings.append(
            "The fit matches more quotes than it has parameters, which is a kink of the mae. "
            "This is the risk of the rmse fit, which has the same optimum."
        )
    vague = np.isin(labels, fit.unidentified)
    while (optimum := conditions.solve(free)) is None:
        if not (free & vague).any():
            remedy = " Fit with objective rmse, which is smooth." if objective.absolute else ""
            raise NoSolutionError(
                "The fit has no derivative in its quotes: it is on a kink, or not at a strict "
                f"optimum.{remedy or ' Fix a parameter, or add quotes.'}"
            )
        weakest = np.zeros(free.size)
        weakest[free] = np.abs(np.linalg.svd(first.slopes[:, : free.size][:, free])[2][-1])
        free[np.argmax(np.where(free & vague, weakest, -1))] = False
    if (held := labels[fitted.free & ~free]).size:
        warnings.append(
            f"The quotes do not pin down {', '.join(held)}, so this is the risk of a fit that "
            "holds it fixed. A refit that frees it can move differently."
        )
    if (loose := labels[free & vague]).size:
        warnings.append(
            f"The quotes barely identify {', '.join(loose)}, so these figures may hold only for "
            "small moves. Fix it, or add quotes."
        )
    for warning in warnings:
        warn(warning)
    notes = [f"Held at the edge of its domain: {', '.join(fit.at_bound)}."] * bool(fit.at_bound)
    if conditions.objective.absolute and (counted & ~optimum.matched).any():
        notes.append(
            "A mae fit ignores small moves in the quotes that it misses, so their risk is 0. "
            "An rmse fit spreads the risk over all quotes."
        )
    return optimum, [*warnings, *notes]
