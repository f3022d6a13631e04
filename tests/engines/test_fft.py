import dataclasses

import jax
import numpy as np
import pytest
from jax.scipy.special import ndtr, ndtri

import diffcdo as dc
from diffcdo.engines._choose import choose_engine

from .enumeration import SCORES, WEIGHTS, conditional, layer_means, outcomes


class Hermite(dc.models.AbstractScenarioModel):
    """The Gaussian copula on the enumeration's own nodes, so that only the engines differ."""

    def scenarios(self, request):
        score = ndtri(request.default_probability)[:, None] - 0.3**0.5 * SCORES[None, :, None]
        return dc.models.Scenarios(np.tile(WEIGHTS, (len(score), 1)), ndtr(score / 0.7**0.5))


RATES, MODEL = dc.DiscountCurve.flat(0.03), Hermite()
ATTACH, DETACH = np.array([0, 0.043, 0.111, 0.317]), np.array([0.043, 0.111, 0.317, 1])
TRANCHES = dc.Tranches(ATTACH, DETACH, 1.0)
HAZARDS = np.linspace(0.02, 0.3, 10)
RECOVERIES = np.array([0.4, 0.25, 0.3, 0.4, 0.55, 0.1, 0.4, 0.35, 0.7, 0.0])
NOTIONALS = np.array([1, 2, 1, 3, 5, 2, 1, 4, 2, 1.0])


def enumerated(hazards=HAZARDS, recoveries=RECOVERIES, notionals=NOTIONALS):
    chances = conditional(-np.expm1(-hazards), 0.3)[..., None]
    losses = notionals * (1 - recoveries) / notionals.sum()
    return layer_means(*outcomes(chances, losses[:, None]), ATTACH, DETACH)


def test_ten_unequal_names_match_enumeration():
    pool = dc.Pool.flat(HAZARDS, RECOVERIES, notional=NOTIONALS)
    assert isinstance(choose_engine(None, MODEL, pool), dc.engines.FFT)
    value = dc.price(MODEL, pool, TRANCHES, RATES)
    np.testing.assert_allclose(value.expected_loss, enumerated(), rtol=0, atol=1e-10)
    value = dc.price(dc.models.Gaussian(0.3), pool, TRANCHES, RATES)
    np.testing.assert_allclose(value.expected_loss, enumerated(), rtol=0, atol=1e-6)


def test_losses_without_a_common_unit_are_close_and_keep_the_mean():
    notionals = np.sqrt(np.arange(2.0, 12))
    pool = dc.Pool.flat(HAZARDS, RECOVERIES, notional=notionals)
    loss = dc.price(MODEL, pool, TRANCHES, RATES).expected_loss
    np.testing.assert_allclose(loss, enumerated(notionals=notionals), rtol=0, atol=2e-6)
    mean = -np.expm1(-HAZARDS) @ (notionals * (1 - RECOVERIES)) / notionals.sum()
    assert loss @ (DETACH - ATTACH) == pytest.approx(mean, abs=1e-14)


@pytest.mark.slow
@pytest.mark.parametrize("hazard", [np.geomspace(0.002, 0.1, 125), 0.02], ids=["mixed", "equal"])
def test_recursion_and_fft_agree(hazard):
    pool = dc.Pool.flat(hazard, 0.4, 125)
    tranches = dc.Tranches([0, 0.03, 0.3, 0.7], [0.03, 0.07, 0.7, 1], "1y", date="2025-03-28")
    one, other = (dc.price(MODEL, pool, tranches, RATES, engine=e) for e in ("recursion", "fft"))
    for figure in ("protection", "annuity", "expected_loss_curve"):
        np.testing.assert_allclose(getattr(one, figure), getattr(other, figure), rtol=0, atol=1e-10)


@pytest.mark.slow
def test_derivatives_at_an_exact_unit_match_enumeration():
    pool = dc.Pool.flat(HAZARDS, RECOVERIES, notional=NOTIONALS)
    slopes = jax.jit(jax.grad(lambda p: dc.price(MODEL, p, TRANCHES, RATES).expected_loss[1]))(pool)
    inputs = {"hazards": HAZARDS, "recoveries": RECOVERIES, "notionals": NOTIONALS}
    found = (slopes.hazards[:, 0], slopes.recovery, slopes.notional)
    direction = np.random.default_rng(0).normal(size=10)
    for (name, values), slope in zip(inputs.items(), found, strict=True):
        up, down = (enumerated(**{name: values + h * direction})[1] for h in (1e-6, -1e-6))
        assert slope @ direction == pytest.approx((up - down) / 2e-6, abs=2e-6), name


