"""Basaga's comparison of models on CDX.NA.IG.13 and iTraxx Europe S9, on 25 November 2009.

Each model matches the equity tranche and minimises the mean absolute upfront error, as in the
dissertation's tables 4.2 to 4.17. Its printed error stands beside each of ours.
"""

import argparse
import dataclasses

import pandas as pd

import diffcdo as dc

# The dissertation gives neither index level nor rate. These reprice the Gaussian rows of its table
# 4.2 at the printed correlations, as new five-year contracts.
INDEX_SPREADS = {"cdx-ig13": 0.01126, "itraxx-s9-5y": 0.00981}
MATURITY, RATE, CONVENTION = "2014-11-25", 0.025, "period-end"

# The tables, then the printed errors in points on CDX and on iTraxx, without Brownian motions.
PRINTED = {
    "gaussian": ("4.2", 3.7890, 5.9474),
    "clayton": ("4.3, 4.4", 6.6505, 9.5671),
    "frank": ("4.3, 4.4", 5.4944, 8.4605),
    "gumbel": ("4.3, 4.4", 2.8974, 1.7559),
    "student-t": ("4.3, 4.4", 3.5239, 6.0851),
    "double-t": ("4.5", 2.0401, None),
    "marshall-olkin": ("4.5", 6.7599, None),
    "stochastic-correlation": ("4.7, 4.8", 0.3782, 1.3833),
    "three-state": ("4.7, 4.8", 0.8287, 2.0141),
    "rfl": ("4.7, 4.8", 0.2579, 1.1728),
    "nig": ("4.7, 4.8", 1.5871, 1.7132),
    "shifted-gamma": ("4.9, 4.10", 0.7639, 2.2400),
    "shifted-ig": ("4.9, 4.10", 0.3886, 1.8585),
    "dpl": ("4.12, 4.13", 7.0343, 2.9835),
    "dpl-one": ("4.12, 4.13", 7.866, 3.5633),
    "stable": ("4.12, 4.13", 9.6825, 8.0464),
    "fmls": ("4.12, 4.13", 9.8238, 8.1374),
    "cgmy": ("4.14, 4.15", 0.2659, 0.5871),
    "variance-gamma": ("4.14, 4.15", 0.2814, 0.8398),
    "double-exponential": ("4.14, 4.15", 0.2881, 0.8573),
    "symmetric": ("4.14, 4.15", 0.3044, 1.1376),
    "cdpl": ("4.16, 4.17", 0.1889, 0.4795),
    "cdpl-one": ("4.16, 4.17", 0.3051, 0.9383),
    "cdpl-stable": ("4.16, 4.17", 2.1778, 1.7385),
}


def on_the_papers_terms(example: str) -> dc.Market:
    terms = {"maturity": MATURITY, "rate": RATE, "index_spread": INDEX_SPREADS[example]}
    return dc.Market([dataclasses.replace(quote, **terms) for quote in dc.example(example).quotes])


def main(arguments: list[str] | None = None) -> pd.DataFrame:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", nargs="+", choices=PRINTED, default=[*PRINTED], metavar="NAME")
    parser.add_argument("--fits", action="store_true", help="also print every fit in full")
    parser.add_argument(
        "--traded",
        action="store_true",
        help="price the contracts as they traded, with the CDX index level fitted by each model",
    )
    options = parser.parse_args(arguments)
    dc.enable_x64()
    names = list(dict.fromkeys(options.models))
    table = pd.DataFrame({"tables": {name: PRINTED[name][0] for name in names}})
    for column, example in enumerate(INDEX_SPREADS, 1):
        market, convention = on_the_papers_terms(example), CONVENTION
        if options.traded:
            market, convention = dc.example(example), None
        ranked = dc.compare(market, names, convention=convention, match_equity=True)
        print(ranked, *(ranked.fits if options.fits else ()), sep="\n\n", end="\n\n", flush=True)
        errors = {fit.model.name: 100 * fit.mae for fit in ranked if fit.converged}
        table[example] = pd.Series(errors, dtype=float)
        printed = {name: PRINTED[name][column] for name in names}
        table[f"{example}, printed"] = pd.Series(printed, dtype=float)
    print("Mean absolute upfront error in points. A fit that did not converge is left out.")
    print(table.to_string(float_format="{:.3f}".format, na_rep="-"))
    return table


if __name__ == "__main__":
    main()
