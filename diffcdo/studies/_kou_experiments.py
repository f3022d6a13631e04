"""The four experiments of Hamerle and Scherr: what moves the kou model's smile."""

import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, final

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._core.checks import require, require_type
from .._core.errors import InputError
from .._core.tables import Column, Table, Tabular, tranche_labels
from ..calibration import ImpliedCorrelations, QuotedTerms, invert_quotes
from ..engines import AbstractEngine
from ..market import DiscountCurve, Pool, leg_weights
from ..models import (
    AbstractModel,
    AbstractSimulatedModel,
    Gaussian,
    Kou,
    Request,
    Sampler,
    Scenarios,
)
from ..products import CDS, PricingContext, Tranches, Valuation, price

_EQUITY_COUPON = 0.05
_Quotes = tuple[Any, Any]  # the equity's upfront then the spreads, and their standard errors


@dataclasses.dataclass(frozen=True, kw_only=True)
class KouStudy:
    """The basic model and market, by default the paper's: CDX.NA.IG in February 2006.

    Each experiment prices the tranches between `points` under some changes to them, and gives the
    compound correlations of a homogeneous Gaussian copula at the index `spread` (Hamerle 4).

    Attributes:
        model: The basic model.
        spread: The index's par spread, as a decimal.
        rate: The flat, continuously compounded interest rate, as a decimal.
        maturity: The tranches' maturity, in years.
        points: The tranches' ends in rising order, as decimals of the pool.
        recovery: Each name's recovery rate, as a decimal.
        size: The number of names.
        engine: The loss engine, such as a `MonteCarlo` with more paths.
    """

    model: Kou = dataclasses.field(default_factory=Kou)
    spread: float = 0.0045
    rate: float = 0.05
    maturity: float = 5.0
    points: Sequence[float] = (0.0, 0.03, 0.07, 0.10, 0.15, 0.30)
    recovery: float = 0.4
    size: int = 125
    engine: AbstractEngine | str | None = None

    def __post_init__(self) -> None:
        require_type(self.model, Kou, "model", "diffcdo.models.Kou()")

    def market_dynamics(
        self, jumps: Iterable[tuple[float, float]], *, quantiles: Iterable[float] | None = None
    ) -> "Smiles":
        """Change the jumps to those that index options imply on other days.

        Args:
            jumps: Each day's `intensity` (a year) and `xi`, as `calibrate_kou_options` finds them.
            quantiles: From 0 to 1. Only the days at these quantiles of the variance of the index's
                log return are then priced. The paper's are 0, 0.25, 0.5, 0.75 and 1.

        Returns:
            The correlations of the basic model, then of each day.
        """
        days = [self.model.replace(intensity=intensity, xi=xi) for intensity, xi in jumps]
        cases = [("", day) for day in days] if quantiles is None else _by_variance(days, quantiles)
        models = {f"{rank}intensity {m.intensity:g}, xi {m.xi:g}": m for rank, m in cases}
        return self._smiles({case: self._quotes(model) for case, model in models.items()})

    def own_jumps(self, rho_jumps: Iterable[float] = (0.8, 0.6, 0.4, 0.2, 0.0)) -> "Smiles":
        """Make some jumps a name's own. No name's default curve changes.

        Args:
            rho_jumps: The shares of the jumps that stay common to all names, from 0 to 1.

        Returns:
            The correlations of the basic model, then at each share.
        """
        models = {f"rho_jump {share:g}": self.model.replace(rho_jump=share) for share in rho_jumps}
        return self._smiles({case: self._quotes(model) for case, model in models.items()})

    def loss_timing(self, powers: Iterable[float] = (0.25, 0.5, 1.0, 2.0, 4.0)) -> "Smiles":
        """Keep each tranche's final expected loss, and change when it arrives.

        Args:
            powers: The loss builds up as these powers of time, so early for a power below 1.

        Returns:
            The correlations of the basic model, then at each power.
        """
        powers, value = list(powers), self._value(self.model, self._pool)
        require(powers, lambda p: p > 0, "A power is {}. Give a number above 0.")
        weights = leg_weights(self._tranches.schedule, self._pool, self._rates)
        elapsed, cases = np.asarray(value.times) / self.maturity, {}
        assert value.standard_error is not None

        def quoted(final: Any, power: float) -> np.ndarray:
            loss = jnp.asarray(np.outer(final, elapsed**power))
            protection, annuity = weights.protection(loss), weights.annuity(loss)
            return self._as_quoted(protection - _EQUITY_COUPON * annuity, protection / annuity)

        for power in powers:
            quotes = quoted(value.expected_loss, power)
            raised = quoted(value.expected_loss + value.standard_error.expected_loss, power)
            cases[f"power {power:g}"] = quotes, raised - quotes
        return self._smiles(cases)

    def spread_groups(
        self, spreads: Iterable[float] = (0.0005, 0.0015, 0.0025, 0.0035)
    ) -> "Smiles":
        """Split the pool into a safe half and a risky half that keep the index's spread.

        Args:
            spreads: The safe half's par spreads, as decimals, up to the index's.

        Returns:
            The correlations of the basic model, then for each split.
        """
        first, cases = (self.size + 1) // 2, {}
        counts = np.array([first, self.size - first])
        for low in spreads:
            if not (0 < low <= self.spread and counts.all()):
                raise InputError(
                    f"A group's spread is {low:g}. Give one above 0 and up to the index's "
                    f"{self.spread:g}, in a pool of two names or more."
                )
            pair = self._balanced(low, counts)
            pool = self._quoted(np.repeat(pair, counts), self.size)
            label = f"spreads {1e4 * pair[0]:.4g}bp, {1e4 * pair[1]:.4g}bp"
            cases[label] = self._quotes(_TwoGroups(self.model), pool)
        return self._smiles(cases)

    def _balanced(self, low: float, counts: np.ndarray) -> np.ndarray:
        """`low` and a higher spread, whose mean, weighted by the model's annuities, is `spread`."""
        from scipy.optimize import brentq

        contract, times = CDS(self.maturity), self._tranches.schedule.times

        def excess(high: float) -> float:
            pair = np.array([low, high])
            pool = self.model.own_curves(self._quoted(pair, 2), times, self._rates)
            annuity = np.asarray(contract.price(pool, self._rates).annuity)[0]
            return counts * annuity @ (pair - self.spread)

        return np.array([low, brentq(excess, self.spread, 10 * self.spread, xtol=1e-10)])

    @property
    def _rates(self) -> DiscountCurve:
        return DiscountCurve.flat(self.rate)

    @property
    def _tranches(self) -> Tranches:
        ends = self.points[:-1], self.points[1:]
        return Tranches(*ends, self.maturity, _EQUITY_COUPON, convention="period-end")

    @property
    def _pool(self) -> Pool:
        return self._quoted(np.array([self.spread]), self.size)

    def _quoted(self, spreads: np.ndarray, size: int) -> Pool:
        pool = Pool.from_spreads(spreads, [self.maturity], self.recovery, size=size)
        return pool.bootstrap(self._rates)

    def _value(self, model: AbstractModel, pool: Pool) -> Valuation:
        return price(model, pool, self._tranches, self._rates, engine=self.engine)

    def _quotes(self, model: AbstractModel, pool: Pool | None = None) -> _Quotes:
        value = self._value(model, self._pool if pool is None else pool)
        error = value.standard_error
        assert error is not None
        quotes, errors = (self._as_quoted(x.upfront, x.par_spread) for x in (value, error))
        return quotes, errors

    def _as_quoted(self, upfront: Any, spread: Any) -> np.ndarray:
        return np.where(np.asarray(self.points[:-1]) > 0, spread, upfront)

    def _implied(self, quotes: np.ndarray) -> ImpliedCorrelations:
        terms = [
            QuotedTerms(0.0, quote) if attach else QuotedTerms(quote, _EQUITY_COUPON)
            for attach, quote in zip(self.points[:-1], quotes, strict=True)
        ]
        market = self._pool, self._tranches, self._rates
        return invert_quotes(Gaussian(), *market, terms, PricingContext())

    def _smiles(self, cases: Mapping[str, _Quotes]) -> "Smiles":
        cases = {"basic": self._quotes(self.model), **cases}
        implied = {case: self._implied(quotes) for case, (quotes, _) in cases.items()}
        raised = {case: self._implied(quotes + errors) for case, (quotes, errors) in cases.items()}
        return Smiles(implied, np.abs(Smiles(raised).correlation - Smiles(implied).correlation))


