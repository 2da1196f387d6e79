"""The product mixture, whose martingales also give the intervals, against numerical integration."""

import numpy as np
import pytest
from common import INSTANCES, draws, told
from reference import kl_inf, least
from scipy import integrate, optimize, special, stats

from bai_gym.families import base
from bai_gym.kernels.jit import call

GRID = (np.arange(4000) + 0.5) / 4000


def mixture(family, rewards, x, side):
    """ln M(x) by brute force, from the likelihood and the prior that docs/stopping.md states."""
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
    return base.evidence(stats, arm, shift)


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


def _delta_with_level(family, level, epsilon):
    return np.exp(-optimize.brentq(lambda risk: level_of(family, np.exp(-risk), epsilon) - level, 1e-6, 200))
