import jax
import numpy as np
import pytest

from diffcdo import InputError
from diffcdo.market import Pool

TIMES = np.array([0.5, 2.0, 8.0])


def test_equal_names_share_one_curve():
    pool = Pool.flat(0.02, recovery=[0.4] * 125, notional=np.full(125, 2e6))
    assert (pool.size, pool.recovery.shape, pool.notional.shape) == (125, (), ())
    np.testing.assert_allclose(pool.default_probability(TIMES), -np.expm1(-0.02 * TIMES)[:, None])
    assert pool.expanded().hazards.shape == (125, 1)


def test_unequal_names_have_a_curve_each():
    pool = Pool.from_hazards([1, 3], [0.01, 0.03], notional=[1, 3])
    expected = -np.expm1(-np.array([0.005, 0.04, 0.22]))
    np.testing.assert_allclose(pool.default_probability(TIMES), np.stack([expected] * 2, axis=1))
    np.testing.assert_allclose(pool.weights, [0.25, 0.75])


def test_defaults_add_up_in_original_notional():
    terms = {"notional": [1, 2, 3, 4], "names": list("abcd")}
    pool = Pool.flat([0.01, 0.02, 0.03, 0.04], [0.4, 0.2, 0.4, 0.5], **terms)
    in_turn = pool.after_default("b").after_default(2, recovery=1.0)
    flags = [False, True, False, True]
    at_once = Pool.flat([0.01, 0.02, 0.03, 0.04], [0.4, 0.2, 0.4, 1.0], defaulted=flags, **terms)
    for seasoned in (in_turn, at_once):
        assert (seasoned.names, seasoned.positions) == (("a", "c"), [0, 2])
        assert seasoned.recovery.shape == ()
        np.testing.assert_allclose(
            [seasoned.realised_loss, seasoned.realised_recovery], [0.16, 0.44]
        )
        np.testing.assert_allclose(seasoned.weights, [0.25, 0.75])
        np.testing.assert_allclose(seasoned.hazards, [[0.01], [0.03]])


def test_a_homogeneous_pool_stays_so_after_defaults():
    pool = Pool.flat(0.01, size=100).after_default([0, 1], recovery=[0.1, 0.3])
    assert (pool.size, pool.hazards.shape) == (98, (1, 1))
    assert float(pool.realised_loss) == pytest.approx(0.016)


def test_a_defaulted_name_needs_no_spread():
    pool = Pool.from_spreads([0.01, np.nan, 0.02], "5Y", defaulted=[1])
    np.testing.assert_allclose(pool.scaled(2).spreads, [[0.02], [0.04]])


def test_labels_do_not_change_the_structure():
    pools = [Pool.flat([0.01, 0.02], names=names).unlabelled() for names in (["a", "b"], None)]
    pools.append(Pool.flat([0.01, 0.02, 0.03]).after_default(1).unlabelled())
    assert len({jax.tree.structure(pool) for pool in pools}) == 1


def test_constructors_are_differentiable():
    def loss(hazard, recovery):
        pool = Pool.flat(hazard, recovery, 10).after_default(0).scaled(2.0)
        return pool.default_probability(TIMES)[1, 0] + pool.realised_loss

    slopes = jax.jit(jax.vmap(jax.grad(loss, (0, 1))))(np.array([0.0, 0.1]), np.array([0.4, 0.2]))
    np.testing.assert_allclose(slopes, [[4, 4 * np.exp(-0.4)], [-0.1, -0.1]])


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: Pool.flat(np.nan), "hazard is nan"),
        (lambda: Pool.flat([0.01, -0.01]), "hazard is -0.01"),
        (lambda: Pool.flat("1%"), "must be a number"),
        (lambda: Pool.flat(0.01, 40), "0.4 is 40%"),
        (lambda: Pool.flat(0.01, 1.0), "below 1"),
        (lambda: Pool.flat(0.01, size=0), "from 1 to 20,000"),
        (lambda: Pool.flat(0.01, size=10**9), "from 1 to 20,000"),
        (lambda: Pool.flat(0.01, size=12.5), "integer"),
        (lambda: Pool.flat([]), "0 names"),
        (lambda: Pool.flat([0.01, 0.02], size=125), "125 in size, 2 in hazard"),
        (lambda: Pool.flat([0.01, 0.02], [0.4] * 3), "3 in recovery"),
        (lambda: Pool.flat(0.01, notional=[1, 0]), "notional is 0"),
        (lambda: Pool.flat(0.01, names=["a", "a"]), "appears 2 times"),
        (lambda: Pool.flat(0.01, names=125), "size is the number"),
        (lambda: Pool.flat(0.01, size=3, defaulted=[0, 1, 0]), "use bools"),
        (lambda: Pool.flat(0.01, size=2).after_default([0, 1]), "Every name"),
        (lambda: Pool.flat(0.01, size=2).after_default(2), "from 0 to 1"),
        (lambda: Pool.flat(0.01, names=["ace", "b"]).after_default("aec"), "'ace'"),
        (lambda: Pool.flat(0.01).scaled(-1), "0 or more"),
        (lambda: Pool.from_hazards([3, 1], [0.01, 0.02]), "rise"),
        (lambda: Pool.from_spreads(90, "5Y"), "0.009 is 90bp"),
        (lambda: Pool.from_spreads([0.01] * 3, ["3Y", "5Y"]), "2 tenors"),
        (lambda: Pool.from_spreads([0.01, np.nan], "5Y", names=["a", "b"]), "no spread for b"),
        (lambda: Pool.from_spreads([0.01] * 2, ["5Y", "60M"]).pillars(), "end together"),
        (lambda: Pool.from_spreads(0.01, "5Y").default_probability(TIMES), "bootstrap"),
        (lambda: Pool.from_spreads(0.01, "5Y").bootstrap(0.03), "DiscountCurve.flat"),
    ],
)
def test_bad_pools_are_refused(build, cause):
    with pytest.raises(InputError, match=cause):
        build()
