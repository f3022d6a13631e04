"""All that a backtest keeps of one date: a few numbers for each quote."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from ..._core.errors import InputError
from ...calibration import FittedDay
from ...market import Market, Pool, curve_legs
from ...market.indices import usual_coupon
from ...models import AbstractModel

Vector = Float[np.ndarray, " quote"]
# Steps in the log of all hazards. A simulation needs one that moves many of its paths.
_STEP, _SIMULATED_STEP = 1e-3, 2e-2
_PARAMETER_STEP = 1e-5
_MOST_PARAMETERS = 24  # each costs a price a day


class Mark(NamedTuple):
    """One date's values to the protection buyer, per unit of outstanding notional, or NaN.

    The field names are keys in a backtest's file. `slope`, `index_slope` and `log_spread_slope` are
    derivatives of the tranche's upfront, the index's upfront and its log spread in the log of a
    factor on all hazards, at fixed parameters.

    `parameter_move` is the change in the parameters since the previous date, and `refit_effect` is
    its effect on today's upfront. `parameter_slopes` is the upfronts' Jacobian in the parameters.
    It and `parameter_move` are empty if the parameters are too many or are not identified, or if
    the model is simulated.
    """

    past_defaults: Float[np.ndarray, " loss_and_recovery"]
    annuity: Vector
    index_protection: Vector
    index_annuity: Vector
    index_coupon: Vector
    index_is_quoted: Vector
    index_slope: Vector
    log_spread_slope: Vector
    slope: Vector
    refit_effect: Vector
    parameter_move: Float[np.ndarray, " parameter"]
    parameter_slopes: Float[np.ndarray, "quote parameter"]

    @classmethod
    def of(cls, numbers: Mapping[str, np.ndarray] | None, market: Market) -> "Mark | None":
        """Check and wrap the `numbers` that `mark` returned, which may come from a saved file."""
        if numbers is None:
            return None
        lengths = dict.fromkeys(cls._fields, (len(market),)) | {"past_defaults": (2,)}
        found = {name: values.shape[:1] for name, values in numbers.items()}
        if found != lengths | {"parameter_move": found.get("parameter_move")}:
            raise InputError(
                f"The saved results of {market.dates[0]} are damaged. Delete their file."
            )
        return cls(**numbers)


def mark(day: FittedDay) -> dict[str, np.ndarray]:
    """The fields of a date's `Mark`. Finite differences reuse the fit's compiled price."""
    quotes, pool, fit = day.problem.market.quotes, day.pool, day.fit
    step = _STEP if fit is None or fit.standard_error is None else _SIMULATED_STEP
    up, down = np.exp([step, -step])
    protection, annuity, paid = _index_legs(day, np.array([1.0, up, down, 0.0]))
    spread = protection[0] / annuity[0]
    coupons = [q.index_coupon or usual_coupon(q.index, q.date) or np.nan for q in quotes]
    coupon = np.where(np.isnan(coupons), spread, coupons)
    index = protection - coupon * annuity
    log_spreads = np.log(protection[1:3] / annuity[1:3])

    delta = effect = np.full(len(quotes), np.nan)
    move, jacobian = np.zeros(0), np.zeros((len(quotes), 0))
    legs = np.zeros(len(quotes)), annuity[3]
    if fit is not None:
        legs, upfronts = (fit.protection, fit.annuity), day.pricing(fit.model)
        higher, lower = (upfronts(fit.model, pool.scaled(factor)) for factor in (up, down))
        delta = (higher - lower) / (2 * step)
        if day.previous is not None:
            effect = fit.model_upfront - day.pricing(day.previous)(day.previous, pool)
        here = _values(fit.model, fit.free)
        if here.size <= _MOST_PARAMETERS and not fit.unidentified and fit.standard_error is None:
            pricing = day.pricing(fit.model, fit.free)
            derivatives = _parameter_derivatives(pricing, fit.model, fit.free, pool)
            jacobian = derivatives.reshape(here.size, len(quotes)).T
            there = here[:0] if day.previous is None else _values(day.previous, fit.free)
            move = here - there if there.size == here.size else move

    # Correct the risky annuity for the loss by which the model misses the quote, taking that loss
    # to have the pool's timing. The annuity, a P&L's only input besides quotes, then hardly
    # depends on the model. `forgone` is the annuity lost per unit of protection.
    upfront, running = np.array([(quote.upfront, quote.running) for quote in quotes]).T
    forgone = (annuity[3] - annuity[0]) / paid[0]
    missed = (upfront - legs[0] + running * legs[1]) / (1 + running * forgone)
    levels = day.problem.market.maturities
    is_quoted = np.isfinite(day.problem.index_spreads)
    is_quoted[list(day.problem.blank)] = False
    return Mark(
        past_defaults=np.array([pool.realised_loss, pool.realised_recovery]),
        annuity=legs[1] - forgone * missed,
        index_protection=protection[0],
        index_annuity=annuity[0],
        index_coupon=coupon,
        index_is_quoted=is_quoted[[levels.index(quote.maturity) for quote in quotes]],
        index_slope=(index[1] - index[2]) / (2 * step),
        log_spread_slope=(log_spreads[0] - log_spreads[1]) / (2 * step),
        slope=delta,
        refit_effect=effect,
        parameter_move=move,
        parameter_slopes=jacobian,
    )._asdict()


def _index_legs(day: FittedDay, factors: np.ndarray) -> Float[np.ndarray, "3 factor quote"]:
    """Protection, annuity and the value of 1 paid at each default, at multiples of the hazards."""
    knots, hazards = map(np.asarray, day.pool.curves())
    scaled = np.concatenate([factor * hazards for factor in factors])
    legs = curve_legs(day.schedule, knots, scaled, day.problem.rates)
    count = len(day.problem.market)
    paid, annuity = (np.asarray(leg)[:count].reshape(count, factors.size, -1) for leg in legs)
    weights = np.asarray(day.pool.curve_weights)
    exposure = weights * (1 - np.asarray(day.pool.recovery))
    return np.stack([(paid @ exposure).T, (annuity @ weights).T, (paid @ weights).T])


def _values(model: AbstractModel, names: tuple[str, ...]) -> Float[np.ndarray, " parameter"]:
    return np.concatenate([np.zeros(0), *(np.ravel(model.parameters[name]) for name in names)])


def _parameter_derivatives(
    upfronts: Callable[[AbstractModel, Pool], Vector],
    model: AbstractModel,
    names: tuple[str, ...],
    pool: Pool,
) -> Float[np.ndarray, "parameter quote"]:
    """One-sided differences, each toward the inside of its domain; NaN where neither side is."""
    here, derivatives = upfronts(model, pool), []
    for name in names:
        value = np.asarray(model.parameters[name])
        for unit in np.eye(value.size).reshape(value.size, *value.shape):
            size = _PARAMETER_STEP * max(abs(float((unit * value).sum())), 0.1)
            derivatives.append(np.full(here.size, np.nan))
            for step in (size, -size):
                try:
                    moved = model.replace(**{name: value + step * unit})
                except InputError:
                    continue
                derivatives[-1] = (upfronts(moved, pool) - here) / step
                break
    return np.array(derivatives)
