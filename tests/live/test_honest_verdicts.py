import numpy as np
import pytest
from common import kinds, prose, told
from live_checks import FITTING, verdicts, wrong_stops
from scipy.stats import binom

from bai_gym import Experiment, Verdict, identify
from bai_gym.live import wording
from bai_gym.live.experiment import DEFAULT_FAMILY

NORMAL = np.random.default_rng(0).normal(size=(3, 100))


def test_results_that_fit_are_seldom_cautioned_or_held():
    names = [name for name in FITTING if "Poisson" not in name and "exponential" not in name]
    found = [verdict for name in names for verdict in verdicts(name, 12)]
    assert sum(bool(verdict.cautions) for verdict in found) <= binom.ppf(0.99, len(found), 0.01)
    assert not any(verdict.held for verdict in found)


@pytest.mark.parametrize(
    ("name", "runs"),
    [
        ("revenue from 2% of visitors", 8),
        ("rounding noise", 10),
        ("the same, min_samples=100", 30),
        ("the same, with the customer as the unit", 20),
    ],
)
def test_holds_and_ways_out_prevent_wrong_stops(name, runs):
    assert len(wrong_stops(name, runs)) <= 1


@pytest.mark.parametrize(
    ("name", "runs", "guarantee", "said"),
    [
        ("a drift that the arms share", 20, "none", "side by side"),
        ("a stall one time in 20", 10, "assumed", "can miss an extreme value that is rarer than"),
        ("a rare cost beyond guessed bounds", 12, "assumed", "Those bounds were guessed"),
        ("a list with a few costly items, no bounds", 8, "none", "of the 240 items, and the rest could reverse"),
        ("a mean owed to a few items, no bounds", 8, "none", "of the 500 items"),
        ("learning curves, by step", 10, "none", "a whole run"),
        ("days that correlate by 0.8", 25, "none", "--by COLUMN"),
        ("ten rows a customer", 50, "none", "Pass --unit who,"),
        ("each item listed ten times", 25, "none", "List each item once"),
        ("20 questions a passage", 40, "none", "in the order of your list"),
    ],
)
def test_a_wrong_stop_says_what_it_rests_on(name, runs, guarantee, said):
    wrong = wrong_stops(name, runs)
    flagged = [verdict.guarantee == guarantee and said in prose(verdict) for verdict in wrong]
    assert sum(flagged) >= max(2, len(wrong) / 2)
    assert len(wrong) - sum(flagged) <= binom.ppf(0.9, runs, 0.05)  # results that fit may be wrong as often


def test_a_caution_withdraws_the_claim_and_warns_but_lets_the_stop_stand():
    with pytest.warns(UserWarning, match="drift.*race.*one sample") as caught:
        clock = iter(range(10**6))
        verdict = identify([lambda: next(clock), lambda: next(clock) + 1000], seed=0, min_samples=20)
    assert (isinstance(verdict, Verdict), verdict.stopped, caught[0].filename) == (True, True, __file__)
    assert (verdict.guarantee, "Wrong at most" in prose(verdict)) == ("none", False)
    assert verdict.cautions[0] in prose(verdict)


@pytest.mark.filterwarnings("error")
def test_where_warnings_are_errors_the_verdict_is_kept():
    clock = iter(range(10**6))
    with pytest.raises(UserWarning) as caught:
        identify([lambda: next(clock), lambda: next(clock) + 1000], min_samples=20)
    assert caught.value.verdict.stopped


def test_a_settled_verdict_states_its_terms():
    rewards = [NORMAL[0, :30], NORMAL[1] + 3]
    default, stated = told(rewards, DEFAULT_FAMILY).verdict(), told(rewards, "gaussian-unknown").verdict()
    assert (default.guarantee, stated.guarantee) == ("assumed", "proven")
    assert all(words in prose(default) for words in ("at most 5% of the time, if", "Gaussian", "min_samples"))
    assert "rarer than 1 in 10." in prose(default)  # (1 − 1/10.5)³⁰ = 0.05
    assert all(words in prose(stated) for words in ("at most 5%", "independent", "Gaussian"))
    coins = [np.resize([0, 0, 1], 300), np.resize([1, 1, 0], 300)]
    assert not any(words in str(told(coins, "bernoulli").verdict()) for words in ("guess", "rarer"))
    heuristic = told(coins, "bernoulli", stopping="heuristic").verdict()
    assert (heuristic.stopped, heuristic.guarantee, "5%" in prose(heuristic)) == (True, "none", False)


