"""The paired tests against plain formulas, integration and exact enumeration."""

import itertools
import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

from bai_gym.evidence.problem import make_problem
from bai_gym.live.racing.paired import (
    BETS,
    PRIOR_COUNTS,
    PRIOR_WEIGHTS,
    Betting,
    Blend,
    RaceSettings,
    Student,
    bet_weights,
    interval,
)
from bai_gym.live.racing.standings import Standings

differences = st.lists(st.sampled_from([-1, -0.3, 0, 0.1, 0.7, 1]), min_size=1, max_size=14)


def wealth(test, values, claim):
    return math.exp(test.log_wealth(np.array([values], float), claim)[0])


def plain_wealth(values, claim, listed):
    total = 0
    for bet, weight in zip(BETS, bet_weights(None), strict=True):
        product = 1
        for seen, value in enumerate(values):
            m = (listed * claim - sum(values[:seen])) / (listed - seen) if listed else claim
            product *= 1 + bet * (value - m) / (1 + m)
        total += product * weight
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


@pytest.mark.parametrize("horizon", [1, 50, 800, 30_000, 200_000, 10**7, None])
def test_the_prior_on_the_bets_sums_to_one(horizon):
    assert bet_weights(horizon).sum() == pytest.approx(1, abs=1e-12) and (bet_weights(horizon) > 0).all()


def test_the_ladder_of_bets_reaches_a_gap_of_a_few_thousandths():
    counts = {1: 1_003_000, -1: 997_000, 0: 2_000_000}  # 0/1 scores whose means differ by 0.0015
    assert wealth(Betting(1), np.repeat(list(counts), list(counts.values())), 0) > 20


def plain_blend(scores, arm, listed):
    """The blend's wealth against one arm, item by item, for scores in [0, 1]."""
    rivals, products = [other for other in range(len(scores)) if other != arm], np.ones(len(BETS))
    for seen in range(scores.shape[1]):
        earlier = scores[:, :seen]
        totals, spread = earlier.sum(axis=1), ((earlier - earlier.mean(axis=0)) ** 2).sum(axis=1).mean()
        weights = np.exp(np.minimum(4 * (totals[rivals] - np.sort(totals)[-2]) / math.sqrt(0.25 + spread), 12))
        weights /= weights.sum()
        d = weights @ scores[rivals, seen] - scores[arm, seen]
        m = (totals[arm] - weights @ totals[rivals]) / (listed - seen) if listed else 0
        products *= 1 + BETS * (d - m) / (1 + m)
    return products @ bet_weights(None)


@pytest.mark.parametrize("listed", [None, 400])
def test_the_blend_is_the_plain_product_in_any_blocks_and_on_any_scale(listed):
    scores = np.random.default_rng(0).uniform(0, 0.3, (4, 150)) + np.array([[0.7], [0.1], [0.12], [0]])
    blend, arms = Blend(Betting(25, listed), 4), np.arange(4)
    for block in np.split(25 * scores - 1000, [1, 7, 50], axis=1):
        blend.add(arms, block)
    expected = [math.log(plain_blend(scores, arm, listed)) for arm in arms]
    assert blend.log_wealth(arms) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("best", [[1, 1, 0, 0, 0], [0.4] * 5, [0, 0.1, 0.2, 0.7, 1]])
def test_the_blend_against_a_best_arm_averages_at_most_one_over_all_orders(best):
    scores, means = np.array([best, [0, 0, 0, 1, 1], [1, 0, 0.5, 0.5, 0]]), []
    for order in itertools.permutations(range(5)):
        blend = Blend(Betting(1, 5), 3)
        means.append([blend.add(np.arange(3), scores[:, [item]]) or blend.log_wealth([0])[0] for item in order])
    means = np.exp(means).mean(axis=0)
    assert means[0] == pytest.approx(1) and (means <= 1).all()


def first_decision(scores, bounded, epsilon=0.0):
    """The items after which the standings, looking at each, first drop an arm or stop."""
    family = "bounded" if bounded else "gaussian-unknown"
    standings = Standings(
        RaceSettings(make_problem(range(len(scores)), family, delta=0.05, epsilon=epsilon), None, True)
    )
    while not (standings.dropped or standings.stopped):
        standings.add(scores[:, [standings.rounds]])
        standings.judge()
    return standings.rounds


@pytest.mark.parametrize("arms", [2, 12])
def test_each_rule_decides_on_the_very_item_at_which_its_wealth_passes_its_level(arms):
    def first(passes):
        return next(seen for seen in range(10, 400) if passes(seen))

    scores = np.full((arms, 400), 0.5)
    level = (arms - 1) / 0.05
    assert first_decision(scores, True, 0.1) == first(lambda seen: plain_wealth([0] * seen, -0.1, None) > level)
    scores[0] = 0.7 + np.tile([-0.3, 0.3, -0.2, 0.2, -0.25, 0.25, -0.1, 0.1], 50)
    lead = scores[0] - scores[1]
    assert first_decision(scores, True, 1e-12) == first(lambda seen: plain_wealth(lead[:seen], 0, None) > level)

    def blended(seen):
        pair = plain_wealth(lead[:seen], 0, None) / (arms - 1)
        return pair if arms == 2 else (plain_blend(scores[:, :seen], 1, None) + pair) / 2

    assert first_decision(scores, True) == first(lambda seen: blended(seen) > 20)
    shared = np.random.default_rng(0).normal(size=400)
    assert first_decision(scores + shared, False) == first(lambda seen: wealth(Student(), lead[:seen], 0) > level)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_scaled_pair_is_bet_on_within_its_own_bounds(sign):
    settings = RaceSettings(make_problem([0, 1], "bounded", bounds=(2, 10), minimize=sign < 0), None, True)
    first, second = sign * np.random.default_rng(0).uniform(2, 10, (2, 1, 30))
    low, high = sorted([sign * (2 - 1.5 * 10), sign * (10 - 1.5 * 2)])
    on_unit_scale = 2 * (np.append(first - 1.5 * second, -1) - low) / (high - low) - 1
    expected = plain_wealth(on_unit_scale[:-1], on_unit_scale[-1], None)
    assert math.exp(settings.log_wealth(first, second, -1, 1, 1.5)[0]) == pytest.approx(expected, rel=1e-6)
