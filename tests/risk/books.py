"""A whole book on the pool of `markets`, and its value from `dc.price` and `dc.CDS` alone."""

import numpy as np

import diffcdo as dc
from tests.risk.markets import RATES, SPREADS, TENORS, TRANCHES

DATE, END = "2025-03-27", "2027-06-20"
NAMES = [f"Firm {letter}" for letter in "ABCDEFGHIJKLMNOPQRSTU"]
NAMED = dc.Pool.from_spreads(SPREADS, TENORS, 0.38, names=NAMES, defaulted=[1])
_TERMS = np.array([TRANCHES.attach, TRANCHES.detach, TRANCHES.coupon]).T.tolist()
OF_TRANCHES = [
    dc.Position(f"t{i}", low, high, end, coupon, 1e7 * (i + 1), "buy" if i % 2 else "sell")
    for i, ((low, high, coupon), end) in enumerate(zip(_TERMS, TRANCHES.maturity, strict=True))
]
INDEX = dc.Position.index("index", END, 0.01, 3e7, "buy")
SINGLES = [
    dc.Position.cds("on E", "firm  e", END, 0.01, 5e6, "sell"),
    dc.Position.cds("on H", "Firm H", "2026-12-20", 0.05, 2e6, "buy"),
]
BOOK = dc.Book([SINGLES[0], *OF_TRANCHES[:2], INDEX, *OF_TRANCHES[2:], SINGLES[1]])


def worth(book, model, pool, rates=RATES, date=DATE, own=None):
    """Each leg's clean value in money."""
    tranches = dc.Tranches(
        TRANCHES.attach, TRANCHES.detach, TRANCHES.maturity, TRANCHES.coupon, date=date
    )
    priced = dc.price(model, pool, tranches, rates)
    by_label = dict(
        zip([p.label for p in OF_TRANCHES], priced.upfront * priced.outstanding, strict=True)
    )

    def unit(leg):
        if leg.kind == "tranche":
            return by_label[leg.label]
        swap = dc.CDS(leg.maturity, leg.coupon, date=date, index=leg.kind == "index")
        if leg.kind == "index":
            value = swap.price(pool, rates)
            return value.upfront[0] * value.outstanding
        names = pool if own is None else own
        name = " ".join(leg.name.title().split())
        return (
            swap.price(names, rates).upfront[0, names.names.index(name)]
            if name in names.names
            else 0
        )

    return np.array([leg.signed_notional * float(unit(leg)) for leg in book.legs])
