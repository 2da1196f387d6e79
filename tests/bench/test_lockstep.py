"""An agent that chooses for many episodes at once plays the episodes of ``play``."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from common import assert_same_runs, env_of

from agents import Policy
from bai_gym import BAIEnv, benchmark
from bai_gym.support.warning_classes import StallWarning
from bai_gym.wrappers import Features


class Least:
    def reset(self, problem, seed=None):
        self.widest = 0

    def act(self, obs):
        return self.scores(obs).argmin()

    def scores(self, obs):
        return obs["counts"] - obs["means"].clip(0, 0.5) if isinstance(obs, dict) else obs[..., :3]


class LeastOfMany(Least):
    def act_many(self, obs):
        self.widest = max(self.widest, len(arms := self.scores(obs).argmin(axis=1)))
        return arms


@pytest.mark.parametrize(
    "make",
    [
        lambda: env_of("gaussian", max_samples=60),
        lambda: env_of("bounded", max_samples=60, shuffle=True),
        lambda: env_of("gaussian", top=1),
        lambda: Features(env_of("gaussian", minimize=True, max_samples=60), ranked=True),
    ],
)
def test_the_episodes_are_those_of_one_at_a_time(make, monkeypatch, tmp_path):
    monkeypatch.setattr("bai_gym.bench.play._MOST_EPISODES", 11)
    expected, agents = benchmark(make(), {"a": Least()}, 30), {"a": LeastOfMany()}
    assert_same_runs(benchmark(make(), agents, 30, out=tmp_path), expected)
    assert agents["a"].widest == 11
    for chunk in sorted(tmp_path.glob("chunk-*"))[::2]:
        chunk.unlink()
    with ThreadPoolExecutor(1) as pool:
        assert_same_runs(benchmark(make(), agents, 30, executor=pool, out=tmp_path), expected)


def test_a_subclass_that_replaces_act_is_asked_through_it():
    class First(LeastOfMany):
        def act(self, obs):
            return 0

    assert benchmark(BAIEnv(max_samples=9), [First()], 3)["First"].counts.tolist() == [[9, 0, 0, 0]] * 3


def test_a_stall_and_a_wrong_action_are_reported(monkeypatch):
    monkeypatch.setattr("bai_gym.bench.play._STALL_INTERVAL", 50)
    agent = LeastOfMany()
    agent.act_many = lambda obs: np.zeros(len(obs["counts"]), int)
    with pytest.warns(StallWarning, match="LeastOfMany"):
        benchmark(BAIEnv(max_samples=60), [agent], 3)
    agent.act_many = lambda obs: 0
    with pytest.raises(TypeError, match="actions must be"):
        benchmark(BAIEnv(), [agent], 3)


@pytest.mark.parametrize(("algorithm", "flat"), [("PPO", True), ("PPO", False), ("DQN", True)])
def test_a_stable_baselines3_model(algorithm, flat):
    sb3 = pytest.importorskip("stable_baselines3", reason="needs the extra rl")
    env = env_of("gaussian", max_samples=40)
    kind, seen = ("MlpPolicy", Features(env, ranked=True)) if flat else ("MultiInputPolicy", env)
    model = getattr(sb3, algorithm)(kind, seen, seed=1, **{"buffer_size": 9} if algorithm == "DQN" else {})
    one_at_a_time = Policy(lambda obs: model.predict(obs, deterministic=True)[0], features=flat, ranked=flat)
    assert Policy(model).act_many is not None and one_at_a_time.act_many is None
    assert_same_runs(benchmark(env, [Policy(model)], 12), benchmark(env, [one_at_a_time], 12))
    with pytest.raises(ValueError, match="shape"):
        benchmark(BAIEnv(), [Policy(model)], 2)


def test_the_trained_network_serves_any_number_of_arms():
    pytest.importorskip("stable_baselines3", reason="needs the extra rl")
    import train_ppo

    class OneAtATime(Policy):
        act_many = None

    model = train_ppo.train(1, 9, seed=0)
    for n_arms in 2, 5, 9:
        env = BAIEnv(**train_ppo.task(n_arms), max_samples=40)
        assert_same_runs(benchmark(env, {"a": Policy(model)}, 5), benchmark(env, {"a": OneAtATime(model)}, 5))
