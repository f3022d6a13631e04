"""Checks on quotes that need no model: arbitrage, the sum of the tranches, stale quotes, spikes."""

import dataclasses
import datetime
import itertools
from collections.abc import Collection, Iterable, Sequence
from typing import Any, Literal

import numpy as np

from .._core.errors import Grave, warn
from .._core.plain import grouped
from ._index_level import IndexLevel, missing_loss
from ._quotes import Market, Quote
from ._spikes import spikes
from .indices import series_key

# The relative tolerance on each leg, for day counts, the timing of payments and an assumed rate.
_LEG_TOLERANCE = 0.02
_ROUNDING = 5e-5
_MOST_QUOTES = 200
_UNKNOWN_RATES = (0.03, 0.0, 0.06)
# A day's unchanged quotes are stale if their significant digits beyond the second add up to this.
_STALE_DIGITS = 3
LEAVE_OUT = "To do without that date, give --leave-out (leave_out= in Python)."
Kind = Literal["strike", "maturity", "index", "stale", "defaults", "spike"]


@dataclasses.dataclass(frozen=True)
class Finding:
    date: datetime.date
    kind: Kind
    message: str


def check_quotes(market: Market) -> list[Finding]:
    """Everything that looks wrong in `market`, by date."""
    findings = suspect_quotes(market, market.dates) + stale_quotes(market)
    return sorted(findings, key=lambda finding: finding.date)


def suspect_quotes(market: Market, dates: Collection[datetime.date]) -> list[Finding]:
    """What is inconsistent on `dates`, or is a spike among the market's other dates."""
    wanted = [quote for quote in market.quotes if quote.date in dates]
    days = grouped(wanted, lambda quote: (quote.date, series_key(quote.index))).values()
    findings = [finding for quotes in days for finding in _arbitrage(quotes)]
    findings += [finding for finding in _spiking_quotes(market) if finding.date in dates]
    return sorted(findings, key=lambda finding: finding.date)


def _spiking_quotes(market: Market) -> list[Finding]:
    series: dict[tuple, dict[datetime.date, float]] = {}
    for quote in market.quotes:
        levels = {
            f"the upfront of {quote.label} maturing {quote.maturity}": quote.upfront,
            f"the spread of {quote.label} maturing {quote.maturity}": quote.running,
            f"the interest rate to {quote.maturity}": quote.rate,
        }
        for level in filter(None, (quote.index_level, *(quote.index_curve or ()))):
            levels[f"the level of the index maturing {level.maturity}"] = level.value
        for what, value in levels.items():
            if value is not None:
                series.setdefault((series_key(quote.index), what), {}).setdefault(quote.date, value)
    return [finding for (_, what), values in series.items() for finding in spikes_in(what, values)]


def spikes_in(what: str, values: dict[datetime.date, float]) -> list[Finding]:
    """The spikes in one series. A repeated value is no new quote, and shares the finding."""
    runs = [list(dates) for _, dates in itertools.groupby(values, values.get)]
    findings = []
    for at, times in spikes({dates[0]: values[dates[0]] for dates in runs}):
        message = f"{what} jumps by {times:.0f} times its usual move, and comes back."
        findings += [Finding(date, "spike", Grave(f"{date}: {message}")) for date in runs[at]]
    return findings


def stale_quotes(market: Market) -> list[Finding]:
    """Dates on which quotes repeat the previous date's to too many digits for coincidence."""
    findings = []
    for series in grouped(market.quotes, lambda q: (series_key(q.index), q.maturity)).values():
        for before, today in itertools.pairwise(grouped(series, lambda quote: quote.date).values()):
            old = {(q.attach, q.detach, q.upfront, q.running) for q in before}
            same = [q for q in today if (q.attach, q.detach, q.upfront, q.running) in old]
            digits = sum(max(_digits(quote.upfront or quote.running) - 2, 0) for quote in same)
            if digits >= _STALE_DIGITS or len(same) == len(today) > 2:
                message = (
                    f"{today[0].date}: stale quotes? {_labels(same)} maturing {today[0].maturity} "
                    f"did not move since {before[0].date}."
                )
                findings.append(Finding(today[0].date, "stale", message))
    return findings


