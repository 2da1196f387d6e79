"""Against a baseline: the indexes, the bound and the proven test beside plain statements of them."""

import gymnasium as gym
import numpy as np
import pytest
from common import INSTANCES, assert_near, assert_same_runs, draws, mean_samples
from reference import Sample, least

import agents
from bai_gym import BAIEnv, benchmark, lower_bound
from bai_gym.evidence.problem import make_problem
from bai_gym.evidence.questions import baseline
from bai_gym.evidence.updates import new_statistics, record_many
from bai_gym.kernels.jit import call
from bai_gym.stopping.check import settled
from bai_gym.stopping.choice import stopping_rule_of
from bai_gym.support.warning_classes import TieWarning

FIVE = [0, 0.5, -0.5, 0.25, 1]
CASES = [
    ({"means": FIVE}, 148.3363, [0.436, 0.06154, 0.06154, 0.427, 0.01391], [(964, 6), (967, 6), (2105, 14)]),
    (
        {"means": FIVE, "within": 0.2},
        107.468,
        [0.42326, 0.04172, 0.40429, 0.11739, 0.01333],
        [(738, 4), (733, 4), (1532, 9)],
    ),
    (
        {"means": [0.1, 0.14, 0.07, 0.2], "family": "bernoulli"},
        917.2685,
        [0.4049, 0.21681, 0.35173, 0.02656],
        [(6688, 29), (6645, 28), (11219, 52)],
    ),
]


@pytest.mark.parametrize(("keywords", "time", "weights", "samples"), CASES)
def test_the_bound_and_the_samples_match_independent_programs(keywords, time, weights, samples):
    bound = lower_bound(**keywords, baseline=0)
    assert bound.characteristic_time == pytest.approx(time, abs=1e-3)
    np.testing.assert_allclose(bound.weights, weights, atol=1e-5)
    for agent, expected in zip([agents.AT2(), agents.IDS(), agents.Uniform()], samples, strict=True):
        assert_near(mean_samples(BAIEnv(**keywords, baseline=0, delta=0.01), agent, 1000), expected)


def statistics_of(rewards, family, **keywords):
    problem = make_problem(range(len(rewards)), family, **keywords)
    seen, arms = new_statistics(problem), np.repeat(range(len(rewards)), list(map(len, rewards)))
    call(record_many, seen, arms, np.concatenate(rewards), np.ones(len(arms)))
    return seen


def plain_index(sample, arm, shift):
    """The least cost of means at which the arm lies ``shift`` above arm 0, and the baseline's term of the anchor."""
    ends = sorted([sample.means[0], sample.means[arm] - shift])
    if not sample.family.startswith("gaussian"):
        top = 1 if sample.family in ("bernoulli", "bounded") else np.inf
        ends = np.clip(ends, max(0, -shift) + 1e-12, min(top, top - shift) - 1e-12)
    costs = lambda x: (sample.cost(0, x), sample.cost(arm, x + shift))  # noqa: E731
    index, x = least(lambda x: sample.counts[[0, arm]] @ costs(x), *ends, 2 if sample.family == "bounded" else 200)
    return index, costs(x)[0] / costs(x)[1]


@pytest.mark.parametrize("family", INSTANCES)
@pytest.mark.parametrize("minimize", [False, True])
@pytest.mark.parametrize(("keyword", "lead", "epsilon"), [("margin", 0.1, 0), ("within", -0.15, 0.03)])
def test_the_indexes_and_the_anchor_match_plain_statements(family, minimize, keyword, lead, epsilon):
    rng, sign = np.random.default_rng(2), -1 if minimize else 1
    rewards = [draws(family, mean, count, rng) for mean, count in [(0.5, 90), (0.85, 40), (0.15, 61), (0.5, 33)]]
    seen = statistics_of(rewards, family, baseline=0, epsilon=epsilon, minimize=minimize, **{keyword: abs(lead)})
    sample = Sample(family, rewards)
    passes = sign * (sample.means - sample.means[0]) > lead
    shifts = sign * (lead + np.where(passes, -epsilon, epsilon))
    indexes, terms = np.transpose([plain_index(sample, arm, shifts[arm]) for arm in (1, 2, 3)])
    assert seen.sums["selected"].tolist() == [False, *passes[1:]]
    np.testing.assert_allclose(seen.indexes[1:], indexes, rtol=1e-4)
    assert seen.ranking["anchor"][0] + 1 == pytest.approx(terms.sum(), rel=5e-3)
    assert seen.ranking["challenger"][0] == 1 + indexes.argmin()


