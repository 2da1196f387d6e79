"""The product mixture, whose martingales also give the intervals, against numerical integration."""

import numpy as np
import pytest
from common import INSTANCES, draws, told
from reference import kl_inf, least
from scipy import integrate, optimize, special, stats

from bai_gym.evidence.problem import make_problem
from bai_gym.families import base
from bai_gym.kernels.jit import call
from bai_gym.stopping.choice import stopping_rule_of

GRID = (np.arange(4000) + 0.5) / 4000


def mixture(family, rewards, x, side):
    """ln M(x) by brute force, from the likelihood and the prior that docs/mathematics/stopping.md states."""
    rewards, count = np.asarray(rewards, float)[:, None], len(rewards)
    if family == "gaussian-unknown":  # the likelihood ratio of the t statistic: a scaled t against a central one
        t, scale = stats.ttest_1samp(rewards[:, 0], x).statistic, np.sqrt(1 + count)
        return stats.t.logpdf(t, count - 1, scale=scale) - stats.t.logpdf(t, count - 1)
    arcsine, ratio = np.sin(np.pi / 2 * GRID) ** 2, np.exp(-3 + 6 * GRID)
    weights = np.full(len(GRID), 1 / len(GRID))
    if family == "gaussian":
        shifts = side * 3 * GRID
        terms, weights = shifts * (rewards - x) - shifts**2 / 2, 3 * weights * stats.halfnorm.pdf(3 * GRID, 0, 10**-0.5)
    elif family in ("bernoulli", "bounded"):
        terms = np.log(arcsine * rewards / x + (1 - arcsine) * (1 - rewards) / (1 - x))
    else:
        weights = 6 * weights * ratio * stats.gamma.pdf(ratio, 10, scale=0.1)
        events, exposure = (rewards, x) if family == "poisson" else (1, rewards / x)
        terms = events * np.log(ratio) - exposure * (ratio - 1)
    return special.logsumexp(terms.sum(axis=0), b=weights)


def _evidence(stats, arm, shift):
    return base.log_mixture(stats, arm, shift)


@pytest.mark.parametrize("family", INSTANCES)
@pytest.mark.parametrize("size", [4, 60])
def test_evidence_never_exceeds_the_mixture_martingale(family, size):
    rewards = draws(family, 0.6, size, np.random.default_rng(3))
    stats = told([rewards, rewards], family)._stats
    for x in 0.1, 0.45, 0.9:
        shift = x - rewards.mean()
        ours, exact = call(_evidence, stats, 0, shift), mixture(family, rewards, x, -np.sign(shift))
        if family == "bounded":
            regret = np.log(np.pi) - special.betaln(size + 0.5, 0.5)
            assert ours == pytest.approx(size * kl_inf(rewards, x) - regret, abs=1e-6)
            assert ours <= exact + 1e-6
        else:
            assert exact - (1 / 120 if family in ("poisson", "exponential") else 0) - 1e-5 <= ours <= exact + 1e-5


def level_of(family, delta, epsilon):
    if family == "gaussian-unknown":
        return stats.gamma(2).isf(delta)
    if family == "bernoulli":
        prior = stats.arcsine()
        wasted = integrate.quad(lambda u: prior.cdf(prior.ppf(u) - epsilon), prior.cdf(epsilon), 1)[0]
        return np.log((1 - wasted) / delta + wasted)
    return -np.log(delta)


@pytest.mark.parametrize("family", [family for family in INSTANCES if family != "bounded"])
@pytest.mark.parametrize(("sizes", "epsilon", "minimize"), [((70, 50), 0, False), ((150, 25), 0.05, True)])
def test_the_verdict_turns_at_the_level_of_the_proof(family, sizes, epsilon, minimize):
    rng = np.random.default_rng(1)
    upper = {"bernoulli": 0.75, "poisson": 1.2}.get(family, 1.5)
    high, low = draws(family, upper, sizes[0], rng), draws(family, 0.25, sizes[1], rng)
    first, last = (-1, 3) if family == "gaussian" else (low.mean() - epsilon, high.mean())
    statistic = least(lambda x: mixture(family, high, x, 1) + mixture(family, low, x + epsilon, -1), first, last, 25)[0]
    for margin, stopped in (-0.05, True), (0.005, False):
        delta = _delta_with_level(family, statistic + margin, epsilon)
        options = {"delta": delta, "epsilon": epsilon, "minimize": minimize, "stopping": "product-mixture"}
        assert told([high, low], family, **options).verdict().stopped == stopped


def test_for_bounded_arms_the_verdict_turns_at_the_index_less_two_regrets():
    rng = np.random.default_rng(1)
    high, low = draws("bounded", 0.6, 70, rng), draws("bounded", 0.3, 50, rng)
    index = least(lambda x: 70 * kl_inf(high, x) + 50 * kl_inf(low, x), low.mean(), high.mean(), 5)[0]
    statistic = index - sum(np.log(np.pi) - special.betaln(size + 0.5, 0.5) for size in (70, 50))
    for margin, stopped in (-0.01, True), (0.01, False):
        experiment = told([high, low], "bounded", delta=np.exp(-statistic - margin), stopping="product-mixture")
        assert experiment.verdict().stopped == stopped


@pytest.mark.parametrize("family", INSTANCES)
def test_each_rival_gets_an_equal_part_of_delta(family):
    rule = stopping_rule_of(make_problem(range(11), family, delta=0.05, stopping="product-mixture"))
    assert rule.level == pytest.approx(level_of(family, 0.005, 0), abs=1e-3)


@pytest.mark.parametrize("family", [family for family in INSTANCES if family != "bounded"])
def test_an_interval_ends_where_the_mixture_reaches_its_part_of_delta(family):
    rewards = draws(family, 0.6, 60, np.random.default_rng(3))
    low, high = told([rewards] * 5, family, delta=0.05).verdict().intervals[0]
    ends = [mixture(family, rewards, low, 1), mixture(family, rewards, high, -1)]
    assert ends == pytest.approx([np.log(200 if family == "gaussian" else 100)] * 2, abs=0.01)


def _delta_with_level(family, level, epsilon):
    return np.exp(-optimize.brentq(lambda risk: level_of(family, np.exp(-risk), epsilon) - level, 1e-6, 200))
