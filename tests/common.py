"""Instances and helpers that several test files use."""

import numpy as np
from scipy import stats

import agents
from bai_gym import BAIEnv, Experiment, benchmark

BETA_ARMS = [stats.beta(1.5, 1), stats.beta(2, 6), stats.beta(1, 1.5), stats.beta(1, 7)]
INSTANCES = {
    "gaussian": {"means": [0.3, 1.0, 0.0], "sigma": [1.0, 0.7, 1.5]},
    "bernoulli": {"means": [0.5, 0.8, 0.5, 0.0]},
    "poisson": {"means": [0.0, 1.5, 0.7]},
    "exponential": {"means": [1.0, 2.0, 0.6]},
    "bounded": {"arms": [[0, 0.5, 0.5, 1], [0.5, 1, 1, 0.75], [0, 0, 0.25]]},
    "gaussian-unknown": {"means": [0.3, 1.0, 0.0], "sigma": [1.0, 0.7, 1.5]},
}
ONE_PARAMETER = ["gaussian", "bernoulli", "poisson", "exponential"]


def env_of(family, **changes):
    return BAIEnv(**{**INSTANCES[family], "family": family, "delta": 0.05, **changes})


def every_agent(problem):
    found = {
        "at2": agents.AT2(),
        "iat2": agents.IAT2(alpha=0.4),
        "beta": agents.BetaTopTwo(0.4),
        "beta-improved": agents.BetaTopTwo(improved=True),
        "tcb": agents.TCB(),
        "itcb": agents.ITCB(),
        "d-tracking": agents.TrackAndStop("D"),
        "c-tracking": agents.TrackAndStop("C"),
        "uniform": agents.Uniform(),
        "ids": agents.IDS(),
        "eb-tc": agents.EBTCEpsilon(0.05),
        "fws": agents.FWS(),
        "fixed": agents.FixedWeights(np.arange(problem.n_arms) + 1),
    }
    if problem.family in ONE_PARAMETER:
        found |= {"t3c": agents.T3C(), "ttucb": agents.TTUCB(), "kl-lucb": agents.KLLUCB()}
        found |= {"dkm": agents.DKM(), "thompson": agents.IDS(thompson=True)}
    return found


def told(rewards, family, **options):
    """An experiment that holds these rewards, a list for each arm."""
    experiment = Experiment(len(rewards), family, **options)
    for arm, values in enumerate(rewards):
        experiment.tell(arm, values)
    return experiment


def prose(verdict):
    """A verdict's text on one line, however it was wrapped."""
    return " ".join(str(verdict).split())


def draws(family, mean, size, rng):
    return {
        "bernoulli": lambda: 1.0 * (rng.random(size) < mean),
        "poisson": lambda: 1.0 * rng.poisson(mean, size),
        "exponential": lambda: rng.exponential(mean, size),
        "bounded": lambda: rng.binomial(4, mean, size) / 4,
    }.get(family, lambda: rng.normal(mean, 1, size))()


def mean_samples(env, agent, runs):
    row = benchmark(env, {"agent": agent}, runs).summary()["agent"]
    return row["mean"], row["standard_error"]


def assert_near(measured, expected, errors=3.5):
    """Two (mean, standard error) pairs agree within sampling error."""
    assert abs(measured[0] - expected[0]) <= errors * np.hypot(measured[1], expected[1]), (measured, expected)


def assert_same_runs(first, second):
    assert list(first) == list(second)
    np.testing.assert_array_equal(first.seeds, second.seeds)
    for name in first:
        for field in "samples", "counts", "recommendation", "correct", "truncated":
            np.testing.assert_array_equal(getattr(first[name], field), getattr(second[name], field))


def kinds(verdict, level="caution"):
    """The kinds of a verdict's findings at one level, in their order. The verdict may be a command's JSON."""
    found = verdict["findings"] if isinstance(verdict, dict) else map(vars, verdict.findings)
    return [finding["kind"] for finding in found if finding["level"] == level]
