"""The jump-diffusion model of Hamerle and Scherr."""

import dataclasses
from collections.abc import Mapping
from typing import Any, ClassVar, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Complex, Float

from ..._core.checks import as_float, concrete, require
from ..._core.compiling import announced
from ..._core.errors import InputError, NoSolutionError
from ..._core.roots import increasing_root
from ..._core.settings import Settings
from ...laws import AbstractLaw
from ...market import DiscountCurve, Pool, Schedule, require_curve
from .._contract import POSITIVE, UNIT, Curves, Domain, Scalar, parameter, register
from .._copulas import interior
from ._base import AbstractStructuralModel, Steps
from ._kou_formulas import passage_probability

_LEAST_SPREAD = 1e-8  # per unit of loss: a riskless name keeps a finite barrier
_LOG_DISTANCES = (-12.0, 8.0)
_LEAST_VARIANCE = 1e-8  # as a share of sigma², so that no step has an atom


class _Step(AbstractLaw):
    """A normal law less a Poisson number, `jumps` on average, of exponentials of this `rate`."""

    variance: Scalar
    jumps: Scalar
    rate: Scalar

    def log_cf(self, u: ArrayLike) -> Complex[Array, "..."]:
        u = as_float(u, "u")
        return -self.variance * u**2 / 2 - self.jumps * 1j * u / (self.rate + 1j * u)


@register
@final
class Kou(AbstractStructuralModel):
    """Log assets with downward jumps, which default on first touching one fixed barrier.

    The volatility is `sigma`, of which `market_beta * market_sigma` is common. Jumps arrive at
    `intensity`, are exponential of rate `xi / market_beta`, and a share `rho_jump` of them hit
    all names alike. The drift is the rate less `payout` and the compensators (Hamerle 3, 4).

    One barrier cannot keep a whole credit curve. It keeps each name's par spread to `horizon`
    years, by default the last maturity priced, and the model sets the timing of default.

    Args:
        rho_jump: The share of jumps that hit all names, from 0 to 1.
        sigma: The yearly volatility of log assets, as a decimal.
        market_beta: A name's beta to the market.
        market_sigma: The market's yearly volatility, as a decimal.
        intensity: The number of jumps a year.
        xi: The rate of the market's exponential jumps, whose mean size is 1 / xi.
        payout: The continuous yearly rate at which assets are paid out, as a decimal.
        horizon: The maturity in years whose par spread is kept.
    """

    name: ClassVar[str] = "kou"
    rho_jump: Scalar = parameter(1.0, UNIT, typical=(0.3, 0.95))
    sigma: Scalar = parameter(0.2, POSITIVE, held=True)
    market_beta: Scalar = parameter(0.5, POSITIVE, held=True)
    market_sigma: Scalar = parameter(
        0.1, Domain(0.0, ends="[)", text="[0, sigma / market_beta]"), typical=(0.05, 0.3)
    )
    intensity: Scalar = parameter(
        0.125, Domain(0.0, ends="[)", reach=(1e-3, 10.0)), typical=(0.03, 0.5)
    )
    xi: Scalar = parameter(2.91, Domain(0.0, reach=(0.2, 100.0)), typical=(1.5, 6.0))
    payout: Scalar = parameter(0.05, Domain(-1.0, 1.0, "[]"), held=True)
    horizon: float | None = eqx.field(static=True, default=None)

    def __check_init__(self) -> None:
        if self.horizon is not None and not 0 < self.horizon <= 50:
            raise InputError(f"horizon is {self.horizon}. Give years above 0, up to 50.")

    def domain_given(self, name: str, known: Mapping[str, Any]) -> Domain:
        others = {"sigma", "market_beta", "market_sigma"} - {name}
        if len(others) > 2 or not others <= known.keys():
            return self.domains[name]
        if name == "sigma":
            common = known["market_beta"] * known["market_sigma"]
            return Domain(common, ends="[)", text="[market_beta * market_sigma, inf)")
        (other,) = others - {"sigma"}
        most = (1 + 1e-12) * known["sigma"] / (known[other] + 1e-30)
        return Domain(0.0, most, "[]", text=f"[0, sigma / {other}]")

    def default_probability(
        self, barrier: ArrayLike, times: ArrayLike, rate: ArrayLike
    ) -> Float[Array, "..."]:
        """The probability of touching a barrier by each date.

        Args:
            barrier: The log of the barrier over today's assets, below 0.
            times: The dates, in years.
            rate: The continuous interest rate, as a decimal.

        Returns:
            Probabilities in the shape of `times`, then that of `barrier`.
        """
        barrier, times = as_float(barrier, "barrier"), as_float(times, "A time")
        require(barrier, lambda b: b < 0, "barrier is {}. Log assets start at 0: give less.")
        require(times, lambda t: t > 0, "A time is {}. Give years above 0.")
        dynamics = self._dynamics(as_float(rate, "rate"))
        probability = passage_probability(-barrier.ravel(), times.ravel(), *dynamics)
        return probability.reshape(times.shape + barrier.shape)

    def barrier(
        self, spread: ArrayLike, maturity: float, rates: DiscountCurve, *, recovery: ArrayLike = 0.4
    ) -> Float[Array, "..."]:
        """The log barrier that gives this par spread, with quarterly `midpoint` legs.

        Args:
            spread: The par spread, as a decimal: 45bp is 0.0045.
            maturity: Its maturity, in years.
            rates: The discount curve.
            recovery: The recovery, as a decimal.

        Returns:
            The log of the barrier over today's assets, for each spread.
        """
        spread, recovery = as_float(spread, "spread"), as_float(recovery, "recovery")
        require(spread, lambda s: s > 0, "spread is {}. Give a decimal above 0: 45bp is 0.0045.")
        require(recovery, lambda r: (r >= 0) & (r < 1), "recovery is {}. Give from 0 to below 1.")
        require_curve(rates)
        times, per_loss = Schedule.build(maturity).times, spread / (1 - recovery)
        distance = _solve_distance(self, per_loss.ravel(), times, rates)
        if (known := concrete(distance)) is not None and np.isnan(known).any():
            raise NoSolutionError(f"No barrier gives this spread under {self}. Check its units.")
        return -distance.reshape(per_loss.shape)

    def own_curves(self, pool: Pool, times: Float[Array, " date"], rates: Any) -> Pool:
        if rates is None:
            raise InputError("The kou model's drift and barriers depend on rates. Give rates.")
        quoted = times if self.horizon is None else Schedule.build(self.horizon).times
        spreads = _per_loss_spread(pool.default_probability(quoted), quoted, rates)
        distance = _solve_distance(self, spreads, quoted, rates)
        dynamics = self._dynamics(_zero_rate(quoted, rates))
        probability = passage_probability(distance, times, *dynamics)
        growth = jnp.diff(-jnp.log1p(-(1 - 1e-15) * probability), axis=0, prepend=0.0)
        hazards = jnp.maximum(growth, 0).T / jnp.diff(times, prepend=0.0)[None, :]
        return dataclasses.replace(pool.unlabelled(), knots=times, hazards=hazards)

    def steps(
        self, periods: Float[Array, " date"], scores: Float[Array, " score"], settings: Settings
    ) -> tuple[Steps, Steps]:
        """The quantiles of both steps, without the drift, which the barriers absorb.

        The barriers are solved for the exact probability of first passage in continuous time. So
        they lie above the true barrier, by enough to make up for crossings between the dates.
        """
        common = (self.market_beta * self.market_sigma) ** 2
        variances = jnp.stack([common, self.sigma**2 - common]) + _LEAST_VARIANCE * self.sigma**2
        share = interior(self.rho_jump)
        intensities = self.intensity * jnp.stack([share, 1 - share])

        def quantiles(variance: Scalar, jumps: Scalar) -> Array:
            step = _Step(variance, jumps, self.xi / self.market_beta)
            return step.tabulate(settings).quantile_at_score(scores)

        parts = (jnp.outer(yearly, periods).ravel() for yearly in (variances, intensities))
        common, own = jax.vmap(quantiles)(*parts).reshape(2, periods.size, -1)
        return common, own

    def _dynamics(self, rate: Scalar) -> tuple[Scalar, Scalar, Scalar, Scalar]:
        """The drift, volatility, jump intensity and jump rate of log assets."""
        jump_rate = self.xi / self.market_beta
        drift = rate - self.payout - self.sigma**2 / 2 + self.intensity / (jump_rate + 1)
        return drift, self.sigma, self.intensity, jump_rate


