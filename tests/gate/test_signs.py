"""The test of signs against the formulas, its error rates at the margin, and replays of real timings."""

import csv
import math
from collections import Counter

import gate_error_rates as rates
import numpy as np
import pytest

from bai_gym import gate
from bai_gym.live.gating.signs import SignTest, fewest_rounds, wins_needed

PRIOR = {0.95: 0.4, 0.7: 0.25, 0.4: 0.15, 0.2: 0.1, 0.1: 0.06, 0.05: 0.04}


def first_round_over(signs, level):
    """The first round in which the wealth on these signs is over the level, by the formula itself."""
    wealths = sum(share * np.cumprod(1 + bet * signs) for bet, share in PRIOR.items())
    return next((number for number, wealth in enumerate(wealths, 1) if wealth > level), math.inf)


def replayed(ratios, limit=1.05, delta=0.2):
    test = SignTest(np.full(ratios.shape[1], limit), delta)
    for row in ratios:
        test.add(row)
    return test


def test_decisions_and_intervals_are_those_of_the_formulas():
    rng, size = np.random.default_rng(0), 30
    ratios = np.round(np.linspace(0.95, 1.15, size) * rng.lognormal(0, 0.1, (40, size)), 2)
    test = replayed(ratios)
    assert 3 < test.failed.sum() < 20 and 3 < test.passed.sum() < 20
    for column, failed, passed, low, high in zip(ratios.T, test.failed, test.passed, *test.intervals(), strict=True):

        def decided(limit, column=column):
            signs = np.where(column > limit, 1, -1)
            return first_round_over(signs, size / 0.2), first_round_over(-signs, 1 / 0.2)

        fails, passes = decided(1.05)
        assert (failed, passed) == (fails < passes, passes < fails)
        for limit in [*column, *(column - 1e-9)]:
            assert [when < math.inf for when in decided(limit)] == [limit < low, limit >= high]


def test_the_counts_of_the_simulation_are_those_at_which_the_test_decides():
    ratios = np.random.default_rng(1).lognormal(0.08, 0.1, (100, 40))
    test = replayed(ratios)
    reached = (ratios > 1.05).cumsum(axis=0) >= wins_needed(100, test.failing_level)[:, None]
    assert test.first_failure == reached.any(axis=1).argmax() + 1
    assert np.array_equal(test.failed | test.reversed, reached.any(axis=0))


def test_the_fewest_rounds():
    assert [fewest_rounds(math.log(size / 0.05)) for size in (1, 20, 200)] == [6, 11, 14]


def limit_for(runs):
    return rates.DELTA + 2 * math.sqrt(rates.DELTA * (1 - rates.DELTA) / runs)


@pytest.mark.parametrize("noise", rates.NOISES)
@pytest.mark.parametrize(("size", "runs"), [(1, 1500), (20, 600), (200, 200)])
def test_errors_at_the_margin_stay_within_delta(noise, size, runs):
    failures, passes = rates.error_rates(rates.NOISES[noise], size, runs)
    assert 0.03 < failures < limit_for(runs) and 0.03 < passes < limit_for(runs)


@pytest.mark.parametrize(("size", "runs", "discount"), [(1, 1500, math.log(2.5)), (20, 600, math.log(2.5))])
def test_a_weakened_level_errs_too_often(size, runs, discount):
    assert min(rates.error_rates(rates.heavy, size, runs, discount)) > limit_for(runs)


def test_a_load_that_always_grows_does_not_fail_the_same_code():
    def status(seed):
        load = iter(1.2 ** np.arange(100))
        return gate(*[lambda: next(load)] * 2, within="0%", delta=0.2, max_samples=60, seed=seed).exit_status

    statuses = Counter(map(status, range(100)))
    assert statuses[0] <= 100 * limit_for(100) and statuses[1] <= 100 * limit_for(100)


def replay(old, new):
    """A gate on recorded rounds. It may not ask for more of them than there are."""
    return gate(iter(old).__next__, iter(new).__next__, warmup=0, max_samples=2 * len(old), seed=0)


@pytest.mark.filterwarnings("ignore::bai_gym.support.findings.FindingWarning")
class TestRealTimings:
    def test_a_busy_suite(self, real_data):
        builds = {name: [{} for _ in range(300)] for name in ("old", "same", "new")}
        with open(real_data / "busy_suite.csv") as file:
            for number, build, benchmark, *times in list(csv.reader(file))[1:]:
                builds[build][int(number) - 1][benchmark] = min(map(float, times))
        rng, to_pass, to_fail = np.random.default_rng(0), [], []
        for _ in range(100):
            order = rng.permutation(300)
            old, same, new = ([rounds[number] for number in order] for rounds in builds.values())
            unchanged, changed = replay(old, same), replay(old, new)
            failed = {name for name, standing in changed.standing.items() if standing == "failed"}
            assert (unchanged.exit_status, changed.exit_status) == (0, 1) and failed <= {"heap", "regex"}
            to_pass.append(unchanged.counts["heap"])
            to_fail.append(changed.counts["heap"] / 2)  # it goes on for at most as long again
        assert np.median(to_pass) == pytest.approx(57, abs=10) and np.median(to_fail) == pytest.approx(15, abs=3)

    @pytest.mark.parametrize(
        ("name", "statuses", "rounds"),
        [("same", {0: 20}, 129), ("plus2", {0: 19, 3: 1}, 238), ("plus10", {1: 20}, 188), ("plus25", {1: 20}, 51)],
    )
    def test_a_busy_loop(self, real_data, name, statuses, rounds):
        data = np.genfromtxt(real_data / "busy_loop.csv", delimiter=",", names=True)
        verdicts = [
            replay(*(data[key][start : start + 1000] for key in ("base", name))) for start in range(0, 2000, 100)
        ]
        assert Counter(verdict.exit_status for verdict in verdicts) == statuses
        assert np.median([verdict.samples for verdict in verdicts]) == pytest.approx(rounds, abs=1)
