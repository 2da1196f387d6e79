"""Rewards follow their distributions, and the seed contract."""

import numpy as np
import pytest
from scipy import stats

from bai_gym import BAIEnv
from bai_gym.kernels import streams
from bai_gym.kernels.jit import call
from bai_gym.simulation.sampling import draw


def _draw_many(truth, arms, arm, out):
    for position in range(len(out)):
        out[position] = draw(truth, arms[arm], position)


def _gammas(shape, out):
    for position in range(len(out)):
        out[position] = streams.gamma(streams.word(np.uint64(5), position), shape)


def rewards(size=400_000, arm=0, seed=1, **options):
    env = BAIEnv(**options, stopping="never")
    env.reset(seed=seed)
    out = np.zeros(size)
    call(_draw_many, env._settings.truth, env._episode.arms, arm, out)
    return out


def test_gaussian_rewards_are_normal_into_the_tails():
    z = (rewards(4_000_000, means=[3, 0], sigma=2) - 3) / 2
    edges = np.array([-np.inf, *np.linspace(-4.4, 4.4, 89), np.inf])
    assert stats.chisquare(np.histogram(z, edges)[0], np.diff(stats.norm.cdf(edges)) * len(z)).pvalue > 1e-3


@pytest.mark.parametrize(
    "law", [stats.beta(2, 6), stats.beta(0.2, 0.3), stats.lognorm(1), stats.t(3), stats.uniform(2, 3)]
)
def test_continuous_scipy_arms(law):
    drawn = rewards(arms=[law, law])
    assert stats.kstest(drawn, law.cdf).pvalue > 1e-3
    assert abs(drawn.mean() - law.mean()) < 4 * law.std() / len(drawn) ** 0.5


def test_exponential_rewards():
    assert stats.kstest(rewards(means=[2.5, 1], family="exponential"), stats.expon(0, 2.5).cdf).pvalue > 1e-3


@pytest.mark.parametrize("shape", [1.0, 2.5, 300.0])
def test_gamma_variates(shape):
    out = np.zeros(200_000)
    call(_gammas, shape, out)
    assert stats.kstest(out, stats.gamma(shape).cdf).pvalue > 1e-3


@pytest.mark.parametrize(
    ("options", "law"),
    [
        *(({"means": [mean, 1], "family": "poisson"}, stats.poisson(mean)) for mean in (0.3, 9.9, 10, 75, 1e6)),
        ({"means": [0.3, 0.1], "family": "bernoulli"}, stats.bernoulli(0.3)),
        ({"means": [4.3, 4], "family": "bounded", "bounds": (4, 5)}, stats.bernoulli(0.3, loc=4)),
        ({"arms": [stats.nbinom(3, 0.2)] * 2}, stats.nbinom(3, 0.2)),
        ({"arms": [stats.poisson(4, loc=2)] * 2, "family": "poisson"}, stats.poisson(4, loc=2)),
        ({"arms": [[1, 0, 1, 2]] * 2}, stats.binom(2, 0.5)),
        ({"arms": [stats.rv_discrete(values=([0, 1, 2], [0.25, 0.5, 0.25]))] * 2}, stats.binom(2, 0.5)),
    ],
)
def test_discrete_rewards(options, law):
    drawn = rewards(**options)
    cuts = np.unique(law.ppf(np.linspace(0.001, 0.999, 40)))[:-1]
    expected = np.diff([0, *law.cdf(cuts), 1]) * len(drawn)
    assert stats.chisquare(np.bincount(np.searchsorted(cuts, drawn)), expected).pvalue > 1e-3


def test_streams_of_neighbouring_arms_seeds_and_positions_are_uncorrelated():
    one = rewards(means=[0, 0])
    for other in rewards(means=[0, 0], arm=1), rewards(means=[0, 0], seed=2), np.roll(one, 1):
        assert abs(np.corrcoef(one, other)[0, 1]) < 4 / len(one) ** 0.5


def test_a_tail_too_heavy_for_a_table_is_drawn_exactly():
    env = BAIEnv(arms=[stats.pareto(1.2), stats.pareto(1.5)], stopping="never")
    env.reset(seed=0)
    assert env._needs_python
    assert stats.kstest([env.step(0)[4]["sample"] for _ in range(1000)], stats.pareto(1.2).cdf).pvalue > 1e-3


@pytest.mark.parametrize(
    "arms", [None, [stats.beta(2, 3), [1.0, 2.0, 5.0], lambda rng: rng.normal(), lambda rng: rng.random()]]
)
def test_a_reward_depends_on_seed_arm_and_position_alone(arms):
    def seen(order, seed):
        env, by_arm = BAIEnv(arms=arms, stopping="never"), [[], [], [], []]
        env.reset(seed=seed)
        for arm in order:
            by_arm[arm].append(env.step(arm)[4]["sample"])
        return by_arm

    order = np.repeat(np.arange(4), 10)
    assert seen(order, 7) == seen(np.random.default_rng(0).permutation(order), 7)
    assert seen(order, 7) != seen(order, 8)
    assert seen(order, 2**70) == seen(order, 2**70) != seen(order, 2**70 + 1)


@pytest.mark.parametrize("minimize", [False, True])
def test_prior_is_uniform_given_the_gap(minimize):
    env = BAIEnv(prior={"n_arms": 3, "low": 1, "high": 3, "min_gap": 0.5}, minimize=minimize)
    env.reset(seed=0)
    drawn = np.array([env.reset() and env.true_means for _ in range(3000)])
    plain = np.random.default_rng(0).uniform(1, 3, (20_000, 3))
    gaps = np.diff(np.sort(plain), axis=1)[:, 0 if minimize else -1]
    for view in (lambda means: means[:, 0]), (lambda means: means.max(1)), (lambda means: np.ptp(means, axis=1)):
        assert stats.ks_2samp(view(drawn), view(plain[gaps >= 0.5])).pvalue > 1e-3


def test_shuffle_gives_every_order_equally_often():
    env = BAIEnv([1, 2, 3], shuffle=True)
    env.reset(seed=0)
    orders, counts = np.unique([env.reset() and env.true_means for _ in range(3000)], axis=0, return_counts=True)
    assert len(orders) == 6
    assert stats.chisquare(counts).pvalue > 1e-3
