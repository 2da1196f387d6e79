"""The variances and the random draws that a rule is given."""

import numpy as np
import pytest
from common import INSTANCES, env_of
from scipy import stats

from bai_gym import BAIEnv, Rule, benchmark


class Looking(Rule):
    """Pulls the arms in turn, and keeps what ``look`` makes of the evidence."""

    compiled = False

    def __init__(self, look):
        seen = self.seen = []
        self.note = lambda evidence: seen.append(look(evidence))

    def choose(self, evidence):
        self.note(evidence)
        return evidence.least_pulled


def seen_in(env, look, pulls):
    """The last result of ``look``, and each arm's rewards until then."""
    rule, obs, rewards = Looking(look), env.reset(seed=0)[0], [[] for _ in range(env.problem.n_arms)]
    rule.reset(env.problem, seed=0)
    for _ in range(pulls):
        obs, *_, info = env.step(arm := rule.act(obs))
        rewards[arm].append(info["sample"])
    rule.act(obs)
    return rule.seen[-1], rewards


@pytest.mark.parametrize("family", INSTANCES)
def test_variances_are_those_of_one_reward(family):
    ratings = {"arms": [[1, 2, 5], [3, 4], [2]], "bounds": (1, 5)} if family == "bounded" else {}
    env = env_of(family, stopping="never", **ratings)
    variances, rewards = seen_in(env, lambda evidence: evidence.variances.copy(), 24)
    means = np.array([np.mean(own) for own in rewards])
    implied = {"gaussian": [1, 0.49, 2.25], "bernoulli": means * (1 - means), "poisson": means, "exponential": means**2}
    np.testing.assert_allclose(variances, implied.get(family, [np.var(own) for own in rewards]), atol=1e-12)


@pytest.mark.parametrize(
    ("name", "shapes"),
    [("normal", ()), ("gamma", (0.2,)), ("gamma", (7,)), ("beta", (0.5, 0.5)), ("beta", (3, 40)), ("beta", (0.05, 2))],
)
def test_draws_have_their_distribution(name, shapes):
    draws, _ = seen_in(BAIEnv([1, 0]), lambda evidence: [getattr(evidence, name)(*shapes) for _ in range(5000)], 2)
    assert stats.kstest(draws, getattr(stats, name.replace("normal", "norm"))(*shapes).cdf).pvalue > 0.001


def test_arrays_of_shapes_give_the_draws_that_their_entries_give_in_turn():
    env, shapes = BAIEnv([1, 0]), np.array([0.5, 30.0])
    at_once, _ = seen_in(env, lambda evidence: [*evidence.beta(2, shapes), *evidence.gamma(shapes)], 2)
    in_turn, _ = seen_in(env, lambda evidence: [*map(evidence.beta, [2, 2], shapes), *map(evidence.gamma, shapes)], 2)
    assert at_once == in_turn


def test_a_shape_must_be_positive():
    with pytest.raises(ValueError, match="above 0"):
        seen_in(BAIEnv([1, 0]), lambda evidence: evidence.beta(1, 0), 2)


class Drawing(Rule):
    def choose(self, evidence):
        total = evidence.normal() + evidence.gamma(0.5) + evidence.beta(1, 2.5) + evidence.variances[1]
        total += evidence.beta(evidence.counts, b=0.5)[2] + evidence.gamma(np.arange(1, 4))[1]
        return int(total * 2.0**45) % 3  # hangs on the last bits


def test_they_are_the_same_compiled_and_plain():
    rules = {"compiled": Drawing(), "plain": Drawing()}
    rules["plain"].compiled = False
    results = benchmark(env_of("gaussian", max_samples=50), rules, 10)
    assert results["compiled"].compiled
    assert results["compiled"].counts.tolist() == results["plain"].counts.tolist()
