import copy
import pickle
import warnings

import gymnasium as gym
import numpy as np
import pytest
from common import INSTANCES, env_of
from gymnasium.utils.env_checker import check_env, data_equivalence
from scipy import stats

from agents import AT2, IAT2, BetaTopTwo, Uniform
from bai_gym import BAIEnv, benchmark, play
from bai_gym.support.warning_classes import TieWarning


def steps_of(env, agent, obs):
    steps = []
    while not (steps and (steps[-1][2] or steps[-1][3])):
        steps.append(env.step(agent.act(obs)))
        obs = steps[-1][0]
    return steps


def episode(env, agent=None, seed=0):
    agent = agent or AT2()
    agent.reset(env.unwrapped.problem, seed=seed)
    return steps_of(env, agent, env.reset(seed=seed)[0])


@pytest.mark.parametrize("family", INSTANCES)
def test_gymnasium_checker_has_no_warning(family):
    env = gym.make("BAI-v0", family=family, **INSTANCES[family])
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(env.unwrapped)
    assert all(step[0] in env.observation_space for step in episode(env))
    assert '"BAI-v0"' in env.spec.to_json()


@pytest.mark.parametrize("family", INSTANCES)
@pytest.mark.parametrize(
    "clone", [copy.deepcopy, lambda thing: pickle.loads(pickle.dumps(thing))], ids=["copy", "pickle"]
)
def test_a_copy_goes_on_identically(family, clone):
    env, agent = env_of(family, delta=1e-4), BetaTopTwo()
    obs, _ = env.reset(seed=3)
    agent.reset(env.problem, seed=3)
    for _ in range(8):
        obs = env.step(agent.act(obs))[0]
    twin, twin_agent = clone((env, agent))
    assert data_equivalence(steps_of(env, agent, obs), steps_of(twin, twin_agent, obs), exact=True)
    assert data_equivalence(env.reset() + env.step(0), twin.reset() + twin.step(0), exact=True)


@pytest.mark.parametrize("stopping", ["heuristic", "proven", "kaufmann-koolen", lambda n, delta: 3 + n / 100])
def test_an_episode_ends_exactly_when_the_gllr_passes_the_threshold(stopping):
    steps = episode(env_of("gaussian", stopping=stopping))
    assert [info["gllr"] > info["threshold"] for *_, info in steps] == [False] * (len(steps) - 1) + [True]
    assert [step[2] for step in steps] == [False] * (len(steps) - 1) + [True]
    assert [info["gllr"] for *_, info in steps[:2]] == [0, 0]
    assert steps[-1][4]["is_success"] is True
    assert "is_success" not in steps[-2][4]
    assert sum(step[1] for step in steps) == -steps[-1][0]["counts"].sum()
    if stopping == "heuristic" or callable(stopping):
        formula = stopping if callable(stopping) else lambda n, delta: np.log((1 + np.log(n)) / delta)
        np.testing.assert_allclose([step[4]["threshold"] for step in steps], formula(np.arange(len(steps)) + 1, 0.05))


def test_truncation_is_no_verdict():
    result = play(BAIEnv(stopping="never", max_samples=50), AT2(), 0)
    assert (result.samples, result.truncated, result.correct) == (50, True, False)


def test_minimize_keeps_the_users_sign():
    obs, _, _, _, info = episode(BAIEnv([5, 3, 9], minimize=True))[-1]
    assert (info["recommendation"], info["is_success"]) == (1, True)
    assert (obs["means"] > 0).all()


def test_callable_arms_leave_the_truth_unknown():
    env = BAIEnv(arms={"a": lambda rng: rng.normal(), "b": lambda mean=4.0: mean})
    result = play(env, AT2(), 0)
    assert (result.recommendation, result.correct, env.problem.names) == (1, None, ("a", "b"))


def test_the_problem_hides_an_unknown_sigma():
    assert env_of("gaussian-unknown").problem.sigma is None


@pytest.mark.parametrize("family", ["gaussian", "gaussian-unknown"])
@pytest.mark.parametrize("stopping", ["heuristic", "proven"])
@pytest.mark.parametrize(("offset", "scale"), [(1e9, 1), (0, 1e-9), (0, 1e9)])
def test_results_do_not_depend_on_the_scale(family, stopping, offset, scale):
    def counts(offset, scale):
        env = BAIEnv(offset + scale * np.array([1, 0.5, 0, 0.25]), sigma=scale, family=family, stopping=stopping)
        return benchmark(env, [IAT2()], 40)["IAT2"].counts

    np.testing.assert_array_equal(counts(offset, scale), counts(0, 1))


@pytest.mark.parametrize("family", INSTANCES)
@pytest.mark.parametrize("stopping", ["heuristic", "proven"])
def test_epsilon_ends_an_exact_tie(family, stopping):
    env = BAIEnv([0.5, 0.5, 0.2], family=family, epsilon=0.15, delta=0.1, stopping=stopping, max_samples=100_000)
    runs = benchmark(env, [IAT2()], 20)["IAT2"]
    assert runs.correct.all()
    assert set(runs.recommendation) == {0, 1}


