"""Times FinancePy, the benchmark peer, in its own environment and through its public interface.

The first line of input is the workload, answered with the par spreads. Each further line names a
piece of work, and is answered with the seconds that it took.
"""

import json
import sys
import time

import numpy as np
from financepy.market.curves.cds_curve import CDSCurve
from financepy.market.curves.discount_curve_flat import DiscountCurveFlat
from financepy.models.gauss_copula_onefactor import loss_dbn_recursion_gcd
from financepy.products.credit.cds import CDS
from financepy.products.credit.cds_tranche import CDSTranche
from financepy.utils.date import Date

NODES = 50  # value_bc's default


def as_date(text):
    year, month, day = map(int, text.split("-"))
    return Date(day, month, year)


def main():
    inputs = json.loads(sys.stdin.readline())
    date, maturity = as_date(inputs["date"]), as_date(inputs["maturity"])
    step_in, rho, strikes = date.add_days(1), inputs["rho"], inputs["strikes"]
    rates = DiscountCurveFlat(date, inputs["rate"])

    def bootstrap():
        return [
            CDSCurve(
                date,
                [CDS(step_in, t, s) for t, s in zip(inputs["tenors"], spreads, strict=True)],
                rates,
                inputs["recovery"],
            )
            for spreads in inputs["spreads"]
        ]

    curves = bootstrap()
    tranches = [CDSTranche(step_in, maturity, *strikes[i : i + 2]) for i in range(len(strikes) - 1)]

    def price():
        return [tranche.value_bc(date, curves, 0.0, 0.01, rho, rho, NODES) for tranche in tranches]

    dates = [maturity.add_months(-3 * quarter) for quarter in range(20)]
    defaults = np.array([[1 - curve.survival_prob(day) for curve in curves] for day in dates])
    units, loadings = np.ones(len(curves)), np.full(len(curves), rho**0.5)

    def kernel():
        return [loss_dbn_recursion_gcd(len(curves), p, units, loadings, NODES) for p in defaults]

    print(json.dumps([float(values[3]) for values in price()]), flush=True)
    for line in sys.stdin:
        work = {"bootstrap": bootstrap, "price": price, "kernel": kernel}[line.strip()]
        began = time.perf_counter()
        work()
        print(time.perf_counter() - began, flush=True)


if __name__ == "__main__":
    main()
