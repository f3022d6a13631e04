import dataclasses
import datetime
import functools

import numpy as np
import pytest

import diffcdo as dc

pytestmark = pytest.mark.filterwarnings("ignore:Left out for")
DATES = np.busday_offset("2025-04-01", np.arange(21)).tolist()
TODAY, END, TENORS = DATES[-1], "2027-06-20", ["1Y", "3Y"]
NAMES = list("ABCDEF")
RANDOM = np.random.default_rng(0)
SPREADS = np.outer(np.linspace(0.005, 0.03, 6), [1, 1.3]) * np.exp(
    np.cumsum(RANDOM.normal(0, 0.03, (21, 6, 1)) + RANDOM.normal(0, 0.01, (21, 6, 2)), axis=0)
)
ZEROS = 0.03 + np.cumsum(RANDOM.normal(0, 5e-4, (21, 2)), axis=0)
MODEL = dc.models.Gaussian(0.3)
BOOK = dc.Book(
    [
        dc.Position("equity", 0, 0.15, END, 0.05, 1e7, "sell"),
        dc.Position.index("hedge", END, 0.01, 3e7, "buy"),
        dc.Position.cds("one", "C", END, 0.01, 2e6, "buy"),
    ]
)


def pool(spreads, order=slice(None), **options):
    return dc.Pool.from_spreads(spreads[order], TENORS, names=np.array(NAMES)[order], **options)


def curve(zeros):
    return dc.DiscountCurve.from_zero_rates([1.0, 5.0], zeros)


POOLS = {day: pool(spreads) for day, spreads in zip(DATES, SPREADS, strict=True)}
CURVES = {day: curve(zeros) for day, zeros in zip(DATES, ZEROS, strict=True)}


def risk(pools=POOLS, rates=CURVES, **options):
    return dc.value_at_risk(MODEL, BOOK, pool=pools, rates=rates, **{"level": 0.9} | options)


def priced(spreads, zeros):
    """The book by plain prices, one position at a time."""
    names, rates = pool(spreads), curve(zeros)
    tranches = dc.Tranches([0, 0], [0.15, 1], END, [0.05, 0.01], date=TODAY)
    equity, index = np.asarray(dc.price(MODEL, names, tranches, rates).upfront)
    single = dc.CDS(END, 0.01, date=TODAY).price(names, rates).upfront
    return np.array([-1e7 * equity, 3e7 * index, 2e6 * np.ravel(single)[2]])


def test_gains_are_those_of_a_loop_of_prices():
    found, base = risk(), priced(SPREADS[-1], ZEROS[-1])
    moves = zip(SPREADS[1:] / SPREADS[:-1], np.diff(ZEROS, axis=0), strict=True)
    gains = np.array(
        [priced(SPREADS[-1] * ratio, ZEROS[-1] + rise) - base for ratio, rise in moves]
    )
    np.testing.assert_allclose(found.value, base, rtol=1e-6)
    np.testing.assert_allclose(found.gains, gains, atol=0.5)
    losses = np.sort(-gains.sum(axis=1))[::-1]
    assert found.value_at_risk == pytest.approx(losses[1], abs=1)
    assert found.expected_shortfall == pytest.approx(losses[:2].mean(), abs=1)
    partial = dataclasses.replace(found, level=0.875)  # two and a half days
    assert partial.value_at_risk == pytest.approx(losses[2], abs=1)
    assert partial.expected_shortfall == pytest.approx(losses[:3] @ [0.4, 0.4, 0.2], abs=1)
    # Of 20 days at 10%, none lies beyond with chance 0.12, and at most four with chance 0.96.
    assert found.interval == (pytest.approx(losses[4], abs=1), np.inf)
    assert "too few to bound" in str(found) and found.to_frame().shape == (20, 4)


def test_names_are_matched_by_name_and_a_missing_one_takes_the_median():
    shuffled = POOLS | {
        day: pool(SPREADS[at], RANDOM.permutation(6)) for at, day in enumerate(DATES)
    }
    np.testing.assert_allclose(risk(shuffled).gains, risk().gains, atol=1e-3)
    late = risk(POOLS | {DATES[0]: pool(SPREADS[0], [0, 1, 3, 4, 5])})
    ratios = SPREADS[1] / SPREADS[0]
    ratios[2] = np.exp(np.median(np.log(np.delete(ratios, 2, axis=0)).mean(axis=1)))
    moved = priced(SPREADS[-1] * ratios, ZEROS[-1] + ZEROS[1] - ZEROS[0])
    np.testing.assert_allclose(late.gains[0], moved - late.value, atol=2)
    assert any("median name's move: once" in note for note in late.notes)


