import copy

import gymnasium as gym
import numpy as np
import pytest
from common import INSTANCES
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import AutoresetMode

from bai_gym.wrappers import Features, VectorFeatures

PRIOR = {"prior": {"n_arms": 3, "low": 0, "high": 3, "min_gap": 0.5}, "reward": "progress"}


def pair(mode, **options):
    options = {"num_envs": 11, "delta": 0.3, "max_samples": 30} | options
    sync = gym.make_vec("BAI-v0", vectorization_mode="sync", vector_kwargs={"autoreset_mode": mode}, **options)
    return gym.make_vec("BAI-v0", autoreset_mode=mode, **options), sync


def assert_same(ours, theirs):
    if theirs is None:
        assert ours is None
    elif isinstance(theirs, dict):
        assert set(theirs) == set(ours)
        for key in theirs:
            assert_same(ours[key], theirs[key])
    elif isinstance(theirs, tuple) or np.asarray(theirs).dtype.kind == "O":
        for left, right in zip(ours, theirs, strict=True):
            assert_same(left, right)
    else:
        np.testing.assert_array_equal(ours, theirs)


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize(
    "options",
    [
        PRIOR,
        *(PRIOR | {"max_episode_steps": limit} for limit in (4, 12, 30, 31)),
        PRIOR | {"num_envs": 1, "max_samples": 12},
        {"shuffle": True, "reward": "sample"},
        *({"family": name, **INSTANCES[name]} for name in ("bernoulli", "bounded")),
    ],
    ids=["prior", "limit-4", "limit-12", "limit-30", "limit-31", "one", "shuffle", "bernoulli", "bounded"],
)
def test_episodes_are_those_of_the_single_environment(mode, options):
    ours, theirs = pair(mode, **options)
    assert type(ours).__name__ == "BAIVectorEnv"
    assert (ours.observation_space, ours.action_space) == (theirs.observation_space, theirs.action_space)
    assert_same(ours.true_means, None if "prior" in options else theirs.get_attr("true_means"))
    assert_same(ours.reset(seed=4), theirs.reset(seed=4))
    ours.action_space.seed(0)
    endings = np.zeros(2)
    for _ in range(100):
        actions = ours.action_space.sample()
        step = ours.step(actions)
        assert_same(step, theirs.step(actions))
        assert_same(ours.true_means, theirs.get_attr("true_means"))
        endings += step[2].sum(), step[3].sum()
        if mode == AutoresetMode.DISABLED and (ended := step[2] | step[3]).any():
            with pytest.raises(ValueError, match="autoreset disabled"):
                ours.step(actions)
            assert_same(ours.reset(options={"reset_mask": ended}), theirs.reset(options={"reset_mask": ended}))
    assert endings[0] > 0
    assert endings.sum() >= 3 * ours.num_envs


def test_refused_actions_change_nothing_and_a_copy_goes_on():
    envs = gym.make_vec("BAI-v0", num_envs=3)
    with pytest.raises(ValueError, match="before reset"):
        envs.step([0, 0, 0])
    envs.reset(seed=[5, 6, 7], options={"means": [100, 0, 1, 2]})
    assert envs.step([0, 0, 0])[4]["sample"].min() > 90
    twin = copy.deepcopy(envs)
    for actions in [0, 1, 4], [0, -1, 0], [0.0, 1.5, 1], [0, 1]:
        with pytest.raises((ValueError, TypeError), match="actions must be"):
            envs.step(actions)
    assert data_equivalence(envs.step([1, 2, 3]), twin.step([1, 2, 3]), exact=True)


def test_statistics_wrapper_time_limit_and_rendering():
    envs = gym.make_vec("BAI-v0", num_envs=2, max_episode_steps=2, render_mode="ansi")
    envs = gym.wrappers.vector.RecordEpisodeStatistics(envs)
    envs.reset(seed=0)
    envs.step([0, 1])
    assert envs.step([0, 1])[4]["episode"]["r"].tolist() == [-2, -2]
    assert [frame.startswith("N = 2,") for frame in envs.render()] == [True, True]


def test_callables_need_the_sync_mode():
    with pytest.raises(ValueError, match='vectorization_mode="sync"'):
        gym.make_vec("BAI-v0", num_envs=2, arms=[lambda: 0, lambda: 1])


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize("ranked", [False, True])
@pytest.mark.parametrize(
    "options",
    [PRIOR | {"minimize": True}, *({"family": name, **INSTANCES[name]} for name in ("bernoulli", "bounded"))],
    ids=["prior", "bernoulli", "bounded"],
)
def test_vector_features_are_features(mode, ranked, options):
    options = options | {"num_envs": 9, "delta": 0.3, "max_samples": 20}
    ours = VectorFeatures(gym.make_vec("BAI-v0", autoreset_mode=mode, **options), ranked)
    each = {"vector_kwargs": {"autoreset_mode": mode}, "wrappers": [lambda env: Features(env, ranked)]}
    theirs = gym.make_vec("BAI-v0", vectorization_mode="sync", **each, **options)
    assert ours.observation_space == theirs.observation_space
    assert_same(ours.reset(seed=4), theirs.reset(seed=4))
    ours.action_space.seed(0)
    for _ in range(50):
        actions = ours.action_space.sample()
        assert_same(step := ours.step(actions), theirs.step(actions))
        if mode == AutoresetMode.DISABLED and (ended := step[2] | step[3]).any():
            assert_same(ours.reset(options={"reset_mask": ended}), theirs.reset(options={"reset_mask": ended}))


def test_vector_features_refuse_bad_actions_and_other_environments():
    envs = VectorFeatures(gym.make_vec("BAI-v0", num_envs=2), ranked=True)
    with pytest.raises(ValueError, match="before reset"):
        envs.step([0, 0])
    envs.reset(seed=0)
    twin = copy.deepcopy(envs)
    for actions in [0, 4], [-1, 0], [0.5, 1], [0]:
        with pytest.raises((ValueError, TypeError), match="actions must be"):
            envs.step(actions)
    assert_same(envs.step([1, 2]), twin.step([1, 2]))
    with pytest.raises(TypeError, match="wrap each in Features"):
        VectorFeatures(gym.make("BAI-v0"))


@pytest.mark.parametrize("vector", [False, True])
def test_a_generator_that_is_set_seeds_the_episodes(vector):
    def samples(seed, *earlier):
        env = gym.make_vec("BAI-v0", num_envs=2) if vector else gym.wrappers.TimeLimit(gym.make("BAI-v0"), 9)
        for old in earlier:
            env.reset(seed=old)
        env.np_random = np.random.default_rng(seed)
        return np.ravel([env.reset() and env.step([0, 0] if vector else 0)[4]["sample"] for _ in range(2)]).tolist()

    assert samples(1) == samples(1) == samples(1, 5) != samples(2)
    assert len(set(samples(1))) == len(samples(1))