def test_a_tie_is_flagged_at_once():
    with pytest.warns(TieWarning, match="arms 'x' and 'z' tie for the best mean"):
        BAIEnv({"x": 1, "y": 0, "z": 1})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"means": [1]}, "means must give at least two arms"),
        ({"means": np.arange(100_001)}, "at most 100,000"),
        ({"means": [1, np.nan]}, r"means\[1\] must be finite"),
        ({"means": [1, np.inf]}, r"means\[1\] must be finite"),
        ({"means": ["1", "2"]}, "means must be a flat list of numbers"),
        ({"means": 3}, "means must be a list"),
        ({"means": [0.5, 1.2], "family": "bernoulli"}, "means has 1.2"),
        ({"means": [-1, 2], "family": "poisson"}, "means has -1"),
        ({"means": [0, 2], "family": "exponential"}, "means are positive"),
        ({"means": [1e9, 0], "sigma": 1e-9}, "sigma is too small"),
        ({"family": "cauchy"}, "family must be one of"),
        *(({"delta": delta}, "delta must") for delta in (0, 1, np.nan, "0.1")),
        *(({"sigma": sigma}, "sigma") for sigma in (0, -1, np.nan, [1, 2])),
        ({"sigma": 2, "family": "poisson"}, "sigma applies"),
        ({"bounds": (0, 5)}, "bounds applies"),
        ({"bounds": (5, 5), "family": "bounded"}, "bounds must be"),
        ({"epsilon": -1}, "epsilon must not be negative"),
        ({"means": [0, 1], "family": "bernoulli", "epsilon": 1}, "whole range"),
        ({"max_samples": 0}, "max_samples"),
        ({"stopping": "soon"}, "stopping must be one of"),
        ({"stopping": "kaufmann-koolen", "family": "gaussian-unknown"}, "does not cover"),
        ({"reward": "regret"}, "reward must be one of"),
        ({"minimize": "no"}, "minimize must be True or False"),
        ({"means": [1, 2], "arms": [[1], [2]]}, "only one of"),
        ({"arms": [1, 2]}, "use means="),
        ({"arms": {"a": [], "b": [1]}}, r"arms\['a'\] has no rewards"),
        ({"arms": [[0, np.nan], [1]]}, "finite"),
        ({"arms": [[0, 0.5], [1]], "family": "bernoulli"}, "reward 0.5, but bernoulli"),
        ({"arms": [stats.norm(), stats.norm(1)], "family": "bounded"}, "within bounds"),
        ({"arms": [stats.cauchy(), stats.norm()]}, "no finite mean"),
        ({"arms": [stats.beta, stats.norm()]}, "frozen"),
        ({"arms": [lambda a, b: 0, [1]]}, "no argument, or one"),
        ({"prior": {"n_arms": 3}}, "prior must be a dict"),
        ({"prior": {"n_arms": 3, "low": 0, "high": 1, "min_gap": 1}}, "min_gap"),
        ({"shuffle": True, "sigma": [1, 2, 3, 4]}, "shuffle needs one sigma"),
        ({"render_mode": "3d"}, "render_mode"),
    ],
)
def test_bad_arguments_name_the_cause(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        BAIEnv(**options)


@pytest.mark.parametrize("action", [-1, 4, 1.5, 1.0, "0", None, True, np.array([0, 1]), 2**80])
def test_a_refused_action_changes_nothing(action):
    env, twin = BAIEnv(), BAIEnv()
    env.reset(seed=0)
    twin.reset(seed=0)
    with pytest.raises((ValueError, TypeError), match="action must be"):
        env.step(action)
    assert data_equivalence(env.step(np.int32(3)), twin.step(np.array(3)), exact=True)


@pytest.mark.parametrize(
    ("family", "reward"),
    [
        ("bernoulli", 0.5),
        ("poisson", -1),
        ("poisson", 1.5),
        ("exponential", 0),
        ("bounded", 2),
        ("gaussian", np.nan),
        ("gaussian", "1"),
    ],
)
def test_a_refused_reward_changes_nothing(family, reward):
    env = BAIEnv(arms={"bad": lambda: reward, "good": lambda: 1}, family=family)
    env.reset(seed=0)
    with pytest.raises((ValueError, TypeError), match=r"arms\['bad'\]"):
        env.step(0)
    assert env.step(1)[0]["counts"].tolist() == [0, 1]


def test_steps_out_of_order_are_refused():
    env = gym.make("bai_gym:BAI-v0")
    with pytest.raises(ValueError, match="before reset"):
        env.step(0)
    episode(env)
    with pytest.raises(ValueError, match="after the episode ended"):
        env.step(0)


def test_reset_options_set_the_means_of_one_episode():
    env = BAIEnv([1, 2, 3])
    env.reset(seed=0, options={"means": [300, 2, 1]})
    assert env.step(0)[4]["sample"] > 200
    env.reset()
    assert env.true_means.tolist() == [1, 2, 3]
    for options in {"means": [1, 2]}, {"mean": [1, 2, 3]}:
        with pytest.raises(ValueError, match="options"):
            env.reset(options=options)


@pytest.mark.parametrize("stopping", ["heuristic", "proven", lambda n, delta: 5.0])
def test_progress_reward_shifts_every_return_by_one_constant(stopping):
    env = env_of("gaussian", reward="progress", stopping=stopping)
    for seed, agent in enumerate([AT2(), Uniform(), BetaTopTwo(0.2)]):
        rewards = [step[1] for step in episode(env, agent, seed)]
        assert sum(rewards) == pytest.approx(100 - len(rewards))
        assert np.std(rewards) > 0.1


def test_sample_reward_is_the_sample():
    assert all(reward == info["sample"] for _, reward, _, _, info in episode(BAIEnv(reward="sample")))
