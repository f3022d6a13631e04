"""Base and compound correlations, from quotes or from a model's prices."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from types import SimpleNamespace
from typing import Any, NamedTuple, final

import jax
import numpy as np
from jaxtyping import Array, Float

from ..._core.checks import require_type
from ..._core.compiling import program
from ..._core.errors import InputError, NoSolutionError
from ..._core.json import plain, records
from ..._core.replicates import error_of_mean
from ..._core.settings import DEFAULT_SETTINGS, Settings
from ..._core.tables import Column, Table, Tabular, tranche_labels
from ...engines import TOO_NOISY, AbstractEngine, replicate_engine, replicated
from ...market import DiscountCurve, Market, Pool
from ...market.dates import maturity_label
from ...models import AbstractModel, Gaussian, recovery_words, rule_keys
from ...products import Pricer, PricingContext, Tranches, prepare, price
from .._fit import Problem, QuotedTerms, fitted_index_note, quoted, with_index_levels
from .._optimisers import FLAT, all_roots

Vector = Float[np.ndarray, " tranche"]
# Prices move with sqrt(rho) and sqrt(1 - rho), so the scan is even in the angle between them.
_ANGLES = np.pi / 2 * np.concatenate([[0, 0.005], np.linspace(0, 1, 21)[1:-1], [0.995, 1]])
_FEW_ANGLES = np.pi / 2 * np.array([0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.82, 1])
_UNSOUND = 1e-4  # an error in the pool's expected loss


@final
@dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ImpliedCorrelations(Tabular):
    """The values of `model`'s `rho` that reprice each tranche.

    Attributes:
        model: The model whose `rho` was inverted. Its other parameters were held.
        attach, detach: Each tranche's ends, as decimals of the pool.
        maturity: Each tranche's maturity. Each maturity is solved by itself.
        base_correlation: That of the detachment point, as a decimal; NaN where none exists.
        compound_correlations: Every root for each tranche, of which there may be none or two.
        quoted_as: "upfront" or "spread", for each tranche.
        quote: The upfront or spread to reprice, as a decimal.
        lowest_quote, highest_quote: The range of quotes that one correlation can give.
        warnings: Why each missing correlation is missing.
        replicates: Under a simulation, the same on independent parts of the paths.
    """

    model: AbstractModel
    attach: Vector
    detach: Vector
    maturity: tuple[str, ...]
    base_correlation: Vector
    compound_correlations: tuple[tuple[float, ...], ...]
    quoted_as: tuple[str, ...]
    quote: Vector
    lowest_quote: Vector
    highest_quote: Vector
    warnings: tuple[str, ...] = ()
    replicates: "tuple[ImpliedCorrelations, ...]" = ()

    @property
    def standard_error(self) -> SimpleNamespace | None:
        """That of both correlations under a simulation; NaN where a replicate has no root."""
        if not self.replicates:
            return None

        def of_roots(roots: tuple[float, ...], *again: tuple[float, ...]) -> tuple[float, ...]:
            nearest = [
                [min(found, key=lambda r: abs(r - root), default=np.nan) for root in roots]
                for found in again
            ]
            return tuple(error_of_mean(*np.array(nearest)).tolist())

        compound = (found.compound_correlations for found in (self, *self.replicates))
        return SimpleNamespace(
            base_correlation=error_of_mean(*(found.base_correlation for found in self.replicates)),
            compound_correlations=tuple(map(of_roots, *compound)),
        )

    def to_dict(self) -> dict[str, Any]:
        """The object that `diffcdo implied --json` prints. None stands for no value."""
        names = [field.name for field in dataclasses.fields(self)][1:-2]
        columns = {name: getattr(self, name) for name in names}
        if (errors := self.standard_error) is not None:
            columns["standard_error"] = records(**vars(errors))
        held = {name: value for name, value in self.model.parameters.items() if name != "rho"}
        model = {"model": self.model.name, "parameters": plain(held), **rule_keys(self.model)}
        return model | {"tranches": records(**columns), "warnings": list(self.warnings)}

    def __repr__(self) -> str:
        return str(self)

    def _tables(self) -> Sequence[Table]:
        def columns(found: Any) -> list[Column]:
            return [
                Column("tranche", tranche_labels(self.attach, self.detach)),
                Column("maturity", self.maturity),
                Column("base_correlation", found.base_correlation, "%", ".2f"),
                Column("compound_correlations", found.compound_correlations, "%", ".2f"),
            ]

        title = f"Implied correlations: the rho of {self.model.name} that reprices each tranche"
        notes = [f"They are under {recovery_words(self.model)}.", *self.warnings]
        tables = [Table(title, columns(self), notes)]
        if (errors := self.standard_error) is not None:
            tables.append(Table("Standard errors", columns(errors)))
        return tables


def implied_correlations(
    market: Market,
    *,
    model: AbstractModel | None = None,
    rates: DiscountCurve | None = None,
    pool: Pool | None = None,
    convention: str | None = None,
    engine: AbstractEngine | str | None = None,
    settings: Settings = DEFAULT_SETTINGS,
) -> ImpliedCorrelations:
    """Base and compound correlations of one date's quotes, by default under the Gaussian copula.

    Args:
        market: The tranche quotes.
        model: The model whose `rho` is inverted, with its other parameters held. A Gaussian or
            base correlation with a recovery rule gives the correlations under that rule.
        rates: The discount curve, in place of the quotes' flat rate.
        pool: The index's names, scaled to the quoted index spreads.
        convention: How the legs are paid: "isda" (the default), "midpoint" or "period-end".
        engine: The loss engine or its name; by default the fastest exact one.
        settings: The numerical resolution.

    Returns:
        Both correlations of each quote, and the reason for each that does not exist.
    """
    problem = Problem.build(market, rates=rates, pool=pool, convention=convention)
    model = _invertible(model)

    def under(engine: Any) -> ImpliedCorrelations:
        return implied_by(problem, model, PricingContext(engine, settings))

    return _with_replicates(under, engine, model)


def _with_replicates(
    implied: Callable[..., ImpliedCorrelations], engine: Any, *models: AbstractModel
) -> ImpliedCorrelations:
    """`implied` takes an engine for each of the `models`."""

    def replicate(number: int) -> ImpliedCorrelations:
        return implied(*(replicate_engine(engine, model, number) for model in models))

    whole = implied(*[engine] * len(models))
    try:
        return dataclasses.replace(whole, replicates=replicated(replicate, engine, *models))
    except NoSolutionError:
        return dataclasses.replace(whole, warnings=(*whole.warnings, TOO_NOISY))


def implied_by(
    problem: Problem, model: AbstractModel | None, context: PricingContext, times: int | None = None
) -> ImpliedCorrelations:
    """`implied_correlations` of a resolved problem. `times` pads its schedule."""
    model = _invertible(model)
    problem = with_index_levels(problem, model, context, times)
    terms = map(QuotedTerms, quoted(problem.market, "upfront"), quoted(problem.market, "running"))
    inputs = model, problem.pool, problem.tranches, problem.rates
    found = invert_quotes(*inputs, list(terms), context, times)
    notes = [
        fitted_index_note(problem.market.maturities[i], problem.index_spreads[i])
        for i in problem.blank
    ]
    return dataclasses.replace(found, warnings=(*notes, *found.warnings))


def implied_smile(
    model: AbstractModel,
    pool: Pool,
    tranches: Tranches,
    rates: DiscountCurve,
    *,
    under: AbstractModel | None = None,
    engine: AbstractEngine | str | None = None,
    settings: Settings = DEFAULT_SETTINGS,
) -> ImpliedCorrelations:
    """The correlations that a model's own prices imply: the smile that it can produce.

    Args:
        model: The model that prices the tranches.
        pool: The names, as hazards or quoted spreads.
        tranches: The tranches. Base correlations need them to adjoin from 0.
        rates: The discount curve.
        under: The model whose `rho` is inverted; by default the Gaussian copula.
        engine: The loss engine or its name, for both models.
        settings: The numerical resolution.

    Returns:
        Both correlations of each tranche, and the reason for each that does not exist.
    """
    under, pool = _invertible(under), prepare(model, pool, tranches, rates)

    def implied(pricing: Any, inverting: Any) -> ImpliedCorrelations:
        value = price(model, pool, tranches, rates, engine=pricing, settings=settings)
        terms = list(map(QuotedTerms, value.upfront.tolist(), value.coupon.tolist()))
        context = PricingContext(inverting, settings)
        return invert_quotes(under, pool, tranches, rates, terms, context)

    return _with_replicates(implied, engine, model, under)


def _invertible(model: AbstractModel | None) -> AbstractModel:
    if model is None:
        return Gaussian()
    require_type(model, AbstractModel, "model", "diffcdo.models.DoubleT()")
    model = model.copula
    if "rho" not in model.parameters or model.parameters["rho"].ndim:
        raise InputError(
            f"{model.name} has no single parameter rho to invert. Choose a model that has, or ask "
            "for the smile of its prices (--smile-of, or implied_smile in Python)."
        )
    model.check()
    return model


@program("the implied correlations")
def _equity_legs(
    pricer: Pricer, model: AbstractModel, rho: Array, pool: Pool, rates: DiscountCurve
) -> tuple[Array, Array]:
    """Protection, annuity and notional of each equity tranche, as shares of the original pool."""
    value = pricer(model.replace(rho=rho), pool, rates)
    legs = jax.numpy.stack([value.protection, value.annuity, jax.numpy.ones_like(value.annuity)])
    return legs * (value.outstanding * value.detach)[None, :], value.mean_error


class _Scan(NamedTuple):
    """`legs(angle)[leg, end, tranche]` are those of the equity tranches to each tranche's ends."""

    legs: Callable[[float], np.ndarray]
    rho: Callable[[float], float]
    angles: list[float]


