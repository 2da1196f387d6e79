"""Users give us the seed that also made their data. None of our streams may be one of theirs."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import stats

from bai_gym import identify, race


def usual_generators(seed):
    yield np.random.default_rng(seed)
    yield np.random.RandomState(seed)
    yield from np.random.default_rng(seed).spawn(3)
    for first in range(3):
        yield np.random.default_rng(seed + first + 1)
        yield from (np.random.default_rng([seed, first, second]) for second in range(3))
        yield from (np.random.default_rng([seed, 0, first, trial]) for trial in range(1, 4))


@pytest.mark.parametrize("seed", range(5))
def test_scores_drawn_from_the_seed_of_the_race_do_not_crown_the_worse_arm(seed):
    rng = np.random.default_rng(seed)
    worse, better = rng.random(1500) < 0.5, rng.random(1500) < 0.7
    arms = {"worse": worse.__getitem__, "better": better.__getitem__}
    assert race(arms, range(1500), bounds=(0, 1), seed=seed).best == "better"


@pytest.mark.parametrize("seed", [0, 42])
def test_the_orders_of_items_and_calls_follow_none_of_the_users_streams(seed):
    calls, count = [], 400
    arms = [lambda item, arm=arm: calls.append((item, arm)) or 0.5 for arm in range(2)]
    race(arms, range(count), bounds=(0, 1), seed=seed)
    items, first_called = np.array(calls[::2]).T
    for rng in usual_generators(seed):
        draws = rng.random(2 * count)
        assert abs(stats.spearmanr(np.arange(count), draws[items]).statistic) < 4.5 / count**0.5
        assert abs(np.mean(first_called == (draws[::2] > draws[1::2])) - 0.5) < 4.5 * 0.5 / count**0.5


@pytest.mark.parametrize("threads", [False, True])
def test_the_generators_of_identify_are_none_of_the_users(threads):
    drawn = []
    arms = [lambda rng: drawn.append(rng.random()) or drawn[-1]] * 3
    with ThreadPoolExecutor(2) as pool:
        identify(arms, family="gaussian", seed=0, max_samples=12, executor=pool if threads else None)
    assert len(set(drawn)) == 12
    assert not set(drawn) & {draw for rng in usual_generators(0) for draw in rng.random(12)}
