"""Past 256 arms the ranking is kept in a tournament, eight arms at a time."""

import numpy as np
import pytest

from bai_gym import BAIEnv

ARMS = 301  # the last run of eight overlaps the one before it


@pytest.mark.parametrize("goal", [{}, {"epsilon": 0.05, "minimize": True}], ids=["plain", "slack"])
def test_leader_and_gllr_match_numpy(goal):
    rng, sign = np.random.default_rng(0), -1 if goal else 1
    means, sigma = rng.normal(size=ARMS), rng.uniform(0.5, 2, ARMS)
    means[-1] = 4 * sign
    env, leaders = BAIEnv(means, sigma=sigma, stopping="never", **goal), set()
    env.reset(seed=0)
    for arm in range(ARMS):
        obs, *_, info = env.step(arm)
    for step in range(600):
        scores, slack = sign * obs["means"], sigma**2 / obs["counts"]
        leader = scores.argmax()
        indexes = (scores[leader] - scores + goal.get("epsilon", 0)) ** 2 / (2 * (slack + slack[leader]))
        indexes[leader] = np.inf
        assert (info["recommendation"], info["gllr"]) == (leader, pytest.approx(indexes.min(), rel=1e-12))
        leaders.add(leader)
        obs, *_, info = env.step([leader, indexes.argmin(), rng.integers(ARMS)][step % 3])
    assert len(leaders) > 1 and ARMS - 1 in leaders
