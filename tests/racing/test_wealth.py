"""The paired tests against plain formulas, integration and exact enumeration."""

import itertools
import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

from bai_gym.live.racing.paired import BETS, PRIOR_COUNTS, PRIOR_WEIGHTS, Betting, Student, interval

differences = st.lists(st.sampled_from([-1, -0.3, 0, 0.1, 0.7, 1]), min_size=1, max_size=14)


def wealth(test, values, claim):
    return math.exp(test.log_wealth(np.array([values], float), claim)[0])


def plain_wealth(values, claim, listed):
    total = 0
    for bet in BETS:
        product = 1
        for seen, value in enumerate(values):
            m = (listed * claim - sum(values[:seen])) / (listed - seen) if listed else claim
            product *= 1 + bet * (value - m) / (1 + m)
        total += product / len(BETS)
    return total


@given(differences, st.sampled_from([0, -0.1, 0.2]), st.sampled_from([None, 40]))
def test_the_betting_wealth_is_the_plain_product_on_any_scale(values, claim, listed):
    found = wealth(Betting(25, listed), [25 * value for value in values], 25 * claim)
    assert found == pytest.approx(plain_wealth(values, claim, listed), rel=1e-6)


def test_long_sequences_are_summed_in_parts():
    values = np.random.default_rng(0).uniform(-0.1, 0.102, 20_000).tolist()
    assert wealth(Betting(1), values, 0) == pytest.approx(plain_wealth(values, 0, None), rel=1e-4)


@pytest.mark.parametrize("values", [[1, 1, -1, -1, -1, -1], [0.1, 0.1, 0.1, -0.3, -1, -1], [1, 1, 1, 1, -0.7, 0.1]])
def test_at_the_true_mean_of_a_list_the_wealth_averages_one_over_all_orders(values):
    claim = float(sum(map(Fraction, values)) / len(values))
    orders = np.array(list(itertools.permutations(values)), float)
    means = [np.exp(Betting(1, 6).log_wealth(orders[:, :seen], claim)).mean() for seen in range(1, 7)]
    assert means[0] == pytest.approx(1) and max(means) <= 1


@given(differences, st.sampled_from([Betting(1), Betting(1, 14), Student(1)]))
def test_the_wealth_falls_as_the_claim_rises(values, test):
    claims = np.linspace(-0.95, 0.95, 39)
    logs = test.log_wealth(np.tile(np.array(values, float), (39, 1)), claims)
    assert not np.isnan(logs).any() and (logs[1:] <= logs[:-1] + 1e-9).all()


def test_a_lead_that_the_rest_of_a_list_cannot_undo_is_certain():
    assert wealth(Betting(1, 5), [1, 1, 1], 0) == math.inf
    assert wealth(Betting(1, 6), [1, 1, 1], 0) < 20
    assert wealth(Betting(1, 11), [0.1] * 10, 0) < 20  # the last item may yet make it a tie


@pytest.mark.parametrize("mean", [-0.4, 0.1, 1.0])
def test_the_t_test_is_a_mixture_of_noncentral_t_likelihood_ratios(mean):
    values = np.random.default_rng(1).normal(mean, 1, 12)
    t = stats.ttest_1samp(values, 0.2).statistic
    sizes = np.linspace(0, 4, 2001)
    prior = sum(w * stats.halfnorm.pdf(sizes, scale=c**-0.5) for w, c in zip(PRIOR_WEIGHTS, PRIOR_COUNTS, strict=True))
    ratios = stats.nct.pdf(t, 11, sizes * math.sqrt(12)) / stats.t.pdf(t, 11)
    assert wealth(Student(), values, 0.2) == pytest.approx(integrate.simpson(prior * ratios, x=sizes), rel=1e-5)


def test_the_t_test_is_one_sided_however_large_the_evidence():
    values = np.random.default_rng(2).normal(-3, 1, 100_000)
    assert wealth(Student(), values, 0) < 1 and wealth(Student(), np.zeros(50), 0) < 1


@pytest.mark.parametrize("test", [Betting(1), Betting(1, 300), Student()])
def test_an_interval_ends_where_the_wealth_reaches_the_level(test):
    values = np.random.default_rng(3).uniform(-0.2, 0.6, 200)
    low, high = interval(test, values, math.log(20))
    assert low < values.mean() < high
    assert [wealth(test, values, low), wealth(test, -values, -high)] == pytest.approx([20, 20], rel=0.01)
