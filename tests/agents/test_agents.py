"""Each agent's choice against a plain statement of its rule, step by step."""

import numpy as np
import pytest
from common import INSTANCES, ONE_PARAMETER, env_of, mean_samples
from reference import Sample
from scipy import optimize, stats

import agents
from bai_gym import BAIEnv, benchmark, play


def smallest(values, slack):
    """The arms that are the smallest, or too near it for the reference to tell."""
    return set(np.flatnonzero(values <= values.min() + slack * (1 + abs(values.min()))))


def either(margin, slack, positive, otherwise):
    return positive | otherwise if abs(margin) < slack else positive if margin > 0 else otherwise


def forced(sample, alpha):
    total = sample.counts.sum()
    floor = np.sqrt(total / len(sample.counts)) if alpha is None else (total + 1) ** alpha
    return {sample.counts.argmin()} if sample.counts.min() < floor else None


def keys(sample, improved, counts=None):
    return sample.indexes(counts) + improved * np.log(sample.counts if counts is None else counts)


def anchored(sample, slack, alpha, improved):
    return forced(sample, alpha) or either(
        sample.anchor(), slack, {sample.leader}, smallest(keys(sample, improved), slack)
    )


def top_two(sample, slack, alpha, improved):
    return forced(sample, alpha) or {sample.leader} | smallest(keys(sample, improved), slack)


def look_ahead(sample, slack, alpha, improved):
    now, allowed = keys(sample, improved), set()
    for challenger in smallest(now, slack):
        after = [
            keys(sample, improved, sample.counts + (np.arange(len(now)) == arm)) for arm in (sample.leader, challenger)
        ]
        tied = len(smallest(now, 1e-13)) > 1
        margin = after[0][challenger] - after[1][challenger] if tied else after[0].min() - after[1].min()
        allowed |= either(margin, slack, {sample.leader}, {challenger})
    return forced(sample, alpha) or allowed


def d_tracking(sample, slack):
    total = sample.counts.sum()
    if sample.counts.min() < np.sqrt(total) - len(sample.counts) / 2:
        return {sample.counts.argmin()}
    return smallest(sample.counts - total * sample.weights(), max(slack, 1e-5))


def follow(env, agent, allowed, steps, seed=0):
    """Play, and check every pull after the first round against the arms that the reference allows."""
    problem, decisive = env.problem, 0
    obs, _ = env.reset(seed=seed)
    agent.reset(problem, seed=seed)
    rewards = [[] for _ in range(problem.n_arms)]
    closed = problem.family in ONE_PARAMETER and not problem.epsilon
    for step in range(steps):
        arm = agent.act(obs)
        if step < problem.n_arms:
            assert arm == step
        elif problem.family != "gaussian-unknown" or obs["counts"].min() > 1:
            sample = Sample(problem.family, rewards, problem.sigma or (), problem.epsilon, problem.minimize)
            arms = allowed(sample, 1e-9 if closed else 1e-4)
            assert arm in arms, (step, obs)
            decisive += len(arms) < problem.n_arms
        obs, _, _, _, info = env.step(arm)
        rewards[arm].append(info["sample"])
    assert decisive > steps / 2


@pytest.mark.parametrize("family", INSTANCES)
@pytest.mark.parametrize("goal", [{}, {"epsilon": 0.1, "minimize": True}], ids=["plain", "slack"])
@pytest.mark.parametrize(
    ("agent", "rule", "alpha", "improved"),
    [
        (agents.AT2(), anchored, None, False),
        (agents.IAT2(0.3), anchored, 0.3, True),
        (agents.BetaTopTwo(alpha=0.5), top_two, 0.5, False),
        (agents.BetaTopTwo(improved=True), top_two, None, True),
        (agents.IDS(), top_two, None, False),
        (agents.TCB(), look_ahead, None, False),
        (agents.ITCB(0.4), look_ahead, 0.4, True),
    ],
    ids=["at2", "iat2", "beta", "beta-improved", "ids", "tcb", "itcb"],
)
def test_top_two_rules(family, goal, agent, rule, alpha, improved):
    steps = 20 if family == "bounded" else 60
    follow(env_of(family, stopping="never", **goal), agent, lambda *given: rule(*given, alpha, improved), steps)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("means", [[0.1, 0.15, 0.1, 0], [1, 0.9, 0.9, 0.9]])
