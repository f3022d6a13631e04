"""The least and the most that a tranche can be worth, given the quotes: a linear programme.

In any model of equal names that default independently in each scenario, a price depends only on the
law, at each date t, of the scenario's default probability p(t). Prices and the default curve are
linear in the unknowns

    u[t, k] = P(p(t) > level k).

Such laws come from paths p(t) that never fall exactly when u rises with t (first-order stochastic
dominance). The other constraints are that u falls with k, keeps the index curve, and prices each
quote inside its band.
"""

import dataclasses
import itertools
import warnings
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._core.compiling import program
from ..._core.errors import NoSolutionError
from ..._core.progress import progress
from ...calibration import Fit, bid_ask_widths, quoted
from ...market import DiscountCurve, Pool
from ...models import Gaussian
from ...products import Pricer, PricingContext, Tranches

_LEVELS = 96
_INFEASIBLE = 2


class Range(NamedTuple):
    """Each tranche's extreme upfronts, once every quote's band is wider by `widening` each way."""

    lowest: Float[np.ndarray, " tranche"]
    highest: Float[np.ndarray, " tranche"]
    widening: float


def allowed_range(fit: Fit, tranches: Tranches, tolerance: float) -> Range:
    """The range on the market, rates and index curve of `fit`, whose names must be equal."""
    from scipy import sparse

    market = fit.market
    # The curve holds at every date, unless part of it was fitted: then only the index quotes do.
    known = [end for end in fit.index_spreads if end not in fit.fitted_index]
    known = known if fit.fitted_index else []
    fields = ("attach", "detach", "maturity", "running")
    index = ([0.0] * len(known), [1.0] * len(known), known, [fit.index_spreads[m] for m in known])
    attach, detach, coupon = np.array([tranches.attach, tranches.detach, tranches.coupon]).tolist()
    columns = zip(fields, index, (attach, detach, tranches.maturity, coupon), strict=True)
    terms = ([*quoted(market, field), *own, *more] for field, own, more in columns)
    together = Tranches(*terms, date=fit.date, convention=fit.convention)

    levels = _levels(fit.settings.count(_LEVELS))
    constant, coefficients, means = _linear_upfronts(together, fit, levels)
    dates, steps = means.size, levels.size - 1

    centre, half = _bands(fit, tolerance)
    centre, half = np.pad(centre, (0, len(known))), np.pad(half, (0, len(known)))
    used = np.flatnonzero([q.weight > 0 for q in market.quotes] + [True] * len(known))
    slack = sparse.coo_array(-1.0 * (used < len(market))[:, None])
    room = centre[used] - constant[used]

    def differences(size: int) -> Any:
        return sparse.eye_array(size - 1, size, k=1) - sparse.eye_array(size - 1, size)

    order = sparse.vstack(
        [
            sparse.kron(sparse.eye_array(dates), differences(steps)),
            -sparse.kron(differences(dates), sparse.eye_array(steps)),
        ]
    )
    priced = sparse.coo_array(coefficients[used])
    rows: dict[str, Any] = {
        "A_ub": sparse.block_array([[order, None], [priced, slack], [-priced, slack]]),
        "b_ub": np.concatenate([np.zeros(order.shape[0]), half[used] + room, half[used] - room]),  # type: ignore
    }
    if not fit.fitted_index:
        curve = sparse.kron(sparse.eye_array(dates), np.diff(levels)[None, :] / means.max())
        rows["A_eq"] = sparse.hstack([curve, np.zeros((dates, 1))])
        rows["b_eq"] = means / means.max()

    def extremes(widening: float) -> Range:
        ends = []
        with progress("Bounding values", 2 * len(tranches)) as advance:
            for sign, delta in itertools.product((1, -1), coefficients[-len(tranches) :]):
                ends.append(sign * _least(np.append(sign * delta, 0.0), rows, (widening, widening)))
                advance()
        lowest, highest = np.reshape(ends, (2, -1)) + constant[None, -len(tranches) :]
        return Range(lowest, highest, widening)

    try:
        return extremes(0.0)
    except NoSolutionError:
        needed = _least(np.append(np.zeros(dates * steps), 1.0), rows, (0, None))
        # Bands that only just hold would leave one law, and a range that says nothing.
        return extremes(1.5 * max(needed, 0.0) + 1e-6)


