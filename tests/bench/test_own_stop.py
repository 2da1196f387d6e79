"""Episodes that an agent or a wrapper ends, and the two published agents that stop themselves."""

import math
import warnings
from dataclasses import dataclass

import gymnasium as gym
import numpy as np
import pytest
from common import assert_same_runs

from agents import AT2, LilUCB, SuccessiveElimination, Uniform
from bai_gym import BAIEnv, benchmark, identify, play, trace
from bai_gym.support.warning_classes import UnusedAnswerWarning

MEANS = [0.0, 3.0, 1.0]


@dataclass
class StopsAt(AT2):
    pulls: int = 150
    arm: int = -1

    def should_stop(self, evidence):
        if evidence.total + 3 * evidence.random() >= self.pulls + 2:  # it draws, so one call too many would show
            return True

    def answer(self, evidence):
        return evidence.leader if self.arm < 0 else self.arm


class PlainStopsAt(StopsAt):
    compiled = False


class InTurn:
    def __init__(self, pulls=150):
        self.pulls = pulls

    def reset(self, problem, seed=None): ...

    def act(self, obs):
        return obs["counts"].argmin()

    def should_stop(self, obs):
        return obs["counts"].sum() >= self.pulls


@pytest.mark.parametrize("options", [{}, {"max_samples": 151}])
def test_a_rule_stops_itself_alike_compiled_stepped_and_plain(options):
    env, agents = BAIEnv(MEANS, **options), {"own": StopsAt(), "wrong": StopsAt(pulls=10, arm=2), "AT2": AT2()}
    results = benchmark(env, agents, 20)
    assert results["own"].compiled
    assert set(results["own"].samples) == ({150, 151} if options else {150, 151, 152})
    assert results["own"].truncated.any() == bool(options)
    assert (results["own"].correct == ~results["own"].truncated).all()
    assert (set(results["wrong"].recommendation), results["wrong"].correct.any()) == ({2}, False)
    assert results["AT2"].samples.max() < 100  # so the environment's rule was off for the first agent alone
    assert [runs.stopped_by for runs in results.values()] == ["agent", "agent", "environment"]
    assert_same_runs(benchmark(gym.Wrapper(env), agents, 20), results)
    assert_same_runs(benchmark(env, agents | {"own": PlainStopsAt()}, 20), results)


def test_any_agent_stops_itself_and_may_name_the_arm():
    env, agent = BAIEnv(MEANS), InTurn()
    episode = play(env, agent, 0)
    assert (episode.samples, episode.recommendation, episode.correct, episode.stopped_by) == (150, 1, True, "agent")
    agent.recommend = lambda obs: 0
    assert (play(env, agent, 0).recommendation, play(env, agent, 0).correct) == (0, False)
    assert play(env, Uniform(), 0).samples < 100
    assert play(BAIEnv(MEANS, max_samples=120), agent, 0).truncated
    assert [play(BAIEnv(MEANS, budget=30), InTurn(pulls), 0).samples for pulls in (9, 99)] == [9, 30]
    agent.should_stop = lambda obs: 0
    with pytest.raises(TypeError, match=r"InTurn\.should_stop must return True or False, got 0"):
        play(env, agent, 0)


def test_a_set_is_named_by_recommend_and_an_unused_answer_is_warned_of():
    class ForSets(PlainStopsAt):
        questions = ("top",)

    class NamesItsSet(ForSets):
        def recommend(self, obs):
            return [True, True, False]

    env = BAIEnv(MEANS, top=2)
    with pytest.warns(UnusedAnswerWarning, match="ForSets"):
        assert benchmark(env, [ForSets(pulls=60)], 1)["ForSets"].recommendation.tolist() == [[False, True, True]]
    with warnings.catch_warnings(action="error"):
        episode = play(env, NamesItsSet(pulls=60), 0)
    assert (episode.recommendation.tolist(), episode.correct) == ([True, True, False], False)


def test_a_trace_keeps_the_state_at_the_agents_stop():
    env, times = BAIEnv(MEANS), [100, 200, 300]
    expected = benchmark(env, {"own": StopsAt()}, 5)["own"].counts.mean(axis=0)
    for agent in StopsAt(), PlainStopsAt():
        counts = trace(env, agent, times, runs=5).counts
        np.testing.assert_allclose([counts[0].sum(), *counts[1], *counts[2]], [100, *expected, *expected])
    assert trace(env, InTurn(), times).counts.sum(axis=1).tolist() == [100, 150, 150]