def test_ties_and_edge_means(means, seed):
    env = BAIEnv(means, family="bernoulli", stopping="never")
    follow(env, agents.AT2(), lambda *given: anchored(*given, None, False), 80, seed)
    follow(env, agents.TCB(), lambda *given: look_ahead(*given, None, False), 80, seed)
    follow(env, agents.TrackAndStop(), d_tracking, 40, seed)


@pytest.mark.parametrize("family", ONE_PARAMETER)
def test_d_tracking(family):
    follow(env_of(family, stopping="never"), agents.TrackAndStop("D"), d_tracking, 70)


@pytest.mark.parametrize("family", ONE_PARAMETER)
def test_c_tracking(family):
    sums = np.ones(env_of(family).problem.n_arms)

    def allowed(sample, slack):
        weights, floor = sample.weights(), 0.5 / np.sqrt(len(sums) ** 2 + sample.counts.sum())
        cut = optimize.brentq(lambda cut: np.maximum(weights - cut, floor).sum() - 1, -1, 1)
        sums[:] += np.maximum(weights - cut, floor)
        return smallest(sample.counts - sums, 1e-5)

    follow(env_of(family, stopping="never"), agents.TrackAndStop("C"), allowed, 50)


@pytest.mark.parametrize("family", ONE_PARAMETER)
@pytest.mark.parametrize("minimize", [False, True])
def test_confidence_bound_rules(family, minimize):
    env = env_of(family, stopping="never", minimize=minimize)
    led, pulled, owed = np.zeros(4), np.zeros(4), []

    def hopes(sample, level):
        return np.array([-sample.sign * sample.bound(arm, level) for arm in range(len(sample.counts))])

    def ttucb(sample, slack):
        leader = min(smallest(hopes(sample, 2.64 * np.log(sample.counts.sum())), 0))
        led[leader] += 1
        if pulled[leader] <= 0.5 * led[leader]:
            pulled[leader] += 1
            return {leader}
        return smallest(sample.indexes(leader=leader), slack)

    def kl_lucb(sample, slack):
        if owed:
            return owed.pop()
        bounds = hopes(sample, np.log((1 + np.log(sample.counts.sum())) / 0.05))
        bounds[sample.leader] = np.inf
        owed.append(smallest(bounds, 1e-7))
        return {sample.leader}

    follow(env, agents.TTUCB(), ttucb, 60, seed=1)
    follow(env, agents.KLLUCB(), kl_lucb, 60, seed=1)


def test_eb_tc_epsilon_as_published_for_gaussians():
    met, challenged, shares = (np.zeros((3, 3)) for _ in range(3))

    def allowed(sample, slack):
        leader, counts = sample.leader, sample.counts
        distances = (sample.means[leader] - sample.means + 0.2) / np.sqrt(1 / counts[leader] + 1 / counts)
        distances[leader] = np.inf
        pair = leader, distances.argmin()
        met[pair] += 1
        shares[pair] += counts[pair[1]] / counts[list(pair)].sum()
        if challenged[pair] > met[pair] - shares[pair] + 1e-9:
            return {leader}
        challenged[pair] += 1
        return {pair[1]}

    follow(BAIEnv([0, 0.3, 0.2], stopping="never"), agents.EBTCEpsilon(0.2), allowed, 200)


def test_uniform_and_fixed_weights():
    env = BAIEnv([0, 1, 2], stopping="never", max_samples=1000)
    assert play(env, agents.Uniform(), 0).counts.tolist() == [334, 333, 333]
    assert play(env, agents.FixedWeights([5, 2, 3]), 0).counts.tolist() == [500, 200, 300]


def shares_on(agent, family, counts, means, draws=20_000):
    agent.reset(BAIEnv(means, family=family, stopping="never").problem, seed=0)
    return np.bincount([agent.act({"counts": counts, "means": means}) for _ in range(draws)], minlength=len(means))