def test_no_later_date_is_used_and_the_window_counts_moves():
    later = POOLS | {TODAY + datetime.timedelta(1): pool(3 * SPREADS[-1])}
    found = risk(later, date=TODAY, window=10)
    assert found.dates == tuple(DATES[-10:])
    np.testing.assert_allclose(found.gains, risk().gains[-10:], atol=1e-6)


def test_gaps_rolls_and_defaults_are_left_out_and_named():
    before = {datetime.date(2025, 3, day): POOLS[DATES[0]] for day in (18, 19, 20)}
    before[datetime.date(2025, 3, 18)] = pool(SPREADS[0], defaulted=["F"])
    with pytest.warns(dc.DiffcdoWarning, match="Left out for"):
        found = risk(before | POOLS, CURVES | dict.fromkeys(before, curve(ZEROS[0])))
    reasons = {str(day): reason for day, reason in found.left_out.items()}
    assert reasons == {"2025-03-19": "a default", "2025-03-20": "a roll", "2025-04-01": "a gap"}
    np.testing.assert_allclose(found.gains, risk().gains, atol=1e-6)


def test_a_move_that_inverts_a_curve_too_far_moves_its_hazards():
    spreads = SPREADS[0].copy()
    spreads[0, 0] /= 8
    with pytest.warns(dc.DiffcdoWarning, match="fit no hazard curve"):
        assert np.isfinite(risk(POOLS | {DATES[0]: pool(spreads)}).gains).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"level": 0.99}, "needs 100 daily moves, and there are 20.*at most 0.95"),
        ({"level": 99}, "99% is 0.99"),
        ({"window": 0}, "whole number"),
        ({"date": "2025-04-05"}, "no market for 2025-04-05"),
        ({"pools": POOLS[TODAY]}, "mapping from date"),
        ({"pools": {day: POOLS[day] for day in DATES[::5]}}, "too far apart"),
        ({"rates": {DATES[0]: curve(ZEROS[0])}}, "no curve for 2025-04-02.*carry"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(dc.InputError, match=message):
        risk(**options)


@functools.cache
def history():
    market = dc.example("simulated-quotes")
    quotes = [quote for quote in market.quotes if quote.date in market.dates[:6]]
    names = dc.read_pool("simulated-names", date="all")
    return dc.history(dc.models.BaseCorrelation(), dc.Market(quotes), pool=names)


@pytest.mark.slow
def test_a_history_moves_names_index_rates_and_correlations():
    fits = history().fits
    today, (end,) = fits[-1], fits[-1].index_spreads
    found = dc.value_at_risk(history(), today.tranches, level=0.8)
    np.testing.assert_allclose(found.value, today.model_upfront, atol=1e-9)
    for before, after, gains in zip(fits, fits[1:], found.gains, strict=False):
        names = today.constituents
        names = names.with_spreads(
            names.spreads * after.constituents.spreads / before.constituents.spreads
        )
        rates = today.rates.shifted((after.rates.forwards - before.rates.forwards)[0])
        index = today.index_spreads[end] * after.index_spreads[end] / before.index_spreads[end]
        names = names.match_index([index], [end], rates, date=today.date)
        model = today.model.replace(rho=today.model.rho + after.model.rho - before.model.rho)
        moved = dc.price(model, names, today.tranches, rates).upfront
        np.testing.assert_allclose(gains, moved - today.model_upfront, atol=1e-8)


@pytest.mark.slow
def test_a_stale_or_failed_date_is_stepped_over():
    days = list(history())
    days[1] = dataclasses.replace(days[1], stale=True)
    days[3] = dataclasses.replace(days[3], fit=None, error="none")
    broken = dc.History("base-correlation", tuple(days))
    found = dc.value_at_risk(broken, days[-1].fit.tranches, level=0.6)
    assert list(found.left_out.values()) == ["stale quotes", "no converged fit"]
    assert len(found.dates) == 3 and any("2 to 4 weekdays" in note for note in found.notes)
    with pytest.raises(dc.InputError, match="no converged fit"):
        dc.value_at_risk(broken, BOOK, date=days[3].date)


@pytest.mark.slow
def test_the_command_gives_the_same_figures(run, tmp_path):
    last = history()[-1].date
    line = f"value-at-risk simulated-quotes --pool simulated-names --date {last}"
    data = run(f"{line} --level 80% --csv {tmp_path}/gains.csv --json").json
    expected = dc.value_at_risk(history(), history()[-1].fit.tranches, level=0.8)
    assert data["value_at_risk"] == pytest.approx(expected.value_at_risk, rel=1e-6)
    assert len(data["days"]) == len((tmp_path / "gains.csv").read_text().splitlines()) - 1 == 5
    assert "needs 100 daily moves" in run(line).err
    assert "too far apart" in run("value-at-risk itraxx-2005-2025").err