def _zero_rate(times: Float[Array, " date"], rates: DiscountCurve) -> Scalar:
    return -jnp.log(rates.discount(times[-1])) / times[-1]


def _per_loss_spread(
    probability: Float[Array, "date curve"], times: Float[Array, " date"], rates: DiscountCurve
) -> Curves:
    """The par spread to the last time, per unit of loss given default, with midpoint legs."""
    periods, defaults = jnp.diff(times, prepend=0.0), jnp.diff(probability, axis=0, prepend=0.0)
    annuity = (periods * rates.discount(times)) @ (1 - probability + defaults / 2)
    return rates.discount(times - periods / 2) @ defaults / annuity


def _spread_residual(log_distance: Curves, args: tuple[Any, ...]) -> Array:
    dynamics, spreads, times, rates = args
    probability = passage_probability(jnp.exp(log_distance), times, *dynamics)
    spread = _per_loss_spread(probability, times, rates)
    return jnp.log((spreads + _LEAST_SPREAD) / (jnp.abs(spread) + _LEAST_SPREAD / 2))


@announced("the barrier")
def _solve_distance(
    model: Kou, spreads: Curves, times: Float[Array, " date"], rates: DiscountCurve
) -> Curves:
    """How far below 0 the barriers for these spreads per unit of loss lie; NaN if none does."""
    args = (model._dynamics(_zero_rate(times, rates)), spreads, times, rates)
    lower, upper = (jnp.full_like(spreads, end) for end in _LOG_DISTANCES)
    root = increasing_root(_spread_residual, lower, upper, args, guess=0 * lower, tolerance=1e-9)
    return jnp.where(root > lower + 1e-3, jnp.exp(root), jnp.nan)
