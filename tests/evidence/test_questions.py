"""The top k, the arms above a level and a budget: against plain statements, and the same on every path."""

import itertools
import warnings

import gymnasium as gym
import numpy as np
import pytest
from common import assert_same_runs, env_of
from gymnasium.utils.env_checker import check_env, data_equivalence
from reference import Sample

import agents
from bai_gym import BAIEnv, benchmark, load_results, play, trace
from bai_gym.support.warning_classes import TieWarning

FIVE = [0.3, 0.9, 0.1, 0.8, 0.4]
QUESTIONS = {
    "top": ({"top": 2}, agents.IDS),
    "above": ({"above": 0.6}, agents.LeastIndex),
    "baseline": ({"baseline": 1, "within": 0.3}, agents.AT2),
    "budget": ({"budget": 60}, agents.SuccessiveRejects),
}


def steps(env, count, seed=0):
    """Each step's rewards so far and info, under random pulls after two rounds."""
    rng, rewards = np.random.default_rng(seed), [[] for _ in range(env.problem.n_arms)]
    env.reset(seed=seed)
    for step in range(count):
        arm = step % len(rewards) if step < 2 * len(rewards) else int(rng.integers(len(rewards)))
        info = env.step(arm)[4]
        rewards[arm].append(info["sample"])
        if step >= 2 * len(rewards):
            yield rewards, info


@pytest.mark.parametrize("family", ["gaussian", "bernoulli", "gaussian-unknown"])
@pytest.mark.parametrize("goal", [{}, {"epsilon": 0.05, "minimize": True}], ids=["plain", "slack"])
def test_gllr_and_answer_match_plain_statements(family, goal):
    epsilon, sign = goal.get("epsilon", 0), -1 if goal else 1
    for rewards, info in steps(BAIEnv(FIVE, family=family, top=2, stopping="never", **goal), 40):
        sample = Sample(family, rewards, (), epsilon, bool(goal))
        order = np.argsort(-sign * sample.means, kind="stable")
        assert np.flatnonzero(info["recommendation"]).tolist() == sorted(order[:2])
        least = min(sample.pair(worse, leader=better)[0] for better, worse in itertools.product(order[:2], order[2:]))
        assert info["gllr"] == pytest.approx(least, rel=1e-6, abs=1e-12)
    for rewards, info in steps(BAIEnv(FIVE, family=family, above=0.6, stopping="never", **goal), 40):
        sample = Sample(family, rewards, (), epsilon, bool(goal))
        selected = sign * (sample.means - 0.6) > 0
        assert info["recommendation"].tolist() == selected.tolist()
        costs = [sample.cost(arm, 0.6 + sign * epsilon * (-1 if selected[arm] else 1)) for arm in range(5)]
        assert info["gllr"] == pytest.approx((sample.counts * costs).min(), abs=1e-12)


@pytest.mark.parametrize("question", QUESTIONS)
@pytest.mark.parametrize("more", [{}, {"epsilon": 0.05, "minimize": True, "shuffle": True}], ids=["plain", "slack"])
def test_step_the_vector_environment_and_the_loop_agree(question, more):
    keywords, agent = QUESTIONS[question]
    keywords = {"means": FIVE, "family": "bernoulli", "delta": 0.6, **keywords, **more}
    env = gym.make("BAI-v0", **keywords)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(env.unwrapped, skip_render_check=True)
    results = benchmark(env, {"agent": agent()}, 20)
    assert results["agent"].compiled
    stepped = benchmark(gym.Wrapper(env), {"agent": agent()}, 20)
    assert_same_runs(results, stepped)
    np.testing.assert_array_equal(results["agent"].regret, stepped["agent"].regret)
    ours, theirs = (gym.make_vec("BAI-v0", 9, mode, **keywords) for mode in ("vector_entry_point", "sync"))
    assert data_equivalence(ours.reset(seed=1)[0], theirs.reset(seed=1)[0], exact=True)
    ended = 0
    for step in range(700):
        (*own, info), (*others, expected) = (envs.step(np.full(9, step % 5)) for envs in (ours, theirs))
        assert data_equivalence(own, others, exact=True)
        for key in expected:
            np.testing.assert_array_equal(info[key], expected[key])
        ended += own[2].sum()
    assert ended > 3


def test_top_one_plays_the_best_arms_episodes():
    field = {"iat2": agents.IAT2(), "kl-lucb": agents.KLLUCB()}
    best, top = (benchmark(env_of("gaussian", top=top), field, 20) for top in (None, 1))
    for name in field:
        np.testing.assert_array_equal(top[name].counts, best[name].counts)
        np.testing.assert_array_equal(top[name].recommendation, np.eye(3, dtype=bool)[best[name].recommendation])
    assert play(env_of("gaussian", top=1), agents.IAT2(), 0).recommendation.tolist() == [False, True, False]


