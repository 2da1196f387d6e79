"""The agents of the further questions, FWS and DKM: against plain statements and independent simulations."""

import numpy as np
import pytest
from common import assert_near, mean_samples
from reference import Sample, kl
from scipy import optimize
from test_agents import follow, smallest

import agents
from bai_gym import BAIEnv, benchmark, lower_bound, play

STEPS = {"means": [0.5, 0.4, 0.3, 0.2, 0.1], "family": "bernoulli"}
TIED = {"means": [1, 1, 0.5, 0.5, 0.5, 0.5], "top": 2}
BEST = {"means": [0.3, 0.21, 0.2, 0.19, 0.18], "family": "bernoulli"}
TEN = [1.8, 0.4, 0.1, 0, -0.1, -0.3, -0.4, -0.5, -0.6, -1.9]


@pytest.mark.parametrize(
    ("instance", "time", "weights"),
    [
        (STEPS | {"top": 2}, 211.6759, [6271, 42361, 43388, 5803, 2176]),
        (TIED, 48 + 32 * 2**0.5, [20711] * 2 + [14645] * 4),
        ({"means": TEN, "top": 3}, 901.9667, [69, 1431, 44583, 44115, 6331, 1430, 905, 625, 457, 56]),
        (STEPS | {"above": 0.35}, 408.8695, [5187, 45402, 43439, 4513, 1459]),
        (STEPS | {"top": 3, "minimize": True}, 211.6759, [6271, 42361, 43388, 5803, 2176]),
    ],
)
def test_characteristic_times(instance, time, weights):
    bound = lower_bound(**instance)
    assert bound.characteristic_time == pytest.approx(time, abs=1e-4)
    assert bound.weights * 1e5 == pytest.approx(weights, abs=1)


@pytest.mark.parametrize("goal", [{"sigma": [1, 0.1, 1, 2], "epsilon": 0.5}, {"family": "bernoulli", "epsilon": 0.2}])
def test_all_but_one_of_the_arms_is_the_worst_arm_mirrored(goal):
    means = [0.0, 0.05, 0.6, 0.9]
    top, worst = lower_bound(means, top=3, **goal), lower_bound(means, minimize=True, **goal)
    assert top.characteristic_time == pytest.approx(worst.characteristic_time, rel=1e-6)


def test_bounds_that_do_not_exist():
    for keywords in {"top": 1}, {"above": 0.5}, {"top": 2, "beta": 0.5}:
        with pytest.raises(ValueError, match=r"tie|beta"):
            lower_bound(TIED["means"], **keywords)


@pytest.mark.parametrize(
    ("instance", "agent", "expected"),
    [
        (STEPS | {"top": 2}, agents.IDS(), (1295, 7)),
        (STEPS | {"top": 2}, agents.KLLUCB(), (1325, 10)),
        (STEPS | {"top": 2}, agents.Uniform(), (2852, 16)),
        (TIED, agents.IDS(), (659, 4)),
        (TIED, agents.Uniform(), (1047, 4)),
        (STEPS | {"above": 0.35}, agents.LeastIndex(), (2536, 10)),
        (STEPS | {"above": 0.35}, agents.APT(), (2668, 10)),
        (STEPS | {"above": 0.35}, agents.Uniform(), (7818, 32)),
        (BEST, agents.FWS(), (2135, 13)),
        (BEST, agents.DKM(), (2694, 20)),
        (BEST, agents.IDS(thompson=True), (2072, 12)),
    ],
    ids=lambda value: type(value).__name__,
)
def test_mean_samples_match_an_independent_simulation(instance, agent, expected):
    assert_near(mean_samples(BAIEnv(**instance, delta=0.01), agent, 1000), expected, errors=3)


@pytest.mark.parametrize(
    ("agent", "percents"),
    [
        (agents.SuccessiveRejects(), (18.59, 4.17)),
        (agents.SequentialHalving(), (30.15, 13.41)),
        (agents.SequentialHalving(reuse=True), (24.82, 11.06)),
        (agents.Uniform(), (32.51, 12.37)),
    ],
    ids=repr,
)
def test_error_rates_under_a_budget(agent, percents):
    for budget, rate in zip((4000, 8000), np.array(percents) / 100, strict=True):
        runs = benchmark(BAIEnv([0.5] + [0.45] * 9, family="bernoulli", budget=budget), {"a": agent}, 2000)["a"]
        assert abs(1 - runs.correct.mean() - rate) < 3 * (rate * (1 - rate) / 2000) ** 0.5