@pytest.mark.slow
def test_an_engine_planned_for_a_pool_keeps_the_derivative_in_recovery():
    pool = dc.Pool.flat(HAZARDS, RECOVERIES, notional=NOTIONALS)
    engine = choose_engine(None, MODEL, pool)

    def loss(shift):
        moved = dataclasses.replace(pool, recovery=pool.recovery + shift)
        return dc.price(MODEL, moved, TRANCHES, RATES, engine=engine).expected_loss

    expected = (enumerated(recoveries=RECOVERIES + 1e-6) - enumerated()) / 1e-6
    np.testing.assert_allclose(jax.jit(jax.jacfwd(loss))(0.0), expected, atol=2e-6)


@pytest.mark.slow
def test_coarse_buckets_keep_the_mean_and_losses_never_fall():
    recoveries = np.random.default_rng(1).uniform(0.3, 0.5, 100)
    pool, tranches = (
        dc.Pool.flat(0.03, recoveries),
        dc.Tranches([0, 0.03, 0.14], [0.03, 0.14, 1], 5),
    )
    value = dc.price(MODEL, pool, tranches, RATES, engine=dc.engines.FFT(points=16))
    assert (np.diff(value.expected_loss_curve, prepend=0) >= 0).all()
    mean = -np.expm1(-0.03 * np.asarray(value.times)) * (1 - recoveries).mean()
    np.testing.assert_allclose(np.array([0.03, 0.11, 0.86]) @ value.expected_loss_curve, mean)


def test_adjusted_binomial_is_exact_for_equal_names_and_close_for_many():
    def gap(pool, engine="adjusted-binomial"):
        exact, near = (dc.price(MODEL, pool, TRANCHES, RATES, engine=e) for e in (None, engine))
        return np.abs(exact.expected_loss - near.expected_loss).max()

    assert gap(dc.Pool.flat(0.05)) < 1e-9
    mixed = dc.Pool.flat(np.geomspace(0.01, 0.2, 200), np.resize([0.4, 0.3, 0.5, 0.2], 200))
    assert gap(mixed) < gap(mixed, "lhp") / 20


@pytest.mark.parametrize(
    ("engine", "model", "recovery", "message"),
    [
        ("recursion", MODEL, RECOVERIES, "notionals or recoveries differ"),
        ("recursion", dc.models.AmraouiHitier(), 0.4, "recovery is random"),
        ("binomial", MODEL, RECOVERIES, "needs equal names"),
        ("binomial", dc.models.Krekel(), 0.4, "krekel has several"),
        ("fourier", MODEL, 0.4, "Unknown engine"),
    ],
)
def test_an_engine_that_does_not_suit_is_refused(engine, model, recovery, message):
    with pytest.raises(dc.InputError, match=message):
        dc.price(model, dc.Pool.flat(0.02, recovery, 10), TRANCHES, RATES, engine=engine)


def test_a_lattice_beyond_the_limit_is_refused():
    with pytest.raises(dc.InputError, match="from 16 to 1,048,576"):
        dc.engines.FFT(points=10**9)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("recoveries", "kinds", "tolerance"),
    [
        ([0.4] * 9 + [0.2537], ["exact", "exact"], 1e-10),
        (RECOVERIES + 1e-4 / 3, ["exact", "near"], 1e-10),
        ([0.4] * 3 + list(np.log([2, 3, 5, 7, 11, 13, 17]) / 4), ["exact", "split"], 2e-6),
    ],
)
def test_each_kind_of_lattice_matches_enumeration(recoveries, kinds, tolerance):
    recoveries, ones = np.array(recoveries), np.ones(10)
    pool, strikes = dc.Pool.flat(HAZARDS, recoveries), np.array([DETACH])
    assert [each.kind for each in choose_engine(None, MODEL, pool, strikes).planned[0]] == kinds
    loss = dc.price(MODEL, pool, TRANCHES, RATES).expected_loss
    np.testing.assert_allclose(loss, enumerated(HAZARDS, recoveries, ones), rtol=0, atol=tolerance)


@pytest.mark.slow
def test_the_kernel_works_under_every_transformation():
    def loss(scale):
        pool = dc.Pool.flat(scale * HAZARDS, RECOVERIES, notional=NOTIONALS)
        return dc.price(MODEL, pool, TRANCHES, RATES).expected_loss[1]

    def derivatives(scale):
        return loss(scale), jax.grad(loss)(scale), jax.jacfwd(loss)(scale), jax.hessian(loss)(scale)

    scales, step = np.array([1.0, 1.5]), 1e-3
    found = np.transpose(jax.jit(jax.vmap(derivatives))(scales))
    for scale, row in zip(scales, found, strict=True):
        down, at, up = (enumerated((scale + move) * HAZARDS)[1] for move in (-step, 0, step))
        slope, bend = (up - down) / (2 * step), (up - 2 * at + down) / step**2
        np.testing.assert_allclose(row, [at, slope, slope, bend], rtol=0, atol=1e-6)
