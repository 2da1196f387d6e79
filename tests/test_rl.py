"""Features, policies, rendering and the wrappers that RL users reach for."""

import gymnasium as gym
import numpy as np
import pytest
from common import INSTANCES, assert_same_runs, env_of
from gymnasium.utils.env_checker import check_env
from reference import Sample

from agents import AT2, Policy, Uniform
from bai_gym import BAIEnv, benchmark, play
from bai_gym.wrappers import Features


@pytest.mark.parametrize("family", ["gaussian", "bernoulli", "bounded"])
@pytest.mark.parametrize("ranked", [False, True])
@pytest.mark.filterwarnings("ignore:.*different from the unwrapped")
def test_features_are_bounded_and_pass_the_checker(family, ranked):
    env = Features(gym.make("BAI-v0", family=family, **INSTANCES[family], stopping="never", max_samples=300), ranked)
    check_env(env, skip_render_check=True)
    env.action_space.seed(0)
    seen = [env.reset(seed=0)[0], *(env.step(env.action_space.sample())[0] for _ in range(300))]
    assert all(features in env.observation_space for features in seen)


def test_features_hold_what_the_docs_say():
    env, rewards = Features(BAIEnv([0, 1, 0.5], sigma=2, delta=0.01)), [[], [], []]
    env.reset(seed=0)
    for arm in [0, 1, 2] * 10 + [1] * 5:
        features, _, _, _, info = env.step(arm)
        rewards[arm].append(info["sample"])
    sample = Sample("gaussian", rewards, (2, 2, 2))
    indexes, gaps, leads = sample.indexes(), (sample.means.max() - sample.means) / 2, np.arange(3) == sample.leader
    expected = [
        *sample.counts / 35,
        *(1 + sample.counts) ** -0.5,
        *gaps / (1 + gaps),
        *np.where(leads, 0, np.minimum(1, indexes / info["threshold"])),
        *1 / (1 + indexes - indexes.min()),
        indexes.min() / info["threshold"],
        1 - 1 / (2 + sample.anchor()),
        1 - 1 / (1 + (35 / 300) ** 0.5),
        *leads,
    ]
    np.testing.assert_allclose(features, expected, rtol=1e-5)


def test_ranked_actions_are_places():
    env = Features(BAIEnv([20, 0, 10], minimize=True, stopping="never"), ranked=True)
    env.reset(seed=0)
    for place in 0, 0, 0, 0, 0, 1:
        features = env.step(place)[0]
    assert env.unwrapped._episode.stats.counts.tolist() == [1, 3, 2]
    assert features[:3] == pytest.approx([3 / 6, 2 / 6, 1 / 6])
    with pytest.raises(ValueError, match="action"):
        env.step(-1)


class Model:
    """Stands in for a trained model: it pulls the arm with the smallest share."""

    def __init__(self, env):
        self.observation_space, self.arms = env.observation_space, env.action_space.n

    def predict(self, obs, deterministic):
        return np.array(obs[: self.arms].argmin()), None


@pytest.mark.parametrize("ranked", [False, True])
def test_a_model_plays_alike_on_the_plain_and_the_wrapped_environment(ranked):
    env = env_of("gaussian")
    agents = {"model": Policy(Model(Features(env, ranked)))}
    results = benchmark(env, agents, 5)
    assert_same_runs(results, benchmark(Features(env, ranked), agents, 5))
    assert np.ptp(results["model"].counts, axis=1).max() <= 1
    with pytest.raises(ValueError, match="not Features of 4 arms"):
        play(BAIEnv(), agents["model"], 0)


def test_a_function_is_a_policy():
    agents = {
        "raw": Policy(lambda obs: obs["counts"].argmin()),
        "features": Policy(lambda features: features[:3].argmin(), features=True),
        "uniform": Uniform(),
    }
    results = benchmark(env_of("gaussian"), agents, 5)
    assert (
        results["raw"].samples.tolist() == results["features"].samples.tolist() == results["uniform"].samples.tolist()
    )


def test_gymnasium_wrappers():
    env = gym.wrappers.FlattenObservation(gym.make("BAI-v0", family="bounded", means=[0.5, 0.6]))
    env = gym.wrappers.RecordEpisodeStatistics(gym.wrappers.TimeLimit(env, 3))
    env.reset(seed=0)
    obs, _, terminated, truncated, info = [env.step(0) for _ in range(3)][-1]
    assert (obs.shape, terminated, truncated, info["episode"]["r"]) == ((2 + 2 + 2 * 121,), False, True, -3)


def test_record_video(tmp_path):
    env = gym.make("BAI-v0", means={"$a$": 3, "_b": 0}, render_mode="rgb_array")
    with gym.wrappers.RecordVideo(env, str(tmp_path / "videos"), episode_trigger=lambda _: True) as recorder:
        play(recorder, AT2(), 0)
    assert (tmp_path / "videos" / "rl-video-episode-0.mp4").stat().st_size > 5000


def test_render_modes():
    frames = {}
    for mode in "ansi", "rgb_array", "human":
        with BAIEnv({"red\x1b[31m": 3, "日本$\\x$": 0}, render_mode=mode) as env:
            env.reset(seed=0)
            first = env.render()
            for arm in 0, 1:
                env.step(arm)
            frames[mode] = first, env.render()
    assert frames["human"] == (None, None)
    assert all(text in frames["ansi"][1] for text in ("N = 2,", "leader", r"red\x1b[31m", "日本"))
    assert (frames["rgb_array"][1].shape, frames["rgb_array"][1].dtype) == ((480, 960, 3), np.uint8)
    assert (frames["rgb_array"][0] != frames["rgb_array"][1]).any()


def test_stable_baselines3_checks_and_trains_in_subprocesses():
    sb3 = pytest.importorskip("stable_baselines3", reason="needs the extra rl")
    from stable_baselines3.common import env_checker, env_util, vec_env

    env_checker.check_env(gym.make("BAI-v0"))
    env_checker.check_env(Features(gym.make("BAI-v0"), ranked=True))
    envs = env_util.make_vec_env("bai_gym:BAI-v0", 2, vec_env_cls=vec_env.SubprocVecEnv)
    model = sb3.PPO("MultiInputPolicy", envs, n_steps=64, seed=0).learn(256)
    envs.close()
    assert play(BAIEnv(max_samples=50), Policy(model), 0).samples <= 50
