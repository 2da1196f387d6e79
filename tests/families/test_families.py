"""Index and anchor against direct minimisation."""

from decimal import Decimal, getcontext

import numpy as np
import pytest
from common import told
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import Sample
from scipy import stats

from bai_gym import BAIEnv
from bai_gym.families import FAMILIES
from bai_gym.families.special import log_excess
from bai_gym.kernels.jit import call
from bai_gym.support.names import FAMILY_NAMES
from bai_gym.support.warning_classes import LooseBoundsWarning

REWARDS = {
    "gaussian": st.integers(-300, 300).map(lambda n: n / 64),
    "bernoulli": st.sampled_from([0.0, 1.0]),
    "poisson": st.integers(0, 6).map(float),
    "exponential": st.integers(1, 600).map(lambda n: n / 64),
    "bounded": st.sampled_from([0, 0.125, 0.25, 0.5, 0.875, 1]),
    "gaussian-unknown": st.integers(-3000, 3000).map(lambda n: n / 512),
}


def index_of(rewards, family, **options):
    return told(rewards, family, stopping="never", **options)._stats.ranking["gllr"][0]


def _log_excess(value, other):
    return log_excess(value, other, value - other)


def test_the_command_line_lists_every_family():
    assert tuple(FAMILIES) == FAMILY_NAMES


@given(st.floats(1e-30, 1e30), st.one_of(st.floats(-50, 50), st.floats(-1, 1), st.floats(-1e-9, 1e-9)))
@settings(max_examples=400)
def test_log_excess_is_exact_to_rounding(value, log_ratio):
    getcontext().prec = 70
    other = value * float(np.exp(log_ratio))
    exact = Decimal(value) * (Decimal(value) / Decimal(other)).ln() - (Decimal(value) - Decimal(other))
    assert call(_log_excess, value, other) == pytest.approx(float(exact), rel=1e-14, abs=0)


@pytest.mark.parametrize("family", REWARDS)
@given(data=st.data(), epsilon=st.sampled_from([0, 0, 0.03, 0.4]), minimize=st.booleans())
def test_index_and_anchor_match_the_reference(family, data, epsilon, minimize):
    unknown = family == "gaussian-unknown"
    arm = st.lists(REWARDS[family], min_size=1 + unknown, max_size=12, unique=unknown)
    rewards = data.draw(st.lists(arm, min_size=2, max_size=3))
    sigma = (0.5, 2.0, 1.0)[: len(rewards)] if family == "gaussian" else ()
    stats = told(rewards, family, epsilon=epsilon, minimize=minimize, sigma=sigma or 1, stopping="never")._stats
    sample = Sample(family, rewards, sigma, epsilon, minimize)
    assert stats.ranking["leader"][0] == sample.leader
    np.testing.assert_allclose(stats.indexes, sample.indexes(), rtol=1e-6, atol=1e-12)
    # Squashed, since a term may be infinite. Symmetric unknown-variance pairs have two equal minima.
    if not (unknown and len({round(np.var(values), 12) for values in rewards}) < len(rewards)):
        assert 1 / (2 + stats.ranking["anchor"][0]) == pytest.approx(1 / (2 + sample.anchor()), abs=1e-3)


def test_bounded_index_on_the_published_ratings():
    rewards = [np.repeat([0, 0.5, 1], counts) for counts in ((90, 135, 83), (103, 136, 68))]
    assert index_of(rewards, "bounded") == pytest.approx(1.156197, abs=1e-6)


@pytest.mark.parametrize("levels", [2, 3, 5, 7, 8, 10, 11, 101])
def test_bounded_index_is_exact_on_rating_scales(levels):
    rng = np.random.default_rng(levels)
    rewards = [1.0 + rng.binomial(levels - 1, share, size) for share, size in ((0.7, 80), (0.45, 50))]
    exact = Sample("bounded", [(values - 1) / (levels - 1) for values in rewards]).indexes().min()
    assert index_of(rewards, "bounded", bounds=(1, levels)) == pytest.approx(exact, rel=1e-6)


@pytest.mark.parametrize("shapes", [(1.5, 1, 1, 1.5), (2, 6, 1, 7), (5, 2, 4, 2), (0.5, 0.5, 0.4, 0.7), (2, 2, 1, 9)])
@pytest.mark.parametrize("sizes", [(15, 9), (2000, 3000)])
def test_bounded_index_is_just_below_exact_on_continuous_rewards(shapes, sizes):
    rng = np.random.default_rng(0)
    rewards = [rng.beta(*shapes[:2], sizes[0]), rng.beta(*shapes[2:], sizes[1])]
    assert 0.998 < index_of(rewards, "bounded") / Sample("bounded", rewards).indexes().min() < 1 + 1e-9


@given(
    st.lists(st.lists(REWARDS["bernoulli"], min_size=1, max_size=40), min_size=2, max_size=2), st.sampled_from([0, 0.1])
)
def test_bounded_index_equals_bernoulli_on_zeros_and_ones(rewards, epsilon):
    expected = index_of(rewards, "bernoulli", epsilon=epsilon)
    assert index_of(rewards, "bounded", epsilon=epsilon) == pytest.approx(expected, rel=1e-7)


def test_equal_rewards_are_not_taken_for_a_constant_arm():
    assert index_of([[1, 1, 1], [0, 0, 0]], "gaussian-unknown") < 1
    for stopping in "heuristic", "proven":
        assert not told([[1] * 4, [0] * 4], "gaussian-unknown", stopping=stopping).verdict().stopped
        assert told([[1] * 100, [0] * 100], "gaussian-unknown", stopping=stopping).verdict().stopped


def test_bounds_far_wider_than_the_rewards_are_flagged():
    arms = [stats.uniform(0.5, 0.02), stats.uniform(0.505, 0.02)]
    with pytest.warns(LooseBoundsWarning, match="sliver of bounds.*times the samples"):
        BAIEnv(arms=arms, family="bounded")


@pytest.mark.parametrize("hardest", [0, 77, 300, 302])
def test_the_scan_over_very_many_arms(hardest):
    rewards = [[value] for value in np.random.default_rng(hardest).random(303)]
    rewards[150], rewards[hardest] = [3.0, 3.0], [2.0]
    rewards[301] = [2.0]
    state, sample = told(rewards, "gaussian", stopping="never")._stats.ranking[0], Sample("gaussian", rewards)
    assert state["challenger"] == sample.indexes().argmin() == min(hardest, 301)
    assert (state["gllr"], state["anchor"]) == pytest.approx((sample.indexes().min(), sample.anchor()))