@pytest.mark.parametrize("agent", [agents.SuccessiveRejects(), agents.SequentialHalving(), agents.Uniform()], ids=repr)
def test_ties_under_a_budget_favour_no_arm(agent):
    runs = benchmark(BAIEnv([1, 1, 1, 1], family="bernoulli", budget=24), {"a": agent}, 2000)["a"]
    assert np.abs(np.bincount(runs.recommendation) - 500).max() < 4 * (2000 * 3 / 16) ** 0.5


def test_schedules_of_the_eliminating_rules():
    env = BAIEnv([10, 40, 20, 30, 0], budget=100, minimize=True)
    # H = 107/60, so the phases end at 11, 14, 18 and 27 pulls; three rounds of 33 pulls give 6, 11 and 16 each.
    assert play(env, agents.SuccessiveRejects(), 0).counts.tolist() == [27, 11, 18, 14, 30]
    assert play(env, agents.SequentialHalving(), 0).counts.tolist() == [33, 6, 17, 6, 38]


def slopes(sample, weights, rival):
    meeting = np.average(sample.means[[sample.leader, rival]], weights=weights[[sample.leader, rival]])
    return sample.cost(sample.leader, meeting), sample.cost(rival, meeting)


def test_fws_against_a_linear_program():
    weights, games = np.full(4, 0.25), []

    def allowed(sample, slack):
        total, values, direction = sample.counts.sum(), sample.indexes(weights), np.full(4, 0.25)
        if np.sqrt(total // 4) % 1:
            near = np.flatnonzero(values < values.min() + total**-0.9 / 4)
            rows = np.zeros((len(near), 5))
            for row, rival in zip(rows, near, strict=True):
                row[[sample.leader, rival, 4]] = *np.negative(slopes(sample, weights, rival)), 1
            limits = [(0, 1)] * 4 + [(None, None)]
            direction = optimize.linprog([0, 0, 0, 0, -1], rows, -values[near], [[1, 1, 1, 1, 0]], [1], limits).x[:4]
            games.append(len(near))
        weights[:] += (direction - weights) / total
        return smallest(-weights / sample.counts, 1e-8)

    follow(BAIEnv([1.1, 1.6, 1.15, 1], family="exponential", stopping="never"), agents.FWS(), allowed, 200)
    assert set(games) == {1, 2, 3}


def test_dkm_against_a_plain_statement():
    gains, gaps, sums = np.zeros((3, 3)), np.full(3, 0.01), np.ones(3)

    def allowed(sample, slack):
        leader, counts, level = sample.leader, sample.counts, np.log(sample.counts.sum())
        rate = np.log(3) / gaps[leader]
        weights = np.exp(rate * (gains[leader] - gains[leader].max()))
        weights /= weights.sum()
        pair, moved = [leader, sample.indexes(weights).argmin()], sample.means.copy()
        moved[pair] = np.average(moved[pair], weights=weights[pair])
        ends = sample.means + np.sqrt(2 * level / counts) * np.array([[-1], [1]])
        gain = np.maximum(kl("gaussian", ends, moved).max(axis=0), level / counts)
        gaps[leader] += gain.max() + np.log(weights @ np.exp(rate * (gain - gain.max()))) / rate - weights @ gain
        gains[leader] += gain
        sums[:] += weights
        return smallest(counts - sums, 1e-8)

    follow(BAIEnv([0.2, 0.6, 0], stopping="never"), agents.DKM(), allowed, 150)


def test_apt_pulls_the_smallest_margin():
    def allowed(sample: Sample, slack):
        return smallest(np.sqrt(sample.counts) * (np.abs(sample.means - 0.4) + 0.1), slack)

    follow(BAIEnv([0.2, 0.6, 0], above=0.4, epsilon=0.1, stopping="never"), agents.APT(), allowed, 60)