def _levels(count: int) -> Float[np.ndarray, " level"]:
    """Default probabilities from 0 to 1, on the binomial's arcsine scale and denser near 0."""
    share = np.linspace(0, 1, count + 1)
    return np.sin(np.pi / 2 * share * (0.4 + 0.6 * share**2)) ** 2


def _bands(fit: Fit, tolerance: float) -> tuple[np.ndarray, np.ndarray]:
    """The middle and half the width of each quote's band, as upfronts at its coupon."""
    market = fit.market

    def middle(leg: str) -> np.ndarray:
        bid, ask = (np.array(quoted(market, f"{leg}_{side}"), float) for side in ("bid", "ask"))
        return np.nan_to_num((bid + ask) / 2 - quoted(market, leg))

    upfront, running = bid_ask_widths(market)
    half = (upfront + running * fit.annuity) / 2
    shift = np.where(upfront > 0, middle("upfront"), middle("running") * fit.annuity)
    return fit.market_upfront + shift, np.where(half > 0, half, tolerance)


def _linear_upfronts(
    tranches: Tranches, fit: Fit, levels: Float[np.ndarray, " level"]
) -> tuple[Float[np.ndarray, " tranche"], Float[np.ndarray, "tranche unknown"], np.ndarray]:
    """Upfronts without defaults, their Jacobian in the unknowns, and the pool's default curve."""
    from scipy.stats import binom

    pool = fit.pool.unlabelled()
    pricer = PricingContext(settings=fit.settings).pricer(Gaussian(), pool, tranches).general()
    constant, by_mean, (lower, upper), curve = jax.device_get(_legs(pricer, pool, fit.rates))
    counts, recovery = np.arange(pool.size + 1), float(pool.recovery)
    amounts = np.outer([1 - recovery, recovery], counts / pool.size)[: len(lower), None, :]
    payoffs = np.clip(amounts, lower[..., None], upper[..., None]) - lower[..., None]
    gains = np.diff(payoffs @ binom.pmf(counts[:, None], pool.size, levels[None, :]))
    return constant, np.einsum("atd,atl->tdl", by_mean, gains).reshape(len(constant), -1), curve


@program("the legs")
def _legs(pricer: Pricer, pool: Pool, rates: DiscountCurve) -> tuple[Array, Array, tuple, Array]:
    request = pricer.request(Gaussian(), pool, rates)
    layers = pricer.layers(pool)
    constant, pull_back = jax.vjp(
        lambda means: pricer.valuation(means, request, jnp.zeros(())).upfront,
        jnp.zeros((*layers.lower.shape, request.times.size)),
    )
    (by_mean,) = pull_back(jnp.ones_like(constant))
    return constant, by_mean, (layers.lower, layers.upper), request.default_probability[:, 0]


def _least(costs: np.ndarray, rows: dict[str, Any], widening: tuple) -> float:
    """The programme's least cost, by HiGHS's interior-point method. `widening` bounds the slack."""
    from scipy.optimize import OptimizeWarning, linprog

    bounds: Any = [(0, 1)] * (costs.size - 1) + [widening]
    # Only the value is needed, and crossover to a vertex doubles the time, so try without it first.
    for crossover in ("off", "on"):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", OptimizeWarning)  # SciPy passes the option on
            options: Any = {"run_crossover": crossover}
            found = linprog(costs, **rows, bounds=bounds, method="highs-ipm", options=options)
        if found.status == 0:
            return float(found.fun)
        if found.status == _INFEASIBLE:
            break
    raise NoSolutionError(f"The range was not found ({found.message}). Allow more tolerance.")


def with_equal_names(fit: Fit) -> Fit:
    """`fit` on equal names with its pool's expected loss, at each of its knots and dates."""
    pool = fit.pool
    knots, hazards = map(np.asarray, pool.curves())
    if len(hazards) == 1:
        return fit
    times = np.union1d(knots[:-1], np.asarray(fit.tranches.schedule.times))
    losses = np.asarray(pool.weights) * (1 - np.asarray(pool.recovery))
    probability = np.asarray(pool.default_probability(times)) @ losses / losses.sum()
    hazards = np.diff(-np.log1p(-probability), prepend=0) / np.diff(times, prepend=0)
    equal = Pool.from_hazards(times, np.maximum(hazards, 0), 1 - losses.sum(), pool.size)
    past = {"realised_loss": pool.realised_loss, "realised_recovery": pool.realised_recovery}
    return dataclasses.replace(fit, pool=dataclasses.replace(equal, **past))
