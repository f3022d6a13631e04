"""What the commands that run many fits share."""

import dataclasses
from typing import TYPE_CHECKING, Annotated, Any

from cyclopts import Parameter

from ._options import Common, EngineOptions, FitOptions, Name, QuoteOptions, group

if TYPE_CHECKING:
    from ..calibration import Comparison
    from ..market import Market

Scheduler = Annotated[
    str | None,
    Parameter(metavar="ADDRESS", help="Run on this Dask scheduler, such as tcp://host:8786."),
]


@group("Models", 1)
@dataclasses.dataclass(frozen=True, kw_only=True)
class CatalogueOptions:
    models: Annotated[tuple[str, ...], Parameter(metavar="A,B")] = ()
    """The models; by default all but base-correlation and the simulated ones."""
    simulated: bool = False
    """Add the simulated models to the default list. They are slow."""
    recovery_model: Name = None
    """Give every model random recovery: amraoui-hitier or krekel."""


CATALOGUE = CatalogueOptions()


def compared(
    market: "Market",
    catalogue: CatalogueOptions,
    fitting: FitOptions,
    quotes: QuoteOptions,
    engine: EngineOptions,
    common: Common,
    scheduler: str | None,
) -> "Comparison":
    import diffcdo as dc

    from .._core.errors import InputError
    from ._inputs import build_engine, fit_keywords

    if fitting.fix or fitting.free:
        raise InputError("--fix and --free name one model's parameters. Use them with calibrate.")
    keywords = fit_keywords(
        fitting, quotes, dataclasses.replace(common, date=str(market.dates[-1]))
    )
    del keywords["fixed"], keywords["free"]
    keywords |= {"engine": build_engine(engine), "client": scheduler}
    return dc.compare(market, _models(catalogue), simulated=catalogue.simulated, **keywords)


def _models(options: CatalogueOptions) -> list[Any] | None:
    import diffcdo as dc

    from .._core.errors import InputError
    from ..calibration._compare import default_models, named_model

    names = [name for names in options.models for name in names.split(",") if name.strip()]
    if options.recovery_model is None:
        return names if options.models else None
    if options.models:
        return [dc.models.with_recovery(named_model(n), options.recovery_model) for n in names]
    models = [dc.models.with_recovery(dc.models.Gaussian(), options.recovery_model)]
    for model in default_models(options.simulated):
        try:
            models.append(dc.models.with_recovery(model, options.recovery_model))
        except InputError:  # the rule is not for this model
            continue
    return list({model.name: model for model in models}.values())
