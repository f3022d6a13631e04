"""Outside its domain a model gives NaN while JAX is tracing it, as it raises otherwise."""

import dataclasses
import itertools
import operator

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import diffcdo as dc
from diffcdo.models import is_defined

pytestmark = pytest.mark.slow
POOL, RATES = dc.Pool.flat(0.015, size=10), dc.DiscountCurve.flat(0.03)
TRANCHES = dc.Tranches([0, 0.1], [0.1, 0.3], 1.0)
M = dc.models
MATRIX = np.array([[1, 0.5, 0.2], [0.5, 1, 0.3], [0.2, 0.3, 1]])
OTHERS = [
    M.with_recovery(M.NIG(), "amraoui-hitier"),
    M.with_recovery(M.BaseCorrelation(), "krekel"),
    M.MatrixCopula(MATRIX, nu=5.0),
    M.MatrixNTS(MATRIX),
    M.MultiFactorCopula([[0.5, 0.6], [0.3, 0.7]]),
    M.LocalCorrelationCurve([0.5, 0.2], knots=[-1, 1]),
]


def is_accepted(model):
    try:
        model.check()
    except dc.InputError:
        return False
    return True


@pytest.mark.parametrize("model", [*(M.get(n)() for n in M.names()), *OTHERS], ids=lambda m: m.name)
def test_the_traced_test_agrees_with_the_check(model):
    """Each number in turn is moved as an optimiser would move it, without any check."""
    leaves, structure = jax.tree.flatten(model)
    moved = [model]
    for at, leaf in enumerate(map(np.asarray, leaves)):
        first = np.arange(leaf.size).reshape(leaf.shape) == 0
        for value in (np.nan, -3.0, -0.05, 0.0, 0.9, 1.0, 1.05, 2.0, 30.0):
            other = jnp.asarray(np.where(first, value, leaf))
            moved.append(structure.unflatten([*leaves[:at], other, *leaves[at + 1 :]]))
    verdicts = [(bool(is_defined(each)), is_accepted(each)) for each in moved]
    assert all(ours == theirs for ours, theirs in verdicts)
    assert verdicts[0] == (True, True) and (False, False) in verdicts


LAWS = [
    dc.laws.Normal(),
    dc.laws.StudentT(4.0),
    dc.laws.NIG(1.5, 0.5, 1.0),
    dc.laws.NTS(1.2, 0.8, 0.1, 0.9),
    dc.laws.STS(1.8834, 0.0, 0.5873),
    dc.laws.Stable(1.5, 0.2),
    dc.laws.DampenedPowerLaw(0.5, 0.2, 0.3, 2.0, 3.0),
    dc.laws.Gamma(2.0),
    dc.laws.InverseGaussian(1.0, 2.0),
    dc.laws.PositiveStable(0.5),
    dc.laws.TemperedStableClock(1.2, 0.8),
]


@pytest.mark.parametrize("law", LAWS, ids=lambda law: type(law).__name__)
def test_the_law_of_a_model_keeps_its_constructors_limits(law):
    fields = {field.name: getattr(law, field.name) for field in dataclasses.fields(law)}
    for name, value in itertools.product(fields, (-3.0, -0.05, 0.0, 0.5, 1.0, 1.05, 2.0, 30.0)):
        try:
            accepted = type(law)(**fields | {name: value}) is not None
        except dc.InputError:
            accepted = False
        moved = eqx.tree_at(operator.attrgetter(name), law, jnp.array(value))
        held = dc.laws.Scaled(dc.laws.Sum(dc.laws.Normal(), moved), 0.5)
        assert bool(is_defined(M.FirstPassage(law=held))) == accepted, (name, value)


def test_a_price_under_a_law_that_cannot_be_is_nan():
    @jax.jit
    def upfront(nu):
        return dc.price(M.FirstPassage(law=dc.laws.StudentT(nu)), POOL, TRANCHES, RATES).upfront

    assert np.isnan(upfront(-1.0)).all() and np.isfinite(upfront(4.0)).all()


def test_a_price_and_its_gradient_are_nan():
    def upfront(q_common):
        return dc.price(M.ThreeState(0.3, 0.5, q_common), POOL, TRANCHES, RATES).upfront[0]

    batched = jax.jit(jax.vmap(jax.value_and_grad(upfront)))(np.array([-0.05, 0.05, 1.05]))
    assert np.isnan(batched).tolist() == [[True, False, True]] * 2
    assert batched[0][1] == pytest.approx(float(upfront(0.05)), abs=1e-12)
    assert np.isnan(jax.value_and_grad(upfront)(-0.05)).all()


VERBS = {
    "price": lambda m: dc.price(m, POOL, TRANCHES, RATES).expected_loss_curve,
    "greeks": lambda m: dc.greeks(m, POOL, TRANCHES, RATES, include="cs01").cs01,
    "forward": lambda m: dc.price_forward(m, POOL, TRANCHES, RATES, start=0.5).upfront,
    "basket": lambda m: dc.basket(m, POOL, 1.0, RATES).par_spread,
    "distribution": lambda m: dc.loss_distribution(m, POOL, 1.0).quantile(0.99),
    "joint": lambda m: M.joint_default_probability(m, 0.1, 0.2),
    "tail": M.tail_dependence,
}


@pytest.mark.parametrize("verb", VERBS)
def test_every_verb_gives_nan(verb):
    inside, compiled = M.ThreeState(0.3, 0.5, 0.05), jax.jit(VERBS[verb])
    outside = eqx.tree_at(lambda model: model.q_common, inside, -inside.q_common)
    assert np.isnan(compiled(outside)).all() and np.isfinite(compiled(inside)).all()


def test_a_pool_or_a_tranche_that_cannot_be_gives_nan():
    @jax.jit
    def upfront(hazard, recovery, detach):
        pool, tranches = dc.Pool.flat(hazard, recovery, 10), dc.Tranches(0.1, detach, 1.0)
        return dc.price(M.Gaussian(), pool, tranches, RATES).upfront[0]

    assert np.isfinite(upfront(0.01, 0.4, 0.3))
    for inputs in ((-0.01, 0.4, 0.3), (0.01, -0.1, 0.3), (0.01, 0.4, 0.05), (0.01, 0.4, 1.2)):
        assert np.isnan(upfront(*inputs))


def test_a_swap_on_a_curve_that_cannot_be_gives_nan():
    @jax.jit
    def upfronts(level, recovery):
        swap = dc.CDS(5.0, index=True)
        on_pool = swap.price(dc.Pool.flat(level, recovery), RATES)
        return on_pool.upfront, swap.price_at_spread(level, RATES, recovery=recovery).upfront

    assert np.isfinite(upfronts(0.01, 0.4)).all()
    assert np.isnan([upfronts(-0.01, 0.4), upfronts(0.01, 1.3), upfronts(0.01, -0.1)]).all()
