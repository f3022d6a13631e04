import dataclasses
import itertools

import numpy as np
import pytest

import diffcdo as dc
from diffcdo.risk import for_names
from tests.risk.books import BOOK, DATE, END, INDEX, NAMED, NAMES, OF_TRANCHES, SINGLES, worth
from tests.risk.markets import GAUSSIAN, POOL, RATES, SPREADS, TENORS, TRANCHES
from tests.risk.revalued import Revalued

CASE = Revalued(GAUSSIAN, POOL, TRANCHES, RATES)


def explained(size, pool=POOL, **options):
    moved = dataclasses.replace(pool.scaled(1 + 0.1 * size), recovery=0.38 + 0.002 * size)
    new = {"model": dc.models.Gaussian(0.3 + 0.02 * size), "pool": moved}
    new["rates"] = RATES.shifted(0.002 * size)
    keywords = {f"new_{key}": value for key, value in new.items()}
    return dc.explain(GAUSSIAN, POOL, TRANCHES, RATES, **keywords, **options), new


@pytest.mark.slow
def test_explanation_leaves_a_residual_of_third_order():
    (large, new), (small, _) = explained(1), explained(0.5)
    np.testing.assert_allclose(large.total, CASE.upfront(**new) - CASE.upfront(), atol=1e-14)
    assert np.abs(large.residual).max() / np.abs(small.residual).max() == pytest.approx(8, rel=0.1)

    risk = dc.greeks(GAUSSIAN, POOL, TRANCHES, RATES)
    rise = 1e4 * 0.1 * np.nan_to_num(POOL.spreads)
    expected = {
        "spreads": np.einsum("tnk,nk->t", np.asarray(risk.cs01_by_tenor), rise),
        "rho": 0.02 * np.asarray(risk.parameter_sensitivity["rho"]),
        "recovery": 0.2 * np.asarray(risk.rec01),
        "rates": 20 * np.asarray(risk.ir01),
    }
    for cause, term in expected.items():
        np.testing.assert_allclose(large.terms[cause], term, rtol=1e-6, atol=1e-12)
    np.testing.assert_allclose(explained(0, days=1)[0].terms["time"], risk.theta, atol=1e-14)


@pytest.mark.slow
def test_explanation_counts_defaults():
    result, _ = explained(0.5, POOL.after_default(4))
    np.testing.assert_allclose(result.terms["defaults"], CASE.gain_on_default(4), atol=1e-14)
    assert np.abs(result.residual).max() < 1e-5


def test_explanation_needs_the_same_names():
    before, after = POOL.after_default(4), POOL
    with pytest.raises(dc.InputError, match="different names"):
        dc.explain(GAUSSIAN, before, TRANCHES, RATES, new_pool=after)


def test_the_roll_is_not_time():
    pool, rates = dc.Pool.from_spreads([0.0034, 0.0055], ["3Y", "5Y"]), dc.DiscountCurve.flat(0.035)
    today, tomorrow = (dc.Tranches(0, 0.03, "2029-12-20", date=f"2025-03-{d}") for d in (19, 20))
    model = dc.models.Gaussian(0.5)
    terms = dc.explain(model, pool, today, rates, days=1).terms
    change = (
        dc.price(model, pool, tomorrow, rates).upfront - dc.price(model, pool, today, rates).upfront
    )
    assert 1e4 * terms["time"] == pytest.approx(-0.90, abs=0.005)
    assert terms["time"] == pytest.approx(
        dc.greeks(model, pool, today, rates, include="theta").theta
    )
    assert terms["time"] + terms["roll"] == pytest.approx(change)


@pytest.mark.slow
def test_theta_jumps_when_cash_settlement_crosses_a_weekend():
    def theta(date):
        later = dc.Tranches(
            TRANCHES.attach, TRANCHES.detach, TRANCHES.maturity, TRANCHES.coupon, date=date
        )
        return dc.greeks(GAUSSIAN, POOL, later, RATES, include="theta")

    monday, tuesday = theta("2025-03-31"), theta("2025-04-01")
    two_days_interest = 2 * 0.02 / 365 * float(tuesday.value.cash[0])
    assert tuesday.theta[0] - monday.theta[0] == pytest.approx(two_days_interest, rel=0.03)


def market(day, shuffled=False):
    """Spreads, correlation and rates drift. Firm H defaults on the 18th, and recovers 10%."""
    order = np.arange(21)[:: -1 if shuffled else 1]
    names, recovery = np.array(NAMES)[order].tolist(), np.full(21, 0.38)
    recovery[names.index("Firm H")] = 0.1 if day >= 18 else 0.38
    gone = ["Firm B", "Firm H"][: 1 + (day >= 18)]
    spreads = SPREADS[order] * (1 + 0.01 * (day - 16))
    pool = dc.Pool.from_spreads(spreads, TENORS, recovery, names=names, defaulted=gone)
    return dc.models.Gaussian(0.3 + 0.002 * (day - 16)), pool, RATES.shifted(1e-4 * (day - 16))


