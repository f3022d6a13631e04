"""The JSON of results that several commands print."""

from typing import Any

import diffcdo as dc

from .._core.json import records
from ..market.dates import Tenor, maturity_label, standard_maturity
from ..models import rule_keys, rule_note
from ..products import FIGURES
from ._inputs import Pricing


def describe(inputs: Pricing) -> str:
    """What was priced, so that a table never stands without its assumptions."""
    model, pool, tranches, _ = inputs
    maturities = ", ".join(dict.fromkeys(map(maturity_label, _maturities(tranches))))
    dated = f" on {tranches.date}" if tranches.date else ""
    recovery = "" if pool.recovery.ndim else f" recovering {100 * float(pool.recovery):g}%"
    names = f"{pool.size} names{recovery}"
    line = f"{model}, {names}, maturity {maturities}, {tranches.convention} legs{dated}"
    return "\n".join([line, *rule_note(model)])


def _maturities(tranches: dc.Tranches) -> Any:
    """Each tranche's maturity; with a trade date, a tenor is shown as the date that it means."""
    return [
        standard_maturity(tranches.date, m) if tranches.date and isinstance(m, Tenor) else m
        for m in tranches.maturity
    ]


def price_json(inputs: Pricing, value: dc.Valuation) -> dict[str, Any]:
    model, _, tranches, _ = inputs
    keys = ("attach", "detach", "coupon", "years", *FIGURES, "accrued", "cash", "outstanding")
    columns = {key: getattr(value, key) for key in keys}
    columns["maturity"] = [maturity_label(maturity) for maturity in _maturities(tranches)]
    if (errors := value.standard_error) is not None:
        columns["standard_error"] = records(**{key: getattr(errors, key) for key in FIGURES})
    return {
        "model": model.name,
        "parameters": model.parameters,
        **rule_keys(model),
        "date": tranches.date,
        "convention": tranches.convention,
        "tranches": records(**columns),
    }
