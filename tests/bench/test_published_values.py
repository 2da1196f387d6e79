"""Mean samples against an independent simulation, and against Garivier and Kaufmann (2016)."""

import pytest
from common import BETA_ARMS, assert_near, mean_samples

from agents import AT2, IAT2, ITCB, TCB, BetaTopTwo, TrackAndStop, Uniform
from bai_gym import BAIEnv, read_arms

INSTANCES = [
    {"means": [10, 9.4, 7, 6.5]},
    {"means": [7.25, 7.05, 7, 7.1]},
    {"means": [0.99, 0.96, 0.95, 0.97], "family": "bernoulli"},
]
ROWS = [
    (AT2(0.5), "heuristic", [(215.4, 0.5), (4044, 21), (4064, 30)]),
    (IAT2(0.5), "heuristic", [(215.4, 0.5), (4171, 22), (4172, 31)]),
    (BetaTopTwo(0.5, 0.5), "heuristic", [(215.9, 0.5), (4186, 21), (4078, 30)]),
    (BetaTopTwo(0.5, 0.5, True), "heuristic", [(215.9, 0.5), (4271, 21), (4117, 31)]),
    (TCB(0.5), "heuristic", [(215.3, 0.5), (4050, 21), (4104, 31)]),
    (ITCB(0.5), "heuristic", [(219.8, 0.6), (4240, 25), (4271, 34)]),
    (TrackAndStop(), "heuristic", [None, (4017, 43), None]),
    (Uniform(), "heuristic", [(373.7, 0.9), (6302, 37), (6730, 54)]),
    (AT2(0.5), "kaufmann-koolen", [(493, 2), (9807, 114), (18498, 184)]),
]


@pytest.mark.parametrize(("agent", "stopping", "expected"), ROWS, ids=[f"{row[0]}-{row[1]}" for row in ROWS])
def test_simulated_rows(agent, stopping, expected):
    for instance, figure in zip(INSTANCES, expected, strict=True):
        if figure:
            assert_near(
                mean_samples(BAIEnv(**instance, stopping=stopping), agent, 20_000 if figure[0] < 500 else 2000), figure
            )


@pytest.mark.parametrize(
    ("instance", "plain_mixture"), list(zip(INSTANCES, [(283, 2), (6038, 98), (7475, 138)], strict=True))
)
def test_proven_stopping_is_cheaper_than_the_published_rules(instance, plain_mixture):
    proven = mean_samples(BAIEnv(**instance, stopping="proven"), AT2(0.5), 1000)[0]
    assert proven < plain_mixture[0]
    assert proven < 0.65 * mean_samples(BAIEnv(**instance, stopping="kaufmann-koolen"), AT2(0.5), 1000)[0]


@pytest.mark.parametrize(("means", "published"), [([0.5, 0.45, 0.43, 0.4], 4052), ([0.3, 0.21, 0.2, 0.19, 0.18], 1406)])
def test_track_and_stop_as_published(means, published):
    mean, error = mean_samples(BAIEnv(means, family="bernoulli", delta=0.1), TrackAndStop(), 3000)
    assert_near((mean, error), (published, error))  # the published figure is from 3,000 runs too


def test_beta_arms():
    assert_near(mean_samples(BAIEnv(arms=BETA_ARMS, family="bounded"), AT2(0.5), 2000), (150.2, 1.6))


def test_real_captions(real_data):
    arms = read_arms(real_data / "captions_509.csv", levels={"unfunny": 1, "somewhat_funny": 2, "funny": 3})
    env = BAIEnv(arms=arms, family="bounded", bounds=(1, 3), delta=0.05)
    assert_near(mean_samples(env, IAT2(0.05), 200), (5290, 150))
    assert_near(mean_samples(env, Uniform(), 100), (34_600, 1400))


def test_real_headlines(real_data):
    env = BAIEnv(arms=read_arms(real_data / "headlines.csv"), family="bernoulli", delta=0.05)
    assert_near(mean_samples(env, IAT2(0.5), 100), (492_000, 24_000))
    assert_near(mean_samples(env, Uniform(), 100), (1_240_000, 83_000))