def _by_variance(days: Sequence[Kou], quantiles: Iterable[float]) -> list[tuple[str, Kou]]:
    """The nearest day to each quantile. Only the jumps' part of the variance differs by day."""
    levels = list(quantiles)
    require(levels, lambda q: (q >= 0) & (q <= 1), "A quantile is {}. Give 0 to 1: 25% is 0.25.")
    if not days:
        raise InputError("There are no days to take quantiles of. Give pairs of intensity and xi.")
    ranked = sorted(days, key=lambda day: float(day.intensity) / float(day.xi) ** 2)
    return [(f"{100 * q:g}%: ", ranked[round(q * (len(days) - 1))]) for q in levels]


@dataclasses.dataclass(frozen=True, eq=False)
class Smiles(Tabular):
    """The result of one of `KouStudy`'s experiments.

    Attributes:
        implied: The implied correlations of each case, the basic model first.
        standard_error: How far each `correlation` moves with one standard error in its quote.
    """

    implied: Mapping[str, ImpliedCorrelations]
    standard_error: Float[np.ndarray, "case tranche"] | None = None

    @property
    def correlation(self) -> Float[np.ndarray, "case tranche"]:
        """Compound correlations: the lower where there are two, and NaN where there is none."""
        rows = (case.compound_correlations for case in self.implied.values())
        return np.array([[min(roots, default=np.nan) for roots in row] for row in rows])

    @property
    def deviation(self) -> Float[np.ndarray, "case tranche"]:
        """Each `correlation` less the basic model's. The paper's tables give its size."""
        return self.correlation - self.correlation[0]

    def _tables(self) -> Sequence[Table]:
        basic = self.implied["basic"]
        labels = tranche_labels(basic.attach, basic.detach)

        def table(title: str, figures: np.ndarray, style: str) -> Table:
            columns = [Column(k, v, "%", style) for k, v in zip(labels, figures.T, strict=True)]
            return Table(title, [Column("case", list(self.implied)), *columns])

        tables = [table("Compound correlations", self.correlation, ".1f")]
        tables.append(table("Less those of the basic model", self.deviation, "+.1f"))
        if self.standard_error is not None:
            tables.append(table("Standard errors", self.standard_error, ".2g"))
        return tables


@final
class _TwoGroups(AbstractSimulatedModel):
    """`model` on a pool of two homogeneous halves, so that two densities serve all the names."""

    model: Kou

    def own_curves(self, pool: Pool, times: Float[Array, " date"], rates: Any) -> Pool:
        return self.model.own_curves(pool, times, rates)

    def sampler(self, request: Request) -> Sampler:
        pair = request.default_probability[:, np.array([0, -1])]
        groups = self.model.sampler(dataclasses.replace(request, default_probability=pair))
        group = (np.arange(request.size) >= request.size / 2).astype(int)

        def draw(uniforms: Array) -> Scenarios:
            drawn = groups.draw(uniforms)
            return Scenarios(drawn.weights, drawn.probability[..., group])

        return dataclasses.replace(groups, draw=draw, width=request.default_probability.size)
