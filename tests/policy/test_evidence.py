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


def test_a_size_gives_the_draws_that_as_many_calls_give():
    env = BAIEnv([1, 0])
    at_once, _ = seen_in(env, lambda evidence: [evidence.normal(3), evidence.random(size=(2, 2))], 2)
    in_turn, _ = seen_in(env, lambda evidence: [draw() for draw in [evidence.normal] * 3 + [evidence.random] * 4], 2)
    assert [draws.shape for draws in at_once] == [(3,), (2, 2)]
    assert [*at_once[0], *at_once[1].flat] == in_turn


@pytest.mark.parametrize("scale", [1, 1e-320, 1e300])
def test_choice_draws_in_proportion_to_the_weights(scale):
    weights = scale * np.array([0, 1, 0, 6, 3, 0])
    arms, _ = seen_in(BAIEnv(range(6)), lambda evidence: [evidence.choice(weights) for _ in range(5000)], 6)
    counts = np.bincount(arms, minlength=6)
    assert counts[[0, 2, 5]].sum() == 0
    assert stats.chisquare(counts[[1, 3, 4]], [500, 3000, 1500]).pvalue > 0.001


@pytest.mark.parametrize(
    ("look", "message"),
    [
        (lambda evidence: evidence.choice([1, -1]), "negative or NaN"),
        (lambda evidence: evidence.choice([1, np.nan]), "negative or NaN"),
        (lambda evidence: evidence.choice([1, np.inf]), "infinity"),
        (lambda evidence: evidence.choice([1e308, 1e308]), "infinity"),
        (lambda evidence: evidence.choice([0, 0]), "all weights are 0"),
        (lambda evidence: evidence.choice([1, 1, 1]), "an entry for each arm"),
        (lambda evidence: evidence.choice(2), "a number for each arm, got 2"),
        (lambda evidence: evidence.choice([[1, 1]]), "a number for each arm"),
        (lambda evidence: evidence.choice(2, p=[0.5, 0.5]), r"choice\(weights\) cannot take"),
        (lambda evidence: evidence.normal(0.5), "size is the number of draws"),
        (lambda evidence: evidence.normal(evidence.means), "shift and scale"),
        (lambda evidence: evidence.normal(0, 1), r"normal\(size\) cannot take"),
        (lambda evidence: evidence.gamma(evidence.counts, 2), r"gamma\(shape\) cannot take"),
        (lambda evidence: evidence.beta(1, 1, size=2), r"beta\(a, b\) cannot take"),
    ],
)
def test_a_draw_with_bad_arguments_says_what_is_wrong(look, message):
    with pytest.raises((TypeError, ValueError), match=message):
        seen_in(BAIEnv([1, 0]), look, 2)


class Drawing(Rule):
    def choose(self, evidence):
        total = evidence.normal() + evidence.gamma(0.5) + evidence.beta(1, 2.5) + evidence.variances[1]
        total += evidence.beta(evidence.counts, b=0.5)[2] + evidence.gamma(np.arange(1, 4))[1]
        total += evidence.normal(3)[2] + evidence.random(size=(2, 3))[1, 0]
        total += (evidence.choice(evidence.counts) + evidence.choice([1, 0, 2]) + evidence.choice((0.5, 2.0, 1.0))) / 7
        return int(total * 2.0**45) % 3  # hangs on the last bits


def test_they_are_the_same_compiled_and_plain():
    rules = {"compiled": Drawing(), "plain": Drawing()}
    rules["plain"].compiled = False
    results = benchmark(env_of("gaussian", max_samples=50), rules, 10)
    assert results["compiled"].compiled
    assert results["compiled"].counts.tolist() == results["plain"].counts.tolist()
