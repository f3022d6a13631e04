"""Seeded books of a desk's size. Under every verb, a book must equal its positions one at a time.

Run it widely as `python -m tests.risk.desk_books 0 1 2`, with any seeds. `--alone N` takes only N
positions of each book by themselves.
"""

import argparse
import dataclasses
import datetime
import time
import warnings

import numpy as np

import diffcdo as dc
from diffcdo.market import Issuer
from diffcdo.risk import FIGURES

NAMES = [f"Name {number}" for number in range(125)]
TENORS = ["1Y", "3Y", "5Y", "7Y", "10Y"]
POINTS = [0, 0.01, 0.02, 0.03, 0.04, 0.05, 0.06, 0.07, 0.09, 0.1, 0.12, 0.15, 0.22, 0.3, 1]
COUNTS = (12, 1, 40, 9, 3, 24, 17)  # of different tranches, by seed
PER_UNIT = 2e-7  # of notional: the accuracy of a price, which a gain in money may differ by
SHARE = 1e-5  # of the largest figure of its kind, for derivatives


@dataclasses.dataclass
class Desk:
    model: dc.models.AbstractModel
    pool: dc.Pool
    rates: dc.DiscountCurve
    date: datetime.date
    book: dc.Book
    maturities: list[datetime.date]
    moved: dict

    def __str__(self):
        tranches = sum(position.kind == "tranche" for position in self.book.positions)
        return (
            f"{self.model.name}, {tranches} tranches in {len(self.book)} positions on "
            f"{len(self.maturities)} maturities to {self.maturities[-1]}, "
            f"{'hazards' if self.pool.spreads is None else 'spreads'}, "
            f"{len(self.pool.defaulted)} defaults"
        )