def _digits(value: float) -> int:
    return len(f"{abs(value):.7e}".partition("e")[0].replace(".", "").rstrip("0"))


def _labels(quotes: Iterable[Quote]) -> str:
    return ", ".join(dict.fromkeys(quote.label for quote in quotes))


def _arbitrage(quotes: list[Quote]) -> list[Finding]:
    """One date's faults, each traced to the smallest set of quotes that shows it."""
    date, findings = quotes[0].date, []
    if len(quotes) > _MOST_QUOTES:
        warn(f"{date} has over {_MOST_QUOTES} quotes, too many to check for arbitrage.")
        return []

    def report(kind: Kind, message: str) -> None:
        findings.append(Finding(date, kind, Grave(f"{date}: {message}")))

    for quote in quotes:
        if quote.factor not in (None, 1) and quote.realised_loss is None:
            report("defaults", missing_loss(quote.index, quote.factor))
            return findings
    feasible = _attainable(quotes, with_index=True)
    for maturity, group in grouped(quotes, lambda quote: quote.maturity).items():
        pairs = [(a, b) for a, b in itertools.combinations(group, 2) if a.detach == b.attach]
        faults = [
            pair for pair in pairs if _costs_more(*pair) or not (feasible or _attainable(pair))
        ]
        across = f"arbitrage across strikes at {maturity}"
        for junior, senior in faults:
            dearer = f"protection on {senior.label} costs more than on {junior.label}"
            report("strike", f"{across}: {dearer}, which takes losses first.")
        if faults or feasible:
            continue
        if not _attainable(group):
            culprits = _labels([quote for quote in group if not _attainable([quote])] or group)
            report("strike", f"{across}: no loss distribution gives the quotes of {culprits}.")
        elif not _attainable(group, with_index=True):
            index = f"the index at {_index_level(group)} under any loss distribution"
            report("index", f"the tranches maturing {maturity} do not add up to {index}.")
    if not feasible and not findings:
        strips = grouped(quotes, lambda quote: (quote.attach, quote.detach)).values()
        culprits = _labels(strip[0] for strip in strips if not _attainable(strip)) or "the day"
        cause = f"the quotes of {culprits} need an expected loss that falls with time"
        report("maturity", f"arbitrage across maturities: {cause}.")
    return findings


def _bounds(quote: Quote, leg: str) -> tuple[float, float]:
    mid, bid, ask = (getattr(quote, leg + side) for side in ("", "_bid", "_ask"))
    return (mid, mid) if bid is None else (min(bid, mid), max(ask, mid))


def _costs_more(junior: Quote, senior: Quote) -> bool:
    """Whether the senior's bid is above the junior's ask in one leg, and below it in neither."""
    gaps = [_bounds(senior, leg)[0] - _bounds(junior, leg)[1] for leg in ("upfront", "running")]
    return min(gaps) >= 0 and max(gaps) > 0 and senior.detach < 1


