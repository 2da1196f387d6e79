"""``act`` refuses an observation that no rewards could give, and goes on as if it had not seen it."""

import numpy as np
import pytest
from common import env_of

from agents import AT2
from bai_gym import BAIEnv
from bai_gym.wrappers import Features


def with_entry(value):
    def change(array):
        array = array.copy()
        array.flat[-1] = value
        return array

    return change


@pytest.mark.parametrize(
    ("family", "key", "change"),
    [
        *(("gaussian", "counts", with_entry(value)) for value in (-1, np.nan, np.inf)),
        *(("gaussian", "means", with_entry(value)) for value in (np.nan, -np.inf)),
        ("bernoulli", "means", with_entry(1.5)),
        ("bounded", "means", with_entry(-0.1)),
        *(("gaussian-unknown", "variances", with_entry(value)) for value in (-1, np.nan, np.inf)),
        *(("bounded", "histogram", with_entry(value)) for value in (-1, np.nan, 1000)),
        ("bounded", "histogram", np.transpose),
        ("bounded", "histogram", np.zeros_like),
    ],
)
def test_an_impossible_observation_is_refused(family, key, change):
    env, agent, twin = env_of(family, stopping="never"), AT2(), AT2()
    obs, _ = env.reset(seed=0)
    agent.reset(env.problem), twin.reset(env.problem)
    for step in range(30):
        if step % 10 == 9:
            with pytest.raises(ValueError, match=key):
                agent.act(obs | {key: change(obs[key])})
        arm = agent.act(obs)
        assert arm == twin.act(obs)
        obs = env.step(arm)[0]


def test_a_square_histogram_that_is_transposed_is_refused():
    env, agent = BAIEnv(np.linspace(0.1, 0.9, 121), family="bounded"), AT2()
    env.reset(seed=0), agent.reset(env.problem)
    obs = [env.step(arm)[0] for arm in range(121)][-1]
    assert 0 <= agent.act({key: array.astype(np.float32) for key, array in obs.items()}) < 121
    with pytest.raises(ValueError, match="a row for each arm"):
        agent.act(obs | {"histogram": obs["histogram"].T})


def test_features_rebuild_the_environments_threshold_from_an_observation():
    env = Features(env_of("bernoulli", stopping="product-mixture", delta=1e-9))
    env.reset(seed=0)
    features, *_, info = [env.step(step % 4) for step in range(200)][-1]
    assert 0 < features[20] == pytest.approx(info["gllr"] / info["threshold"], rel=1e-5)
