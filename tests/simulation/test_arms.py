"""What may stand for an arm: shifted and newer scipy distributions, and masked arrays."""

import numpy as np
import pytest
from scipy import stats

from bai_gym import BAIEnv


def drawn(arm, size=3000):
    env = BAIEnv(arms=[arm, [-99]], stopping="never")
    env.reset(seed=0)
    return env, np.array([env.step(0)[4]["sample"] for _ in range(size)])


@pytest.mark.parametrize(
    "law",
    [
        stats.binom(10, 0.5, loc=0.1),
        stats.binom(10, 0.5, 1 / 3),
        stats.poisson(mu=4, loc=-2.7),
        stats.geom(0.2, loc=1e6 + 0.1),
        stats.bernoulli(0.3, loc=0.7),
        stats.rv_discrete(values=([0, 1.5], [0.25, 0.75]))(loc=0.1),
    ],
)
def test_a_shifted_discrete_distribution_keeps_its_mean(law):
    env, rewards = drawn(law)
    values, weights = env._arms.distribution(0)
    assert weights @ values == pytest.approx(law.mean(), abs=1e-8)
    assert rewards.min() == pytest.approx(law.support()[0], abs=1e-8)
    assert abs(rewards.mean() - law.mean()) < 4 * law.std() / len(rewards) ** 0.5


def test_a_mean_that_the_probabilities_contradict_is_refused():
    class Coin(stats.rv_discrete):
        def _pmf(self, k):
            return np.full(np.shape(k), 0.5)

        def _stats(self):
            return 0.9, 0.25, None, None

    with pytest.raises(ValueError, match=r"gives its mean as 0\.9, but its probabilities average 0\.5"):
        BAIEnv(arms=[Coin(a=0, b=1), [0]])


@pytest.mark.skipif(not hasattr(stats, "Binomial"), reason="needs scipy 1.16")
def test_scipys_random_variables_are_arms():
    for new, frozen in [
        (stats.Normal(mu=1, sigma=2), stats.norm(1, 2)),
        (stats.Uniform(a=1, b=3), stats.uniform(1, 2)),
        (stats.Binomial(n=10, p=0.3), stats.binom(10, 0.3)),
        (2 * stats.make_distribution(stats.gamma)(a=2) + 1, stats.gamma(2, 1, 2)),
        (stats.truncate(stats.Normal(), 0, 1), stats.truncnorm(0, 1)),
    ]:
        env, rewards = drawn(new, 200)
        assert env.true_means[0] == pytest.approx(frozen.mean())
        np.testing.assert_allclose(rewards, drawn(frozen, 200)[1], rtol=1e-6)
    mixture = stats.Mixture([stats.Normal(), stats.Normal(mu=3)], weights=[0.7, 0.3])
    assert stats.kstest(drawn(mixture)[1], mixture.cdf).pvalue > 1e-3
    for wrong in stats.Normal(mu=[0, 1]), stats.Normal:
        with pytest.raises(TypeError, match="one frozen distribution"):
            BAIEnv(arms=[wrong, [0]])


def test_masked_rewards_are_left_out_and_masked_settings_refused():
    rows = np.ma.masked_invalid([[1, np.nan, 3], [5, 7, 1000]])
    rows[1, 2] = np.ma.masked
    for arms in rows, list(rows), [list(row) for row in rows]:
        assert BAIEnv(arms=arms).true_means.tolist() == [2, 6]
    with pytest.raises(ValueError, match="has no rewards"):
        BAIEnv(arms=[np.ma.masked_all(3), [1]])
    for options in {"means": rows[1]}, {"means": [1, 2, 3], "sigma": rows[1]}:
        with pytest.raises(ValueError, match="has masked entries"):
            BAIEnv(**options)
    with pytest.raises(TypeError, match="one number as its reward"):
        drawn(lambda: np.ma.masked)


@pytest.mark.parametrize("arm", [[1e31], lambda: -1e31, stats.uniform(0, 1e31)])
def test_a_huge_reward_is_refused_with_the_limit(arm):
    with pytest.raises(ValueError, match=r"1e\+30"):
        drawn(arm)
