"""A fit to index options."""

import numpy as np

from ..._core.checks import require_type
from ..._core.errors import InputError
from ...calibration import OptionFit
from ._axes import Axes, finish, joined, new_axes


def implied_volatility(fit: OptionFit, *, ax: "Axes | None" = None) -> Axes:
    """The Black-Scholes volatilities of the quoted options, and those of the fitted Kou model.

    Args:
        fit: The result of `calibrate_kou_options`. Each maturity has a colour, and a price that
            implies no volatility is counted in the title.
        ax: The axes to draw on.

    Returns:
        The axes.
    """
    require_type(fit, OptionFit, "fit", "diffcdo.calibrate_kou_options(model, spot, ...)")
    if fit.moneyness is None or fit.market_volatility is None or fit.model_volatility is None:
        raise InputError("This fit holds no volatilities. Make it with calibrate_kou_options.")
    ax, maturities = new_axes(ax), np.unique(fit.maturity)
    for years in maturities:
        rows = np.flatnonzero(fit.maturity == years)
        rows = rows[np.argsort(fit.moneyness[rows])]
        x, when = 100 * fit.moneyness[rows], f"{years:.3g} years"
        style = {"marker": ".", "ms": 4, "label": joined("model", when)}
        (line,) = ax.plot(x, 100 * fit.model_volatility[rows], **style)
        style = {"color": line.get_color(), "ms": 8, "label": joined("quoted", when)}
        ax.plot(x, 100 * fit.market_volatility[rows], "x", **style)
    missing = np.isnan(fit.market_volatility).sum()
    title = joined(
        f"kou, intensity {float(fit.model.intensity):.3g}, xi {float(fit.model.xi):.3g}",
        "" if fit.converged else "not converged",
        f"no volatility for {missing} of the quotes" if missing else "",
    )
    return finish(ax, "Strike (% of the index level)", "Implied volatility (% a year)", title)