def test_coins_have_their_probabilities():
    counts, means = [30, 10, 50], [0.6, 0.5, 0.1]
    assert stats.binomtest(shares_on(agents.BetaTopTwo(0.3), "bernoulli", counts, means)[0], 20_000, 0.3).pvalue > 1e-3
    sample = Sample("bernoulli", [[mean] * count for mean, count in zip(means, counts, strict=True)])
    share = 30 * sample.cost(0, 0.575) / sample.indexes()[1]
    assert stats.binomtest(shares_on(agents.IDS(), "bernoulli", counts, means)[0], 20_000, share).pvalue > 1e-3


@pytest.mark.parametrize(
    ("family", "posterior"),
    [
        ("gaussian", lambda n, m: stats.norm(m, n**-0.5)),
        ("bernoulli", lambda n, m: stats.beta(1 + n * m, 1 + n - n * m)),
        ("poisson", lambda n, m: stats.gamma(1 + n * m, scale=1 / n)),
        ("exponential", lambda n, m: stats.invgamma(1 + n, scale=n * m)),
    ],
)
def test_t3c_leads_by_posterior_probability(family, posterior):
    ahead = posterior(10, 0.6).expect(posterior(5, 0.4).cdf)
    pulls = shares_on(agents.T3C(0.9), family, [10, 5], [0.6, 0.4])
    assert stats.binomtest(pulls[0], 20_000, 0.9 * ahead + 0.1 * (1 - ahead)).pvalue > 1e-3


def test_the_agents_coin_is_independent_of_the_rewards_under_one_seed():
    env, agent, pairs = BAIEnv([0.5, 0.5], family="bernoulli", stopping="never"), agents.BetaTopTwo(), []
    for seed in range(2000):
        env.reset(seed=seed)
        agent.reset(env.problem, seed=seed)
        pairs.append(
            [agent.act({"counts": [9, 9], "means": [0.6, 0.4]}), *(env.step(arm)[4]["sample"] for arm in (0, 0, 1))]
        )
    assert np.abs(np.corrcoef(np.transpose(pairs))[0, 1:]).max() < 4 / 2000**0.5


@pytest.mark.parametrize(
    "agent", [agents.AT2(), agents.IAT2(), agents.BetaTopTwo(), agents.TCB(), agents.ITCB()], ids=repr
)
def test_default_exploration_neither_stalls_nor_is_round_robin(agent):
    equal = benchmark(BAIEnv([7.25, 7, 7, 7], max_samples=200_000), {"agent": agent}, 2000)["agent"]
    assert not equal.truncated.any()
    assert equal.samples.mean() < 2600
    many = BAIEnv([10] + [8] * 99)
    assert mean_samples(many, agent, 100)[0] < 0.55 * mean_samples(many, agents.Uniform(), 100)[0]


@pytest.mark.parametrize(
    ("make", "word"),
    [
        (lambda: agents.AT2(alpha=1), "alpha"),
        (lambda: agents.TCB(alpha="x"), "alpha"),
        (lambda: agents.BetaTopTwo(beta=1), "beta"),
        (lambda: agents.BetaTopTwo(improved="no"), "improved"),
        (lambda: agents.TrackAndStop("E"), "tracking"),
        (lambda: agents.FixedWeights([1, -1]), "weights"),
        (lambda: agents.FixedWeights([1, 1]).reset(BAIEnv().problem), "4 entries"),
        (lambda: agents.EBTCEpsilon(-1), "epsilon"),
        (lambda: agents.T3C().reset(env_of("bounded").problem), "does not suit bounded"),
        (lambda: agents.TTUCB().reset(env_of("gaussian-unknown").problem), "does not suit gaussian-unknown"),
        (lambda: agents.KLLUCB().reset(env_of("bounded").problem), "does not suit"),
        (lambda: agents.AT2().act({}), "before reset"),
        (lambda: agents.AT2().reset(BAIEnv()), "problem"),
    ],
)
def test_bad_arguments(make, word):
    with pytest.raises((ValueError, TypeError), match=word):
        make()


@pytest.mark.parametrize("obs", [np.zeros(8), {"counts": [1, 1], "means": [0, 0]}, {"counts": [1] * 4}, None])
def test_a_foreign_observation_is_refused(obs):
    agent = agents.AT2()
    agent.reset(BAIEnv().problem)
    with pytest.raises(ValueError, match="obs must be"):
        agent.act(obs)