def test_a_live_experiment_keeps_its_own_stop():
    def samples(agent):
        rng = np.random.default_rng(1)
        arms = [lambda mean=mean: rng.normal(mean) for mean in MEANS]
        return identify(arms, family="gaussian", sigma=1.0, agent=agent, seed=0).samples

    assert samples(StopsAt(pulls=1)) == samples(StopsAt(pulls=10_000)) == samples(AT2()) > 3


class EndsEarly(gym.Wrapper):
    def __init__(self, env, arm=None):
        super().__init__(env)
        self.arm = arm

    def step(self, action):
        obs, reward, _, truncated, info = self.env.step(action)
        named = {} if self.arm is None else {"recommendation": self.arm}
        return obs, reward, obs["counts"].sum() >= 30, truncated, info | named


@pytest.mark.parametrize(("arm", "named", "errors"), [(None, 1, 0), (1, 1, 0), (2, 2, 10)])
def test_a_wrapper_that_ends_the_episode_is_judged_by_its_recommendation(arm, named, errors):
    results = benchmark(EndsEarly(BAIEnv(MEANS, stopping="never"), arm), [Uniform()], 10)
    assert (set(results["Uniform"].recommendation), results.summary()["Uniform"]["errors"]) == ({named}, errors)


def lil_ucb(pull, n_arms, sigma, delta):
    rewards = [[pull(arm)] for arm in range(n_arms)]
    while True:
        counts = np.array([len(values) for values in rewards])
        if (done := counts >= 1 + (1 + 10 / n_arms) * (counts.sum() - counts)).any():
            return done.argmax()
        widths = 1.5 * sigma * np.sqrt(2 * np.log(np.log(counts + 2) / (delta / 5)) / counts)
        arm = np.argmax([np.mean(values) for values in rewards] + widths)
        rewards[arm].append(pull(arm))


def successive_elimination(pull, n_arms, sigma, delta):
    rewards, r = {arm: [] for arm in range(n_arms)}, 0
    while len(rewards) > 1:
        r += 1
        for arm, values in rewards.items():
            values.append(pull(arm))
        least = max(map(np.mean, rewards.values())) - 4 * sigma * math.sqrt(math.log(4 * n_arms * r**2 / delta) / r)
        rewards = {arm: values for arm, values in rewards.items() if np.mean(values) >= least}
    return next(iter(rewards))


@pytest.mark.parametrize(("kind", "restated"), [(LilUCB, lil_ucb), (SuccessiveElimination, successive_elimination)])
@pytest.mark.parametrize(
    ("options", "sigma"),
    [
        ({"means": [0.0, 2.0, 1.0, -1.0], "sigma": [0.7, 0.5, 0.7, 0.7]}, 0.7),
        ({"means": [0.8, 0.1, 0.6], "family": "bernoulli", "minimize": True}, 0.5),
    ],
)
def test_the_published_agents_follow_a_plain_restatement_step_by_step(kind, restated, options, sigma):
    env, agent = BAIEnv(**options, delta=0.1, stopping="never"), kind()
    results = benchmark(BAIEnv(**options, delta=0.1), {"agent": agent}, 5)
    state = {}

    def pull(arm):
        assert not agent.wants_to_stop(state["obs"])
        assert agent.act(state["obs"]) == arm
        state["obs"], *_, info = env.step(arm)
        return -info["sample"] if env.problem.minimize else info["sample"]

    for run, seed in enumerate(results.seeds.tolist()):
        state["obs"] = env.reset(seed=seed)[0]
        agent.reset(env.problem, seed)
        answer = restated(pull, env.problem.n_arms, sigma, 0.1)
        assert agent.wants_to_stop(state["obs"])
        assert agent.recommend(state["obs"]) == answer == results["agent"].recommendation[run]
        assert state["obs"]["counts"].tolist() == results["agent"].counts[run].tolist()


@pytest.mark.parametrize("kind", [LilUCB, SuccessiveElimination])
def test_the_published_agents_refuse_rewards_without_a_scale(kind):
    with pytest.raises(ValueError, match="needs a known sigma or bounded rewards"):
        benchmark(BAIEnv([1.0, 2.0], family="poisson"), [kind()], 1)
