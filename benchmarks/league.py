"""How well the models fit: the implied copula, quotes left out, histories and the league table.

`python -m benchmarks league` is slow. `python -m benchmarks.league
EXAMPLE...` prints the league table of other examples, and checks it in the same way.
"""

import dataclasses
import sys
import warnings

import numpy as np

import diffcdo as dc
from diffcdo.calibration._batch._compare import _contained
from tests.data.best_fits import BEST_FITS, EXAMPLES

from .harness import ROOT, Row

# A file of daily quotes that the project may not redistribute, used if it is present.
WILD_HISTORY = ROOT.parent / "shared" / "wild" / "itraxx-s8-history.csv"


def points(error):
    return f"{100 * error:.3f} points"


def implied_copula():
    for name in ("itraxx-s9", "cdx-ig7"):
        fit = dc.calibrate(dc.models.ImpliedCopula(), dc.example(name))
        met = fit.converged and fit.mae <= 3e-4
        yield Row(f"implied-copula on {name}", points(fit.mae), "", "mean error", "<= 0.03", met)
    fit = dc.calibrate(dc.models.ImpliedCopula(), dc.example("cdx-ig13"))
    worst = float(np.abs(fit.bid_ask_errors).max())
    ours = f"{worst:.1e} bid-asks"
    yield Row("implied-copula on cdx-ig13", ours, "", "largest error", "<= 0.5", worst <= 0.5)


def best_fits():
    for name, bests in BEST_FITS.items():
        fits = [dc.calibrate(dc.models.get(name)(), dc.example(example)) for example in EXAMPLES]
        errors = 100 * np.array([fit.mae for fit in fits])
        met = all(fit.converged for fit in fits) and bool((errors <= np.add(bests, 0.03)).all())
        ours, theirs = (", ".join(f"{error:.3f}" for error in row) for row in (errors, bests))
        yield Row(f"{name} on {', '.join(EXAMPLES)}", ours, theirs, "points", "within 0.03", met)


def structural_fit():
    """The paper's objective, on paths that neither fit has seen."""
    paper, market = dc.models.FirstPassageSTS(), dc.example("itraxx-s3")
    options = {"match_equity": True, "objective": "relative"}
    held = dc.calibrate(paper, market, fixed=["alpha", "beta", "sigma"], **options)
    fit, fresh = dc.calibrate(paper, market, **options), dc.engines.MonteCarlo(1, paths=2**19)
    sums = []
    for each in (fit, held):
        value = dc.price(each.model, each.pool, each.tranches, each.rates, engine=fresh)
        sums.append(np.abs(value.par_spread / value.coupon - 1)[1:].sum())
        print(each.model, each.converged, value.upfront[0], each.seconds, file=sys.stderr)
    work, theirs = "first-passage-sts on itraxx-s3", f"the paper's parameters: {sums[1]:.3f}"
    met = fit.converged and bool(sums[0] < sums[1])
    yield Row(work, f"{sums[0]:.3f}", theirs, "sum of relative errors", "lower", met)


def left_out(model, market):
    """Each quote's error when the model is fitted to the others; NaN if it cannot be."""
    errors = np.full(len(market), np.nan)
    for i, quote in enumerate(market.quotes):
        rest = dataclasses.replace(market, quotes=[q for q in market.quotes if q is not quote])
        try:
            fit = dc.calibrate(model, rest)
        except dc.NoSolutionError:
            continue
        terms = (quote.attach, quote.detach, quote.maturity, quote.running)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", dc.DiffcdoWarning)  # base correlation has arbitrage
            value = dc.price(fit.model, fit.pool, dc.Tranches(*terms, date=quote.date), fit.rates)
        errors[i] = float(value.upfront[0]) - quote.upfront
    return errors


def predictions():
    market = dc.example("itraxx-s9")
    # Tranches that cover the pool add up to the index, which all but gives a missing one away.
    junior = dataclasses.replace(market, quotes=[q for q in market.quotes if q.detach < 1])
    for label, quotes in (("itraxx-s9", market), ("itraxx-s9 below 22%", junior)):
        for model in (dc.models.ImpliedCopula(), dc.models.BaseCorrelation()):
            errors = np.abs(left_out(model, quotes))
            result = (
                f"median {100 * np.nanmedian(errors):.3f}, largest {100 * np.nanmax(errors):.3f}, "
                f"{np.isfinite(errors).sum()} of {errors.size} predicted"
            )
            work = f"{model.name} predicts a quote left out of {label}"
            yield Row(work, points(np.nanmean(errors)), "", result)


def histories():
    markets = {"itraxx-2005-2025": dc.example("itraxx-2005-2025")}
    if WILD_HISTORY.exists():
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", dc.DiffcdoWarning)
            markets["iTraxx S8"] = dc.read_market(WILD_HISTORY)
    for name in ("nig", "sts", "nts"):
        for label, market in markets.items():
            days = dc.history(dc.models.get(name)(), market)
            settled = sum(fit.converged for fit in days.fits)
            stale = ", ".join(str(day.date) for day in days if day.stale) or "none"
            yield Row(
                f"History of {name} on {label}",
                points(np.mean([fit.mae for fit in days.fits])),
                f"next day: {points(np.nanmean([day.next_day_mae for day in days]))}",
                f"{settled} of {len(days)} dates converged; stale: {stale}",
                "all",
                settled == len(days),
            )


def league(name):
    ranked = dc.compare(dc.example(name))
    print(ranked, end="\n\n", file=sys.stderr, flush=True)
    errors = {fit.model.name: fit.mae for fit in ranked}
    gaps = [
        (fit.mae - errors[simpler.name], f"{fit.model.name} behind {simpler.name}")
        for fit in ranked
        for simpler, _ in _contained(fit.model)
        if simpler.name in errors
    ]
    sound = not ranked.failures and bool(np.isfinite(list(errors.values())).all())
    result = f"{sum(fit.converged for fit in ranked)} converged, {len(ranked.failures)} failed"
    yield Row(f"The catalogue on {name}", f"{len(ranked)} fits", "", result, "none fails", sound)
    gap, pair = max(gaps)
    work = f"The furthest behind a special case on {name}"
    yield Row(work, points(gap), "", pair, "<= 0.01", gap <= 1e-4)


def run():
    for part in (best_fits, structural_fit, implied_copula, predictions, histories):
        yield from part()
    yield from league("itraxx-s9-5y")


if __name__ == "__main__":
    dc.enable_x64()
    for example in sys.argv[1:]:
        print(*league(example), sep="\n", flush=True)