def _scan(
    model: AbstractModel, pool: Pool, rates: DiscountCurve, pricer: Pricer, above_zero: np.ndarray
) -> _Scan:
    """`pricer` has the equity tranches to all attachments, then those to all detachments."""
    pool = pool.unlabelled()
    held = {name: np.asarray(value) for name, value in model.parameters.items() if name != "rho"}
    domain = model.domain_given("rho", held)

    def rho(angle: float) -> float:
        return float(domain.lower + (domain.upper - domain.lower) * np.sin(angle) ** 2)

    @functools.cache
    def priced(angle: float) -> tuple[np.ndarray, bool]:
        legs, miss = _equity_legs(pricer, model, np.float64(rho(angle)), pool, rates)
        legs = np.asarray(legs).reshape(3, 2, -1) * above_zero[None]
        return legs, bool(np.isfinite(legs).all() and float(miss) < _UNSOUND)

    def sound(angles: np.ndarray) -> list[float]:
        return [a for a in angles.tolist() if domain.contains(np.asarray(rho(a))) and priced(a)[1]]

    # A Gaussian price turns at most once, so it needs few points.
    few = model.is_gaussian and len(sound(_FEW_ANGLES)) == _FEW_ANGLES.size
    angles = sound(_FEW_ANGLES if few else _ANGLES)
    if len(angles) < 3:
        raise NoSolutionError(
            f"{model} gives no sound price at any rho. Move its other parameters away from the "
            "edge of their domain, or raise the resolution."
        )
    return _Scan(lambda angle: priced(float(angle))[0], rho, angles)