def _index_level(quotes: Sequence[Quote]) -> IndexLevel | None:
    levels = sorted(filter(None, (q.index_level for q in quotes)), key=lambda level: level.value)
    return levels[len(levels) // 2] if levels else None


def _index_legs(level: IndexLevel, quote: Quote, rate: float) -> tuple[float, float]:
    """The index's upfront and coupon. A conventional spread converts by the credit triangle."""
    if level.spread is None or level.coupon is None:
        return level.upfront or 0.0, level.spread or level.coupon or 0.0
    decay, years = (
        rate + level.spread / (1 - quote.recovery),
        (quote.maturity - quote.date).days / 360,
    )
    annuity = -np.expm1(-decay * years) / decay if decay else years
    return (level.spread - level.coupon) * annuity, level.coupon


def _live_points(quote: Quote) -> tuple[float, float]:
    """Where the tranche sits in what past defaults have left of the pool."""
    lost, left = quote.realised_loss or 0.0, quote.factor or 1.0
    attach, detach = np.clip((np.array([quote.attach, quote.detach]) - lost) / left, 0, 1).round(12)
    return attach, detach


def _attainable(quotes: Sequence[Quote], *, with_index: bool = False) -> bool:
    rates = _UNKNOWN_RATES if quotes[0].rate is None else [quotes[0].rate]
    return any(_feasible(quotes, rate, with_index) for rate in rates)


def _feasible(quotes: Sequence[Quote], rate: float, with_index: bool) -> bool:
    """Whether any expected losses that rise with time and fall with seniority give the quotes.

    The unknowns are the expected loss fractions of each slice of the capital structure at each
    quarter, in which both legs are linear, so this is a linear programme (Walker 2006).
    """
    from scipy import optimize, sparse  # slow to import

    def years(quote: Quote) -> float:
        return (quote.maturity - quote.date).days / 365

    points = np.unique([0.0, 1.0, *(point for q in quotes for point in _live_points(q))])
    ends = [years(quote) for quote in quotes]
    # The first, short step lets losses come at once, which the highest quotes need.
    times = np.unique([1e-3, *ends, *np.arange(0.25, max(ends), max(0.25, max(ends) / 60))])
    widths, steps = np.diff(points), np.diff(times, prepend=0.0)
    discount = np.exp(-rate * (times - steps / 2))
    recovered = quotes[0].recovery / (1 - quotes[0].recovery)
    rows, limits = [], []

    def add(quote: Quote, lost: np.ndarray, retired: np.ndarray, legs: list[Any]) -> None:
        """`lost` and `retired` weigh the slices into the contract's loss and lost notional."""
        live = times <= years(quote)
        paid, accrued = discount * live, discount * steps * live * 365 / 360
        protection = np.outer(lost, paid - np.append(paid[1:], 0.0))
        shrinkage = np.outer(retired, (accrued + np.append(accrued[1:], 0.0)) / 2)
        for sign, upfront, running in zip((-1, 1), *legs, strict=True):
            running *= 1 + sign * _LEG_TOLERANCE
            upfront += sign * (_LEG_TOLERANCE * abs(upfront) + _ROUNDING)
            rows.append(sign * (protection + running * shrinkage).ravel())
            limits.append(sign * (upfront + running * accrued.sum()))

    for quote in quotes:
        attach, detach = _live_points(quote)
        if attach == detach:  # recoveries have paid it down
            continue
        share = widths * ((points[:-1] >= attach) & (points[1:] <= detach)) / (detach - attach)
        retired = share + (detach == 1) * recovered * widths / (detach - attach)
        add(quote, share, retired, [_bounds(quote, "upfront"), _bounds(quote, "running")])
    for group in grouped(quotes, lambda quote: quote.maturity).values() if with_index else ():
        if level := _index_level(group):
            legs = [(leg, leg) for leg in _index_legs(level, group[0], rate)]
            add(group[0], widths, (1 + recovered) * widths, legs)
    if not rows:
        return True

    def rises(count: int) -> Any:
        return sparse.eye(count - 1, count, k=1) - sparse.eye(count - 1, count)

    order = [
        -sparse.kron(sparse.eye(widths.size), rises(times.size)),
        sparse.kron(rises(widths.size), sparse.eye(times.size)),
    ]
    matrix: Any = sparse.vstack([sparse.coo_matrix(np.array(rows)), *order])
    ceilings = np.pad(limits, (0, matrix.shape[0] - len(limits)))
    result = optimize.linprog(np.zeros(matrix.shape[1]), matrix, ceilings, bounds=(0, 1))
    return result.status != 2  # only a proof of infeasibility is a finding