@pytest.mark.parametrize("question", [{"top": 2}, {"above": 0.35}])
def test_an_answer_is_right_exactly_if_it_is_within_epsilon(question):
    means = np.array([0.0, 0.3, 0.4, 0.7])
    env = BAIEnv(means, epsilon=0.15, stopping=lambda n, delta: 0.0, **question)
    runs = benchmark(env, [agents.Uniform()], 200)["Uniform"]
    for answer, correct in zip(runs.recommendation, runs.correct, strict=True):
        inside, outside = means[answer].min(initial=np.inf), means[~answer].max(initial=-np.inf)
        assert correct == (outside - inside <= 0.15 if "top" in question else inside >= 0.2 and outside <= 0.5)
    assert 0 < runs.correct.mean() < 1


class Stubborn(agents.Uniform):
    def __init__(self, named):
        self.named = named

    def recommend(self, obs):
        return self.named


def test_under_a_budget_an_agent_may_name_its_answer(tmp_path):
    env = BAIEnv([0, 10, 7], budget=9)
    results = benchmark(env, {"own": Stubborn(2), "leader": agents.Uniform()}, 4)
    results.save(tmp_path / "results")
    for found in results, load_results(tmp_path / "results"):
        assert (found["own"].regret.tolist(), found["leader"].regret.tolist()) == ([3] * 4, [0] * 4)
        assert (found["own"].samples.tolist(), found["own"].truncated.any()) == ([9] * 4, False)
        assert [row["error_rate"] for row in found.summary().values()] == [1, 0]
        assert str(found).index("leader") < str(found).index("own")
    assert play(BAIEnv([0, 10, 7]), Stubborn(2), 0).recommendation == 1
    assert play(BAIEnv([0, 10, 7], budget=9, top=2), Stubborn([True, True, False]), 0).regret == 7
    with pytest.raises(ValueError, match="the recommendation must be an arm"):
        play(env, Stubborn(3), 0)
    with pytest.raises(ValueError, match="3 booleans, 2 of them true"):
        play(BAIEnv([0, 10, 7], budget=9, top=2), Stubborn([True, True, True]), 0)


def test_a_budget_ends_an_episode_that_skips_an_arm():
    env = BAIEnv([0, 1, 2], budget=2)
    env.reset(seed=0)
    assert [env.step(1)[2:4] for _ in range(2)] == [(False, False), (True, False)]


def test_sets_are_saved_and_exported(tmp_path):
    env = BAIEnv({"a": 0, "b": 9, "c": 7}, top=2)
    results = benchmark(env, [agents.IDS()], 3, out=tmp_path / "sweep")
    assert_same_runs(results, benchmark(env, [agents.IDS()], 3, out=tmp_path / "sweep"))
    results.save(tmp_path / "results")
    assert_same_runs(results, load_results(tmp_path / "results"))
    assert results.to_frame().loc[0, ["recommendation", "recommended_arm"]].tolist() == ["1 2", "b; c"]
    assert "Top 2: b, c" in str(results)
    assert trace(env, agents.IDS(), [30]).counts.sum() == 30


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        *(({"top": top}, "top must be from 1 to 3") for top in (0, 4, -1)),
        ({"top": 1.5}, "whole number"),
        ({"top": 2, "above": 7}, "two questions"),
        ({"above": float("nan")}, "above must be finite"),
        ({"means": [0.2, 0.5], "family": "bernoulli", "above": 1}, "strictly between 0 and 1"),
        ({"budget": 0}, "budget must be at least 1"),
        ({"budget": 100, "stopping": "proven"}, "two stopping rules"),
        ({"budget": 100, "max_samples": 50}, "short of its budget"),
        ({"top": 2, "stopping": "kaufmann-koolen"}, "best arm alone"),
    ],
)
def test_bad_questions(keywords, message):
    with pytest.raises((ValueError, TypeError), match=message):
        BAIEnv(**keywords)


def test_a_tie_at_the_boundary_is_flagged():
    with pytest.warns(TieWarning, match="arms 1 and 2 tie for place 2"):
        BAIEnv([3, 2, 2, 0], top=2)
    with pytest.warns(TieWarning, match="arm 1 ties with the level"):
        BAIEnv([3, 2, 1], above=2, minimize=True)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        BAIEnv([3, 3, 2, 2], top=2)


@pytest.mark.parametrize(
    ("agent", "keywords", "message"),
    [
        (agents.AT2(), {"top": 2}, r"AT2 does not suit top; these agents do: .*IDS.*KLLUCB"),
        (agents.IDS(), {"above": 7.5}, r"does not suit above; .*LeastIndex"),
        (agents.APT(), {}, "does not suit finding the best arm; .*IAT2"),
        (agents.SuccessiveRejects(), {}, "with no budget"),
        (agents.SuccessiveRejects(), {"budget": 4}, "budget above the number of arms"),
        (agents.SequentialHalving(), {"budget": 7}, "budget of 8"),
        (agents.AT2(), {"budget": 3}, "at least 4"),
        (agents.IDS(thompson=True), {"top": 2}, "Thompson leader is for the best arm"),
    ],
)
def test_an_agent_that_does_not_suit_is_refused(agent, keywords, message):
    for run in lambda env: play(env, agent, 0), lambda env: benchmark(env, [agent], 1):
        with pytest.raises(ValueError, match=message):
            run(BAIEnv(**keywords))