def invert_quotes(
    model: AbstractModel,
    pool: Pool,
    tranches: Tranches,
    rates: DiscountCurve,
    quotes: Sequence[QuotedTerms],
    context: PricingContext,
    times: int | None = None,
) -> ImpliedCorrelations:
    attach, detach = ends = np.stack([tranches.attach, tranches.detach])
    dated = context.replace(date=tranches.date, convention=tranches.convention)
    tops = np.where(ends > 0, ends, detach).ravel()
    equity = dated.tranches(np.zeros(tops.size), tops, tranches.maturity * 2)
    scan = _scan(model, pool, rates, context.pricer(model, pool, equity).padded(times), ends > 0)
    maturities = tuple(map(maturity_label, tranches.maturity))
    labels = tranche_labels(attach, detach)
    base, lowest, highest = np.full((3, len(quotes)), np.nan)
    compound: list[tuple[float, ...]] = [()] * len(quotes)
    solved: dict[tuple[str, Any], float] = {}
    notes: dict[str, None] = {}

    for row in np.lexsort((detach, np.asarray(tranches.schedule.maturity_index))):
        quote, maturity = quotes[row], maturities[row]
        name = f"{labels[row]} to {maturity}"
        below, whole = scan.legs(scan.angles[0])[2, :, row]
        if whole - below < 1e-12:
            notes[f"Past defaults have used up {name}."] = None
            continue

        def level(lower: float | None, upper: float, row: int = row) -> float:
            """The quote with the upper end at one angle, and the lower at another or the same."""
            junior = scan.legs(upper if lower is None else lower)[:, 0, row]
            legs = scan.legs(upper)[:, 1, row] - junior
            return quotes[row].level(*legs[:2] / legs[2])

        roots, reach = all_roots(functools.partial(level, None), quote.quoted, scan.angles)
        compound[row], (lowest[row], highest[row]) = tuple(map(scan.rho, roots)), reach
        if reach[1] - reach[0] < FLAT:
            notes[f"The price of {name} does not depend on correlation."] = None
        elif not roots:
            notes[f"{name} has no compound correlation: {_out_of_reach(quote, reach)}."] = None

        lower = solved.get((maturity, attach[row]))
        if below > 0 and lower is None:
            if detach[row] < 1:
                gap = f"there is none at {100 * attach[row]:g}% to build on"
                notes[f"{name} has no base correlation: {gap}."] = None
            continue
        if below > 0:
            roots, reach = all_roots(functools.partial(level, lower), quote.quoted, scan.angles)
        if roots:
            base[row] = scan.rho(roots[0])
            solved.setdefault((maturity, detach[row]), roots[0])
        elif reach[1] - reach[0] >= FLAT and below > 0:
            notes[f"{name} has no base correlation: {_out_of_reach(quote, reach)}."] = None

    if len(scan.angles) < _ANGLES.size - 4 and scan.angles != _FEW_ANGLES.tolist():
        span = f"{scan.rho(scan.angles[0]):.3g} to {scan.rho(scan.angles[-1]):.3g}"
        notes[f"{model.name} was priced soundly only at some rho from {span}."] = None
    return ImpliedCorrelations(
        model=model,
        attach=attach,
        detach=detach,
        maturity=maturities,
        base_correlation=base,
        compound_correlations=tuple(compound),
        quoted_as=tuple("upfront" if quote.upfront else "spread" for quote in quotes),
        quote=np.array([quote.quoted for quote in quotes]),
        lowest_quote=lowest,
        highest_quote=highest,
        warnings=tuple(notes),
    )


def _out_of_reach(quote: QuotedTerms, reach: tuple[float, float]) -> str:
    low, high = map(quote.shown, reach)
    return (
        f"{quote.shown(quote.quoted)} is out of reach; the lowest reachable quote is {low}, and "
        f"the highest {high}"
    )
