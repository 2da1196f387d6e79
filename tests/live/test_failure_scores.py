"""The caution on an answer that the score of failed calls decides."""

import itertools

import numpy as np
import pytest
from common import kinds
from live_checks import verdicts
from scipy.stats import binom

from bai_gym import identify, race
from bai_gym.live.diagnostics.failures import _Term
from bai_gym.live.diagnostics.observed import Sketch

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
GATE, BEST = {"baseline": "old", "within": 0.05}, {}


def arm(share, score):
    """An arm that fails on this share of its calls, evenly spread, and else scores about so much."""
    calls = itertools.count(1)

    def call(_):
        number = next(calls)
        return 1 / 0 if number * 0.618034 % 1 < share else score + number * 31 % 17 / 1000

    return call


def raced(arms, **options):
    return race(arms, range(1000), bounds=(0, 1), seed=0, **options)


def identified(arms, **options):
    return identify(arms, family="bounded", bounds=(0, 1), seed=0, **options)


def blames_failures(verdict):
    return "failure-score" in kinds(verdict)


@pytest.mark.parametrize("run", [raced, identified])
@pytest.mark.parametrize(
    ("old", "new", "options", "cautioned"),
    [
        pytest.param((1 / 3, 0.9), (0, 0.7), GATE, True, id="a worse arm passes a failing baseline"),
        pytest.param((1 / 3, 0.9), (0, 0.7), BEST, True, id="the better arm loses by failing"),
        pytest.param((0, 0.7), (1 / 2, 0.9), GATE, True, id="the better arm does not pass by failing"),
        pytest.param((1 / 3, 0.7), (0, 0.7), BEST, True, id="an equal arm loses by failing"),
        pytest.param((0.1, 0.5), (1, 0.5), BEST, True, id="a rival never answers"),
        pytest.param((1, 0.5), (0, 0.5), GATE, True, id="the baseline never answers"),
        pytest.param((0.3, 0.1), (0, 0.3), GATE | {"minimize": True, "failure": 1}, True, id="costs"),
        pytest.param((0.3, 0.9), (0, 0.7), {"baseline": "old", "epsilon": 0.1}, True, id="within epsilon"),
        pytest.param((0, 0.5), (0.2, 0.5), GATE | {"failure": 0.48}, True, id="a failure would pass"),
        pytest.param((0.2, 0.3), (0, 0.9), GATE, False, id="the baseline is worse anyway"),
        pytest.param((0, 0.3), (0.2, 0.9), BEST, False, id="the winner wins despite failures"),
        pytest.param((0.1, 0.9), (0.1, 0.3), GATE, False, id="the new arm is worse anyway"),
        pytest.param((0.1, 0.8), (0, 0.2), {"minimize": True, "failure": 1}, False, id="the loser costs more anyway"),
    ],
)
def test_a_failure_score_that_decides_the_answer_is_a_caution(run, old, new, options, cautioned):
    verdict = run({"old": arm(*old), "new": arm(*new)}, **{"failure": 0, "min_samples": 20} | options)
    assert verdict.stopped and sum(verdict.failures.values())
    assert (blames_failures(verdict), verdict.guarantee) == (cautioned, "none" if cautioned else "proven")


@pytest.mark.parametrize("run", [raced, identified])
def test_a_gate_passes_no_arm_by_its_baseline_s_failures_but_fails_one_by_its_own(run):
    for old, new, status in ((1 / 3, 0.9), (0, 0.7), 3), ((0, 0.7), (1, 0.9), 1), ((0.2, 0.3), (0, 0.9), 0):
        assert run({"old": arm(*old), "new": arm(*new)}, failure=0, **GATE).exit_status == status


def test_a_percentage_is_judged_on_the_calls_that_did_not_fail():
    for new, cautioned in (0.75, True), (0.9, False):
        verdict = raced({"old": arm(1 / 3, 0.9), "new": arm(0, new)}, baseline="old", within="5%", failure=0)
        assert (verdict.best, blames_failures(verdict)) == (["new"], cautioned)


def test_a_level_is_judged_on_the_calls_that_did_not_fail():
    for score, cautioned in (0.7, True), (0.3, False):
        verdict = identified({"old": arm(0.4, score), "new": arm(0, 0.9)}, above=0.6, failure=0)
        assert (verdict.best, blames_failures(verdict)) == (["new"], cautioned)


def test_on_a_whole_list_any_lead_on_the_other_items_is_earned():
    for wins, cautioned in (11, False), (10, True):
        arms = [lambda item, wins=wins: item < wins, lambda item: 1 / 0 if item == 0 else item > 20]
        verdict = race(arms, range(30), bounds=(0, 1), failure=0, min_samples=30)
        assert (verdict.best, blames_failures(verdict)) == (0, cautioned)


def test_a_resumed_run_remembers_its_failures():
    first = identified({"old": arm(1 / 3, 0.9), "new": arm(0, 0.7)}, failure=0)
    for score in {}, {"failure": 0}, {"failure": 0.1}:
        assert blames_failures(identified({"old": arm(0, 0.9), "new": arm(0, 0.7)}, resume=first, **score))


def test_failures_are_taken_out_of_a_sketch():
    sound = np.random.default_rng(0).normal(5, 2, 40)
    term = _Term.of(1.0, Sketch.of([-3] * 7 + sound.tolist()), failed=7, score=-3)
    assert term[1:] == pytest.approx((40, sound.mean(), sound.var()))


@pytest.mark.parametrize("way_in", ["race", "identify"])
def test_equal_arms_seldom_get_a_guarantee_from_failures(way_in):
    found = verdicts(f"one of two equal arms fails a third: {way_in}", 30)
    assert all(verdict.stopped for verdict in found)
    assert sum(verdict.guarantee != "none" for verdict in found) <= binom.ppf(0.99, 30, 0.05)
