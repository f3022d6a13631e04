from .._options import COMMON, Common
from .._output import Output


def models(*, common: Common = COMMON) -> Output:
    """List the models, with their parameters, defaults and domains."""
    import diffcdo as dc

    from ..._core.tables import Column, Table

    listing, lines = [], []
    for name in dc.models.names():
        construct = dc.models.get(name)
        model = construct()
        parameters = [
            {
                "name": key,
                "default": model.parameters[key].tolist(),
                "domain": str(model.domains[key]),
                "fitted": not declared["held"],
            }
            for key, declared in model.declarations().items()
        ]
        summary = (getattr(construct, "func", construct).__doc__ or "").strip().partition("\n")[0]
        listing.append({"name": name, "summary": summary, "parameters": parameters})
        for i, row in enumerate(parameters or [{}]):
            default = row.get("default", "")
            default = f"{len(default)} values" if isinstance(default, list) else default
            fitted = {True: "yes", False: "with --free", None: ""}[row.get("fitted")]
            lines.append(
                ("" if i else name, row.get("name", ""), default, row.get("domain", ""), fitted)
            )
    keys = ("model", "parameter", "default", "domain", "fitted")
    columns = [
        Column(key, cells) for key, cells in zip(keys, zip(*lines, strict=True), strict=True)
    ]
    table = Table("Models: choose with --model NAME, and --set PARAMETER=VALUE", columns)
    return Output(table.text(), listing)
