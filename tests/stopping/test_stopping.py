"""The proven rules against numerical integration, and their error rates."""

import numpy as np
import pytest
from common import INSTANCES, env_of, told
from error_rates import Greedy, cases
from reference import kl_inf, least
from scipy import integrate, optimize, special, stats

from agents import AT2, IAT2
from bai_gym import BAIEnv, benchmark
from bai_gym.families import base
from bai_gym.kernels.jit import call
from bai_gym.stopping import kaufmann_koolen
from bai_gym.stopping.product_mixture import Mixture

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


def draws(family, mean, size, rng):
    return {
        "bernoulli": lambda: 1.0 * (rng.random(size) < mean),
        "poisson": lambda: 1.0 * rng.poisson(mean, size),
        "exponential": lambda: rng.exponential(mean, size),
        "bounded": lambda: rng.binomial(4, mean, size) / 4,
    }.get(family, lambda: rng.normal(mean, 1, size))()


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
        assert told([high, low], family, delta=delta, epsilon=epsilon, minimize=minimize).verdict().stopped == stopped


def _delta_with_level(family, level, epsilon):
    return np.exp(-optimize.brentq(lambda risk: level_of(family, np.exp(-risk), epsilon) - level, 1e-6, 200))


def test_every_rival_must_pass_its_own_hurdle():
    # The third arm's index is the larger, but from three samples it proves too little.
    rng = np.random.default_rng(0)
    rewards = [rng.normal(1, 1, 200), rng.normal(0, 1, 200), -1 + 1e-13 * rng.normal(size=3)]
    experiment = told(rewards, "gaussian-unknown")
    assert experiment._stats.ranking["challenger"][0] == 1
    assert told(rewards[:2], "gaussian-unknown", delta=0.025).verdict().stopped
    assert not experiment.verdict().stopped


def test_calibration_functions():
    assert [kaufmann_koolen.gaussian_calibration(x) for x in (1, 5, 10)] == pytest.approx(
        [2.507095, 6.757320, 11.954646]
    )
    assert [kaufmann_koolen.exponential_calibration(x) for x in (1, 5, 10)] == pytest.approx(
        [9.104517, 15.191399, 21.446819]
    )


@pytest.mark.parametrize(
    ("family", "formula"),
    [
        ("gaussian", lambda n: 2 * 6.757320 + 4 * np.log(4 + np.log(n / 2))),
        ("poisson", lambda n: 2 * 15.191399 + 6 * np.log(1 + np.log(n / 2))),
    ],
)
def test_kaufmann_koolen_threshold(family, formula):
    env = env_of(family, stopping="kaufmann-koolen", delta=2 * np.exp(-10))
    env.reset(seed=0)
    assert [env.step(n % 3)[4]["threshold"] for n in range(9)] == pytest.approx(formula(np.arange(1, 10)))


def exceeds_delta(env, agent, runs):
    """Whether the error rate is above δ by more than three standard errors."""
    row, delta = benchmark(env, {"agent": agent}, runs).summary()["agent"], env.problem.delta
    assert not row["truncated"]
    return row["error_rate"] > delta + 3 * np.sqrt(delta * (1 - delta) / runs)


@pytest.mark.parametrize("name", cases())
def test_proven_error_rates_stay_below_delta(name):
    env = BAIEnv(**cases()[name], delta=0.1, stopping="proven")
    runs = 100 if "50" in name else 1000
    assert not exceeds_delta(env, IAT2(), runs)
    if name == "gaussian, 2 arms":
        assert not exceeds_delta(env, Greedy(), runs)


@pytest.mark.parametrize("name", [name for name in cases() if "2 arms" in name and "ε" not in name])
def test_a_weakened_rule_fails_that_check(name):
    env = BAIEnv(**cases()[name], delta=0.1, stopping="proven")
    weakening = 6 if "unknown" in name or "bounded" in name else 4
    env._settings = env._settings._replace(stopping=Mixture(env._settings.stopping.level - weakening))
    assert exceeds_delta(env, IAT2(), 1000)


def test_unknown_variance_is_safe_with_few_samples_under_the_heuristic_too():
    env = BAIEnv([0.5, 0, 0], family="gaussian-unknown", sigma=[1, 0.3, 0.1], delta=0.001)
    assert not exceeds_delta(env, AT2(), 10_000)


def test_a_nearly_fixed_baseline_does_not_stall_the_gaussian_rule():
    assert told([np.ones(60), [0.0]], "gaussian", sigma=[1, 1e-9]).verdict().stopped
    assert not told([np.ones(30), [0.0]], "gaussian", sigma=[1, 1e-9]).verdict().stopped