def test_a_sigma_that_was_left_out_is_only_assumed(tmp_path):
    arms = [lambda rng: rng.normal(0, 10), lambda rng: rng.normal(1, 10)]
    default = identify(arms, family="gaussian", seed=0)
    assert default.guarantee == "assumed" and "standard deviation of 1. That is the default" in prose(default)
    assert identify(arms, family="gaussian", sigma=1.0, seed=0).guarantee == "proven"
    for stated, guarantee in ({}, "assumed"), ({"sigma": 1}, "proven"):
        experiment, path = Experiment(2, "gaussian", **stated), tmp_path / f"{guarantee}.json"
        experiment.tell(0, NORMAL[0])
        experiment.tell(1, NORMAL[1] + 3)
        experiment.save(path)
        assert Experiment.load(path).verdict().guarantee == guarantee


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("model", "guarantees"),
    [
        ({"family": "gaussian", "sigma": 0.1}, ("assumed", "none")),
        ({"family": "bounded", "bounds": (0, 1)}, ("proven", "proven")),
    ],
)
def test_a_failure_score_fits_only_a_family_with_limits(model, guarantees):
    def fails_at(*calls):
        numbers = iter(range(10**6))
        return lambda rng: 1 / 0 if next(numbers) in calls else rng.uniform(0.8, 1)

    def low(rng):
        return rng.uniform(0, 0.2)

    unseen, seen = (identify([arm, low], **model, failure=0.0, seed=0) for arm in (fails_at(), fails_at(0)))
    assert seen.stopped and (unseen.guarantee, seen.guarantee) == guarantees
    assert identify([fails_at(), low], **model, resume=seen).guarantee == guarantees[1]


def test_against_a_baseline_each_end_of_the_intervals_has_its_own_chance():
    coins = [np.resize([0, 0, 1], 300), np.resize([1, 1, 0], 300)]
    best, against = (
        wording.footnotes(told(coins, "bernoulli", **more).verdict(), True) for more in ({}, {"baseline": 0})
    )
    assert best[-1].startswith("The intervals hold all together")
    assert against[-1].startswith("The intervals' lower ends hold all together")


def test_counts_told_as_lists_are_no_drift():
    verdict = told([[1] * 100 + [0] * 900, [0] * 800 + [1] * 200], "bernoulli").verdict()
    assert (verdict.stopped, verdict.cautions) == (True, [])


def test_a_verdict_is_not_changed_by_later_rewards():
    experiment = told(NORMAL, "gaussian-unknown")
    verdict = experiment.verdict()
    experiment.tell(0, np.arange(1000.0))
    assert (verdict.cautions, verdict.samples, bool(experiment.verdict().cautions)) == ([], 300, True)


@pytest.mark.parametrize("minimize", [False, True])
@pytest.mark.parametrize("noise", [0, 1e-15])
def test_a_nearly_constant_arm_is_asked_until_it_is_trusted(minimize, noise):
    experiment = told(
        [np.append(1 + noise * NORMAL[0, :49], 1.5), NORMAL[1] + 9], "gaussian-unknown", minimize=minimize
    )
    verdict = experiment.verdict()
    assert (verdict.stopped, verdict.samples_to_go, "almost only one value" in verdict.held) == (False, 548, True)
    assert experiment.ask(548) == [0] * 548
    assert 0 in experiment.ask(1000)  # those may never come
    experiment.tell(0, np.ones(547))
    assert not experiment.verdict().stopped
    experiment.tell(0, 1)
    verdict = experiment.verdict()
    assert (verdict.stopped, verdict.held, "shape" in kinds(verdict)) == (True, None, True)


@pytest.mark.parametrize("start", [0, 2, 1e6, 1.7e9])
def test_constant_arms_end_soon_and_no_sooner_for_rounding(start):
    def clocked(duration):
        return lambda rng: ((now := start * rng.random()) + duration) - now

    exact = told([[0.1], [0.3]], "gaussian-unknown")
    while not exact.verdict().stopped:
        (arm,) = exact.ask()
        exact.tell(arm, [0.1, 0.3][arm])
    verdict = identify([clocked(0.1), clocked(0.3)], seed=1)
    assert (verdict.stopped, verdict.cautions, verdict.intervals[0]) == (True, [], (-np.inf, np.inf))
    assert exact.verdict().samples - 2 <= verdict.samples <= 2 * exact.verdict().samples < 200


def test_a_small_spread_on_a_large_mean_is_no_rounding():
    plain, shifted = (told([NORMAL[0] + at, NORMAL[1] + at + 1], "gaussian-unknown").verdict() for at in (0, 1e9))
    assert (plain.stopped, shifted.stopped, shifted.cautions) == (True, True, [])


def test_min_samples():
    arms = [lambda rng: rng.normal(0), lambda rng: rng.normal(9), lambda rng: rng.normal(-9)]
    assert identify(arms, seed=0, min_samples=40).counts == {0: 40, 1: 40, 2: 40}
    verdict = told([NORMAL[0, :30], NORMAL[1] + 3], "gaussian-unknown", min_samples=110).verdict()
    assert (verdict.stopped, verdict.samples_to_go, "110 samples" in prose(verdict)) == (False, 90, True)
    for bad in -1, 1.5, "9", None:
        with pytest.raises((TypeError, ValueError), match="min_samples"):
            Experiment(2, min_samples=bad)


def test_masked_rewards_are_left_out():
    experiment = Experiment(2)
    experiment.tell(0, np.ma.array([1.0, 99.0, np.nan, 3.0], mask=[0, 1, 1, 0]))
    experiment.tell(0, np.ma.masked)
    experiment.tell(1, np.ma.array([5.0], mask=[1]))
    assert (experiment.verdict().counts, experiment.verdict().means[0]) == ({0: 2, 1: 0}, 2.0)
