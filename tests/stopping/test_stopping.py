"""The thresholds, and the error rates of the proven rule."""

import numpy as np
import pytest
from common import env_of, told
from error_rates import cases, samplers_for

from agents import AT2, IAT2, GreedyTopTwo
from bai_gym import BAIEnv, benchmark
from bai_gym.stopping import threshold as thresholds


def test_every_rival_must_pass_its_own_pair_threshold():
    # The third arm's index is the larger, but from three samples it proves too little.
    rng = np.random.default_rng(0)
    rewards = [rng.normal(1, 1, 200), rng.normal(0, 1, 200), -1 + 1e-13 * rng.normal(size=3)]
    experiment = told(rewards, "gaussian-unknown")
    assert experiment._stats.ranking["challenger"][0] == 1
    assert told(rewards[:2], "gaussian-unknown", delta=0.025).verdict().stopped
    assert not experiment.verdict().stopped


def test_calibration_functions():
    assert [thresholds.gaussian_calibration(x) for x in (1, 5, 10)] == pytest.approx([2.507095, 6.757320, 11.954646])
    assert [thresholds.exponential_calibration(x) for x in (1, 5, 10)] == pytest.approx(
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


FURTHER = "gaussian, top 2 of 4", "gaussian, 4 about a level"


@pytest.mark.parametrize("name", [*(name for name in cases() if "arms" in name), *FURTHER])
def test_proven_error_rates_stay_below_delta(name):
    env = BAIEnv(**cases()[name], delta=0.1, stopping="proven")
    runs = 100 if "50" in name else 1000
    assert not exceeds_delta(env, next(iter(samplers_for(cases()[name]).values())), runs)


@pytest.mark.parametrize("name", ["gaussian, 2 arms", "gaussian, 50 arms"])
def test_no_sampler_provokes_more_errors_than_a_large_delta(name):
    env = BAIEnv(**cases()[name], delta=0.3, stopping="proven")
    for agent in samplers_for(cases()[name]).values():
        assert not exceeds_delta(env, agent, 100 if "50" in name else 2000)


TOO_SLACK = "linear, 2 features, 2 arms"
"""Here the rule errs too seldom for a weakening to show. tests/linear compares its stop with the formula instead."""


@pytest.mark.parametrize(
    "name", [name for name in cases() if "2 arms" in name and "ε" not in name and name != TOO_SLACK]
)
def test_a_weakened_rule_fails_that_check(name):
    env = BAIEnv(**cases()[name], delta=0.1, stopping="proven")
    rule, weakening = env._settings.stopping, 6 if "unknown" in name else 4
    if "linear" in name:
        weakened, agent = rule._replace(risk=rule.risk - 2.9), GreedyTopTwo()  # any more makes the threshold negative
    elif name.startswith("own"):  # Kaufmann and Koolen's threshold is about 20 here, and errors need one near 1
        weakened, agent = rule._replace(constant=rule.constant / 20, slope=rule.slope / 20), IAT2()
    else:
        weakened, agent = rule._replace(level=rule.level - weakening, base=1e-3), IAT2()
    env._settings = env._settings._replace(stopping=weakened)
    assert exceeds_delta(env, agent, 1000)


def test_unknown_variance_is_safe_with_few_samples_under_the_heuristic_too():
    env = BAIEnv([0.5, 0, 0], family="gaussian-unknown", sigma=[1, 0.3, 0.1], delta=0.001)
    assert not exceeds_delta(env, AT2(), 10_000)


@pytest.mark.parametrize("tiny", [1e-9, 1e-20, 1e-60])
@pytest.mark.parametrize("minimize", [False, True])
def test_a_nearly_fixed_baseline_neither_stalls_nor_hastens_the_gaussian_rule(tiny, minimize):
    def first_stop(sigma):
        options = {"sigma": [1, sigma], "minimize": minimize, "epsilon": 0.03}
        return next(n for n in range(10, 60) if told([[0.7] * n, [0.0]], "gaussian", **options).verdict().stopped)

    assert 20 < first_stop(tiny) == first_stop(1e-5)