def desk(seed):
    """The kinds take turns with the seed, so that a few seeds cover them. The rest is random."""
    random = np.random.default_rng(seed)
    date = np.busday_offset("2025-01-02", random.integers(250)).tolist()
    ends = [datetime.date(year, month, 20) for year in range(2026, 2035) for month in (6, 12)]
    maturities = sorted(random.choice(ends, random.integers(2, 5), replace=False))
    rates = dc.DiscountCurve.from_zero_rates([1, 5, 10], random.uniform(0.02, 0.04, 3))
    pool = _pool(random, of_spreads=seed % 2 == 0, defaults=2 * (seed // 2 % 2))
    model = _model(random, seed % 3)
    book = _book(random, COUNTS[seed % len(COUNTS)], maturities, pool)
    moved = {
        "new_model": model.replace(rho=model.parameters["rho"] + 0.01),
        "new_pool": pool.scaled(random.uniform(0.95, 1.1, pool.size)).after_default([5]),
        "new_rates": rates.shifted(5e-4),
        "days": 3,
    }
    return Desk(model, pool, rates, date, book, maturities, moved)


def _pool(random, of_spreads, defaults):
    levels = np.outer(random.lognormal(np.log(0.006), 0.6, 125), [0.5, 0.75, 1, 1.15, 1.25])
    terms = {"names": NAMES, "defaulted": random.choice(125, defaults, replace=False).tolist()}
    if of_spreads:
        recovery = random.choice([0.4, 0.4, 0.4, 0.25], 125)
        pool = dc.Pool.from_spreads(levels, TENORS, recovery, **terms)
    else:
        pool = dc.Pool.from_hazards([1, 3, 5, 7, 10], levels / 0.6, **terms)
    issuers = tuple(Issuer(name, str(random.integers(1, 13))) for name in NAMES)
    return dataclasses.replace(pool, issuers=issuers)


def _model(random, kind):
    rho = random.uniform(0.2, 0.5)
    if kind == 0:
        return dc.models.Gaussian(rho)
    rule = "three-point" if kind == 2 else None
    return dc.models.BaseCorrelation(rho + np.array([0, 0.08, 0.18]), [0.03, 0.07, 0.15], rule=rule)


def _book(random, count, maturities, pool):
    def terms():
        coupon, notional = random.choice([0.01, 0.05]), 1e6 * random.integers(1, 50)
        return coupon, notional, str(random.choice(["buy", "sell"]))

    contracts = set()
    while len(contracts) < count:
        low, high = sorted(random.choice(POINTS, 2, replace=False))
        if high > float(pool.realised_loss) + 0.01:
            contracts.add((low, high, maturities[len(contracts) % len(maturities)]))
    positions = [dc.Position(f"t{i}", *c, *terms()) for i, c in enumerate(sorted(contracts))]
    positions.append(dataclasses.replace(positions[0], label="again", notional=5e6))
    positions += [dc.Position.index(f"index {end}", end, *terms()) for end in maturities]
    for name in random.choice(pool.names, 3, replace=False).tolist():
        positions.append(dc.Position.cds(f"on {name}", name, random.choice(maturities), *terms()))
    return dc.Book([positions[at] for at in random.permutation(len(positions))])


def figures(desk, book):
    """Each verb's figures in money, with a row for each position."""
    inputs, dated = (desk.model, desk.pool, book, desk.rates), {"date": desk.date}
    greeks = dc.greeks(*inputs, **dated)
    found = {key: getattr(greeks, key) for key in FIGURES if getattr(greeks, key) is not None}
    found["parameter_sensitivity"] = found["parameter_sensitivity"]["rho"]
    found["value"] = greeks.trades.sized(greeks.value.upfront, greeks.value.outstanding)
    shocks = {"spread_multiples": [1.5], "correlation_shifts": [0.05], "order": [7, 9, 11]}
    found["stress"] = dc.stress(*inputs, **shocks, defaults=[3], **dated).gain
    explanation = dc.explain(*inputs, **desk.moved, **dated)
    found["pnl"] = explanation.pnl
    found["pnl terms"] = np.stack([explanation.terms[k] for k in sorted(explanation.terms)], 1)
    if desk.pool.spreads is not None:  # CRIF is by tenor, which hazards do not have
        rows = dc.crif(*inputs, index="CDX.NA.IG.45", **dated).to_frame().reset_index()
        amounts = rows.pivot_table("Amount", "TradeID", "RiskType", "sum", fill_value=0.0)
        amounts = amounts.reindex(greeks.trades.labels, fill_value=0.0)
        found["crif"] = amounts.reindex(columns=["Risk_CreditQ", "Risk_BaseCorr"], fill_value=0.0)
    return {key: np.asarray(figure) for key, figure in found.items()}


def hedge(desk, book):
    terms = {"using": "both", "maturities": desk.maturities, "index_coupon": 0.01}
    return dc.hedge(desk.model, desk.pool, book, desk.rates, date=desk.date, **terms)


def prices(desk, positions):
    """The value in money of tranches, from `price` alone."""
    terms = ([getattr(p, k) for p in positions] for k in ("attach", "detach", "maturity", "coupon"))
    value = dc.price(desk.model, desk.pool, dc.Tranches(*terms, date=desk.date), desk.rates)
    return np.asarray(value.upfront * value.outstanding) * [p.signed_notional for p in positions]


def check(desk, alone=None):
    """Raises unless the book equals its positions. Returns the largest miss, over its tolerance."""
    positions, misses = desk.book.positions, {}

    def compare(key, found, expected, tolerance):
        assert np.shape(found) == np.shape(expected) and np.isfinite(found).all(), key
        miss = np.abs(found - np.asarray(expected)).max() / (tolerance + 1e-9)
        misses[key] = max(misses.get(key, 0.0), float(miss))

    whole, flat = figures(desk, desk.book), hedge(desk, desk.book)
    gross = np.abs(whole["cs01"]).sum()
    compare("hedged cs01", flat.before["cs01"], whole["cs01"].sum(), SHARE * gross)
    compare("hedged cs01", flat.after["largest_cs01"], 0.0, 1e-12 * gross)
    rows = [row for row, position in enumerate(positions) if position.kind == "tranche"]
    compare("price", prices(desk, [positions[row] for row in rows]), whole["value"][rows], 1e-3)
    if "crif" in whole:
        compare("crif", whole["crif"][:, 0], whole["cs01"].sum(axis=1), 1e-9 * gross)

    # A tranche, an index swap and a CDS come first.
    firsts = {p.kind: row for row, p in reversed(list(enumerate(positions)))}
    hedges = dict.fromkeys((trade.label for trade in flat.trades), 0.0)
    for row in list(dict.fromkeys([rows[0], *firsts.values(), *range(len(positions))]))[:alone]:
        position = positions[row]
        for key, figure in figures(desk, dc.Book([position])).items():
            is_gain = key in ("value", "theta", "jump_to_default", "stress", "pnl", "pnl terms")
            tolerance = PER_UNIT * position.notional if is_gain else SHARE * abs(whole[key]).max()
            compare(key, figure[0], whole[key][row], tolerance)
        for trade in hedge(desk, dc.Book([position])).trades if alone is None else ():
            hedges[trade.label] = hedges.get(trade.label, 0.0) + trade.signed_notional
    if alone is None:
        together = dict.fromkeys(hedges, 0.0) | {t.label: t.signed_notional for t in flat.trades}
        sizes = np.array(list(together.values()))
        compare("hedge", np.array(list(hedges.values())), sizes, SHARE * np.abs(sizes).max())
    assert max(misses.values()) <= 1, {key: miss for key, miss in misses.items() if miss > 1}
    return max(misses.items(), key=lambda pair: pair[1])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("seeds", type=int, nargs="+")
    parser.add_argument("--alone", type=int)
    options = parser.parse_args()
    dc.enable_x64()
    warnings.simplefilter("ignore", dc.DiffcdoWarning)
    for seed in options.seeds:
        began, case = time.perf_counter(), desk(seed)
        print(f"Seed {seed}: {case}.", flush=True)
        key, miss = check(case, options.alone)
        seconds = time.perf_counter() - began
        print(f"  Equal; {key} used {miss:.2g} of its tolerance. {seconds:.0f} s.", flush=True)