@pytest.mark.parametrize("count", [300, 1000, 3000, 10_000, 30_000])
def test_of_two_local_minima_for_waiting_times_the_index_is_the_lower(count):
    rewards = [np.full(100, 0.01), np.full(count // 3, 3.0)]
    expected = plain_index(Sample("exponential", rewards), 1, 1.0)[0]
    assert statistics_of(rewards, "exponential", baseline=0, margin=1).indexes[1] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("keyword", "minimize", "scale"),
    [("within", False, 0.9), ("within", True, 1.1), ("margin", False, 1.1), ("margin", True, 0.9)],
)
def test_a_percentage_rescales_the_baselines_rewards(keyword, minimize, scale):
    rewards, shared = np.random.default_rng(0).normal([[10], [12], [8], [10]], 1, (4, 30)), {"minimize": minimize}
    seen = statistics_of(rewards, "gaussian-unknown", baseline=0, **{keyword: "10%"}, **shared)
    plain = statistics_of(rewards * [[scale], [1], [1], [1]], "gaussian-unknown", baseline=0, **shared)
    np.testing.assert_allclose(seen.indexes, plain.indexes)
    np.testing.assert_allclose(seen.means, rewards.mean(axis=1))
    rule = stopping_rule_of(make_problem(range(4), "gaussian-unknown", baseline=0, stopping="proven", delta=0.05))
    assert call(settled, rule, seen) == call(settled, rule, plain)
    assert seen.ranking["threshold"][0] == pytest.approx(plain.ranking["threshold"][0])
    shared |= {"family": "gaussian-unknown", "baseline": 0}
    bound, rescaled = lower_bound([10, 12], **{keyword: "10%"}, **shared), [10 * scale, 12]
    assert bound.weights == pytest.approx(lower_bound(rescaled, sigma=[scale, 1], **shared).weights)


def test_a_percentage_plays_the_same_episodes_eight_at_once_as_one_by_one():
    env = BAIEnv([10.9, 10, 9.5, 11.5], family="gaussian-unknown", baseline=1, margin="3%", delta=0.2)
    assert_same_runs(benchmark(env, [agents.AT2()], 3), benchmark(gym.Wrapper(env), [agents.AT2()], 3))


def test_a_tournament_ranks_many_arms_as_a_scan_does(monkeypatch):
    rewards, asked = np.random.default_rng(0).normal(size=(300, 3)), {"baseline": 17, "margin": 0.3, "epsilon": 0.1}
    by_tournament = statistics_of(rewards, "gaussian", **asked).ranking
    monkeypatch.setattr(baseline, "MANY_ARMS", 1000)
    by_scan = statistics_of(rewards, "gaussian", **asked).ranking
    for part in "leader", "challenger", "gllr", "anchor":
        assert by_tournament[part] == pytest.approx(by_scan[part])


def test_an_answer_is_right_exactly_if_each_arm_is_within_epsilon_of_its_side():
    env = BAIEnv([0.3, 0.0, 0.4, 0.1], baseline=1, margin=0.25, epsilon=0.1, delta=0.99)
    runs = benchmark(env, [agents.Uniform()], 400)["Uniform"]
    np.testing.assert_array_equal(runs.correct, runs.recommendation[:, 2] & ~runs.recommendation[:, 3])
    assert 0 < runs.correct.mean() < 1


def test_the_baseline_keeps_its_place_in_a_shuffle_and_never_wins_a_tie():
    env, orders = (
        BAIEnv([0.5, 0.6, 0.4, 0.55], family="bernoulli", baseline=2, within=0.1, shuffle=True, budget=4),
        set(),
    )
    for seed in range(60):
        env.reset(seed=seed)
        orders.add(tuple(env.true_means))
        assert not [env.step(arm) for arm in range(4)][-1][4]["recommendation"][2]
    assert (len(orders), {order[2] for order in orders}) == (6, {0.4})


@pytest.mark.parametrize(("given", "position"), [("b", 2), (0, 1), ("0", 1), (np.int64(7), 0)])
def test_a_name_comes_before_a_position(given, position):
    assert make_problem([7, 0, "b"], "gaussian", baseline=given).baseline == position


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        *(({"baseline": arm}, r"is no arm; give a name \(0, 1, 2, 3\)") for arm in ("old", 4, -1, True, [0], 0.5)),
        ({"baseline": 0, "top": 2}, "top and baseline are two questions"),
        ({"baseline": 0, "above": 2}, "above and baseline are two questions"),
        ({"margin": 1}, "margin needs baseline"),
        ({"baseline": 0, "margin": 1, "within": 1}, "give one of the two"),
        ({"baseline": 0, "margin": -1}, "use within"),
        ({"baseline": 0, "within": "2ms"}, "a number in the units of the rewards"),
        ({"baseline": 0, "within": "nan%"}, "must be finite"),
        ({"baseline": 0, "within": "5%"}, "a percentage needs paired scores"),
        ({"baseline": 0, "within": "100%", "family": "gaussian-unknown"}, "below 100%"),
        ({"means": [-1, 1], "baseline": 0, "within": "5%", "family": "gaussian-unknown"}, "a positive mean"),
        ({"means": [0.1, 0.2], "family": "bernoulli", "baseline": 0, "margin": 5}, "range of the rewards"),
        ({"baseline": 0, "stopping": "product-mixture"}, "best arm alone"),
    ],
)
def test_bad_baselines(keywords, message):
    with pytest.raises(ValueError, match=message):
        BAIEnv(**keywords)


def test_an_arm_at_the_margin_is_flagged():
    with pytest.warns(TieWarning, match="arm 1 lies right at the margin from the baseline, 0; give an epsilon"):
        BAIEnv([0.1, 0.3], baseline=0, margin=0.2)
    with pytest.raises(ValueError, match="no number of samples is enough: arm 0 ties with the baseline"):
        lower_bound([1, 1, 2], baseline=1)
