"""The models of Schmitz et al. or of Ehrler, fitted to every date of a file of quotes.

It prints Schmitz's tables 1 to 8, or Ehrler's table 4.1, for those quotes, and how flat each
model's implied correlations are. With --folder it also draws their surfaces.
"""

import argparse
import itertools
from collections.abc import Callable
from pathlib import Path

from matplotlib.figure import Figure

import diffcdo as dc

MATCHED = {"match_equity": True}
SYMMETRIC = MATCHED | {"fixed": {"beta": 0.0}}
# Each label's model, and how its paper fits it.
STUDIES = {
    "schmitz": {name: (name, MATCHED) for name in ("gaussian", "double-t", "sts")},
    "ehrler": {
        "gaussian": ("gaussian", {}),
        "nts-shared-symmetric": ("nts-shared", SYMMETRIC),
        "nts-symmetric": ("nts", SYMMETRIC),
        "nts": ("nts", MATCHED),
    },
}


def parse(arguments: list[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=STUDIES)
    parser.add_argument("quotes", help="a file of quotes on several dates, or an example's name")
    parser.add_argument(
        "--period",
        nargs=3,
        action="append",
        default=[],
        metavar=("NAME", "FIRST", "LAST"),
        help="a sub-period and its dates, both included; repeat it for more",
    )
    parser.add_argument("--maturity", help="keep one maturity: a tenor such as 5y, or a date")
    parser.add_argument("--engine", default="lhp", help="by default the papers' large pool")
    parser.add_argument(
        "--folder", type=Path, help="keep the fits here, to resume from, and the plots"
    )
    options = parser.parse_args(arguments)
    if len({name for name, *_ in options.period}) < len(options.period):
        parser.error("two periods have one name; rename one")
    return options


def draw(path: Path, plot: Callable[..., object], *inputs: object, **options: object) -> None:
    figure = Figure(figsize=(7, 4), layout="constrained")
    plot(*inputs, ax=figure.subplots(), **options)
    figure.savefig(path)


def main(arguments: list[str] | None = None) -> dc.HistoryComparison:
    options = parse(arguments)
    dc.enable_x64()
    bundled = options.quotes in dc.examples() and not Path(options.quotes).exists()
    market = (dc.example if bundled else dc.read_market)(options.quotes)
    market, folder, histories = market.select(maturity=options.maturity), options.folder, {}
    if folder:
        folder.mkdir(parents=True, exist_ok=True)
    for label, (name, choices) in STUDIES[options.study].items():
        path = folder and folder / f"{options.study}-{label}.jsonl"
        histories[label] = dc.history(
            dc.models.get(name)(),
            market,
            path=path,
            objective="relative",
            engine=options.engine,
            **choices,
        )
        # After each model, so that a mistyped period stops the run early.
        periods = {period: (first, last) for period, first, last in options.period}
        comparison = dc.compare_histories(histories, periods=periods)
    print(comparison)
    if folder:
        draw(folder / f"{options.study}-errors.png", dc.plot.error_history, comparison)
        for (label, history), kind in itertools.product(histories.items(), ("base", "compound")):
            path = folder / f"{options.study}-{label}-{kind}.png"
            draw(path, dc.plot.correlation_surface, history, kind, under="model")
    return comparison


if __name__ == "__main__":
    try:
        main()
    except (dc.DiffcdoError, OSError) as error:
        raise SystemExit(f"Error: {error}") from None