def between(first, last, book=BOOK, shuffled=False):
    model, pool, rates = market(first)
    new = dict(zip(("new_model", "new_pool", "new_rates"), market(last, shuffled), strict=True))
    dates = {"date": f"2025-06-{first}", "new_date": f"2025-06-{last}"}
    return dc.explain(
        model, pool, book, rates, **new, **dates, default_dates={"Firm H": "2025-06-18"}
    )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Past defaults have used up")
def test_a_books_pnl_is_its_marks_and_cash_and_its_parts_add_up():
    found = between(16, 23)
    marks = [worth(BOOK, *market(day), date=f"2025-06-{day}") for day in (16, 23)]
    np.testing.assert_allclose(found.cash["change in value"], marks[1] - marks[0], atol=1e-6)
    np.testing.assert_allclose(sum(found.parts.values()), found.pnl, atol=1e-6)
    np.testing.assert_allclose(sum(found.cash.values()), found.pnl, atol=1e-6)
    assert np.abs(found.residual).max() < 1e-3 * np.abs(found.parts["spreads"]).max()
    # The CDS on E pays its coupon of 92 days. That on H ends two days on, with 91 days accrued.
    assert found.cash["coupons"][0] == pytest.approx(5e6 * 0.01 * 92 / 360)
    assert found.cash["coupons"][7] == pytest.approx(-2e6 * 0.05 * 91 / 360)
    assert found.carry[3] == pytest.approx(-3e7 * 0.01 * (2 * 20 + 5 * 19) / 21 / 360)
    lost = [0.62 / 21, 1.52 / 21]
    paid = [0, -1e7 * (0.07 - lost[0]) / 0.07, 2e7 * (lost[1] - 0.07) / 0.08, 3e7 * 0.9 / 21]
    np.testing.assert_allclose(found.cash["default payments"], [*paid, 0, 0, 0, 1.8e6], atol=1e-6)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Past defaults have used up")
def test_daily_pnls_add_up_across_a_coupon_date_a_default_a_trade_and_a_maturity():
    entered = dataclasses.replace(
        SINGLES[1], label="new", trade_date="2025-06-17", entry_upfront=-0.05
    )
    ending = dataclasses.replace(INDEX, label="ending", maturity="2025-06-20")
    book = BOOK + dc.Book([entered, ending])
    whole = between(16, 23, book)
    daily = [between(*pair, book) for pair in itertools.pairwise((16, 17, 18, 20, 23))]
    np.testing.assert_allclose(sum(day.pnl for day in daily), whole.pnl, atol=1e-6)
    for key, figure in whole.cash.items():
        np.testing.assert_allclose(sum(day.cash[key] for day in daily), figure, atol=1e-6)
    assert whole.pnl[8] == pytest.approx(2e6 * (0.05 + 0.9 - 0.05 / 360))
    assert whole.values["end"][9] == daily[-1].pnl[9] == 0


@pytest.mark.slow
def test_a_full_set_of_tranches_against_the_index_has_no_pnl():
    def as_share(tranche):
        size = {"notional": 1e8 * (tranche.detach - tranche.attach), "side": "buy"}
        return dataclasses.replace(tranche, maturity=END, coupon=0.01, **size)

    hedge = dataclasses.replace(INDEX, notional=1e8, side="sell")
    found = between(16, 23, dc.Book([*map(as_share, OF_TRANCHES), hedge]))
    assert np.abs(found.pnl).max() > 1e6
    for part, figure in {**found.parts, **found.cash, "pnl": found.pnl}.items():
        assert abs(figure.sum()) < 1e-3, part


@pytest.mark.slow
def test_names_are_matched_by_name():
    found, expected = between(16, 23, shuffled=True), between(16, 23)
    for part, figure in expected.parts.items():
        np.testing.assert_allclose(found.parts[part], figure, atol=1e-6)


def test_parameters_by_name_follow_their_names():
    matrix = np.array([[1, 0.1, 0.2], [0.1, 1, 0.3], [0.2, 0.3, 1]])
    moved = for_names(dc.models.MatrixCopula(matrix), "ABC", ["c", "A"])
    np.testing.assert_allclose(*moved.parameters.values(), [[1, 0.2], [0.2, 1]])
    moved = for_names(dc.models.Gaussian(np.array([0.1, 0.2, 0.3])), "ABC", "CAB")
    np.testing.assert_allclose(moved.rho, [0.3, 0.1, 0.2])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"new_date": "2025-03-26"}, "earlier market first"),
        ({"days": 2, "default_dates": {"Firm C": "2025-03-28"}}, "does not show that default"),
        ({"new_pool": dataclasses.replace(NAMED, names=("Z", *NAMED.names[1:]))}, "such as 'Z'"),
    ],
)
def test_bad_periods(options, message):
    with pytest.raises(dc.InputError, match=message):
        dc.explain(GAUSSIAN, NAMED, BOOK, RATES, date=DATE, **options)


def test_a_trade_in_the_period_needs_its_price():
    book = dc.Book([dataclasses.replace(INDEX, trade_date="2025-03-28")])
    with pytest.raises(dc.InputError, match="no entry price"):
        dc.explain(GAUSSIAN, NAMED, book, RATES, date=DATE, days=4)
