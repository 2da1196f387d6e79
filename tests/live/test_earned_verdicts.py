"""Logs and races on which a δ, a pass or a failure was given or withheld without reason."""

import json

import numpy as np
import pandas as pd
import pytest
from common import kinds, prose, told

from bai_gym import race
from bai_gym.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
GATE = "--baseline old --within 5% --minimize"


@pytest.fixture
def advise(tmp_path, capsys):
    """Gives the JSON, or the text on one line. The log is a frame, or each arm's results on the items 0, 1, …"""

    def run(log, flags="", reward="reward", text=False):
        if isinstance(log, dict):
            rows = [(name, item, value) for name, values in log.items() for item, value in enumerate(values)]
            log = pd.DataFrame(rows, columns=["arm", "item", reward])
        log.to_csv(path := tmp_path / "log.csv", index=False)
        columns = ["--arm", "arm", "--reward", reward] if "arm" in log else []
        status = main(["advise", str(path), *columns, *flags.split(), *([] if text else ["--json"])])
        printed = capsys.readouterr()
        if status == 2 or text:
            return status, " ".join((printed.out + printed.err).split())
        return json.loads(printed.out) | {"status": status}

    return run


def normal(seed=0, size=60, **means):
    rng = np.random.default_rng(seed)
    return {name: rng.normal(mean, 2, size) for name, mean in means.items()}


# A percentage without bounds.


@pytest.mark.parametrize(
    ("asked", "factor"),
    [("--within 5% --minimize", 1.05), ("--within 5%", 0.95), ("--margin 5%", 1.05), ("--margin 5% --minimize", 0.95)],
)
def test_a_percentage_on_paired_scores_without_bounds_is_never_proven(advise, asked, factor):
    log, flags = normal(old=100, new=120), f"--by item --baseline old {asked}"
    found = advise(log, f"{flags} --family gaussian-unknown")
    assert (found["guarantee"], kinds(found, "guess")) == ("assumed", ["scaled-differences"])
    assert f"each score less {factor} times that of old is Gaussian" in found["assumptions"]
    assert advise(normal(size=2000, old=100, new=120), f"{flags} --bounds 80 140")["guarantee"] == "proven"


def test_a_number_or_unpaired_arms_keep_their_proof(advise):
    for flags in "--by item --within 5", "--within 5%":
        assert (
            advise(normal(old=100, new=120), f"--baseline old --family gaussian-unknown {flags}")["guarantee"]
            == "proven"
        )


def test_a_race_says_what_a_percentage_assumes():
    arms = {name: values.__getitem__ for name, values in normal(old=100, new=120).items()}
    verdict = race(arms, range(60), population=True, baseline="old", within="5%", minimize=True, seed=0)
    assert "if each score less 1.05 times that of old is Gaussian" in prose(verdict)


# Blocks of unequal size.


@pytest.mark.parametrize(
    ("first", "second", "guarantee"),
    [
        ([30, 30], [30, 30], "proven"),
        ([30, 30], [115, 115], "proven"),
        ([30, 115], [30, 115], "assumed"),
        ([30, 115], [115, 30], "assumed"),
        ([1, 2], [1, 2], "assumed"),
        ([30, 400], [30, 400], "none"),
    ],
)
def test_the_t_test_is_proven_only_if_its_blocks_have_one_variance(advise, first, second, guarantee):
    rng, rows = np.random.default_rng(0), []
    for day in range(24):
        for name, mean, sizes in ("a", 14, first), ("b", 10, second):
            rows += [(name, day, reward) for reward in rng.normal(mean, 1, sizes[day % 2])]
    found = advise(pd.DataFrame(rows, columns=["arm", "day", "reward"]), "--by day --family gaussian-unknown")
    assert (found["stopped"], found["guarantee"], kinds(found)) == (True, guarantee, [])


# Following the advice.


def follow(advise, scores, flags, shape):
    """Run only the trials that are asked for, on items whose names have no order, until a stop."""
    names, rows, done = np.random.default_rng(1).permutation(2000), [], 0
    batch = dict.fromkeys(scores, 15)
    while batch:
        new = range(done, done := done + max(batch.values()))
        rows += [(arm, f"q{names[item]}", scores[arm][item]) for item in new for arm in scores if batch[arm]]
        found = advise(shape(pd.DataFrame(rows, columns=["arm", "item", "reward"])), f"--by item --next 40 {flags}")
        batch = found["next"]
    return found


@pytest.mark.parametrize("shape", [lambda log: log, lambda log: log.sort_values("arm", kind="stable")])
@pytest.mark.parametrize(
    ("means", "flags"),
    [({"a": 90, "b": 100, "c": 100.5}, ""), ({"old": 100, "fast": 90, "near": 104}, f"{GATE} --gate")],
)
def test_following_the_advice_keeps_the_guarantee(advise, means, flags, shape):
    found = follow(advise, normal(size=2000, **means), flags, shape)
    assert min(found["counts"].values()) == 15 < max(found["counts"].values())
    assert (found["guarantee"], found["status"], kinds(found)) == ("assumed", 0, [])


@pytest.mark.parametrize(
    ("near", "missing"),
    [(104, slice(1, None, 2)), (104, slice(0, 100)), (95, slice(100, None)), (104, slice(5, None))],
    ids=["scattered", "at the start", "after all was settled", "before it was decided"],
)
def test_other_gaps_of_an_arm_keep_a_gate_from_passing(advise, near, missing):
    scores = normal(size=200, fast=90, old=100, near=near)
    scores["fast"][missing] = np.nan
    log = pd.DataFrame(scores).reset_index(names="item").melt("item", var_name="arm", value_name="reward").dropna()
    found = advise(log, f"--by item {GATE} --gate")
    assert (found["status"], kinds(found)) == (3, ["missing-scores"])


# A failure beside an arm in doubt.


def with_stalls(values):
    return values + 60 * (np.arange(len(values)) % 20 == 7)


@pytest.mark.parametrize("pairing", ["", "--by item"])
@pytest.mark.parametrize(("other", "standing"), [(102, "open"), (80, "passed"), (125, "failed")])
def test_a_sound_failure_stands_whatever_is_wrong_with_another_arm(advise, pairing, other, standing):
    log = normal(old=100, slow=200, skewed=other)
    log["skewed"] = with_stalls(log["skewed"]) if standing == "open" else log["skewed"] + np.arange(60) / 4
    found, ungated = advise(log, f"{GATE} {pairing} --gate"), advise(log, f"{GATE} {pairing}")
    assert (found["status"], found["standing"]) == (1, {"slow": "failed", "skewed": standing})
    assert kinds(ungated)
    assert (found["guarantee"] == "none") == bool(kinds(found)) == (standing != "open")


def test_a_failure_that_is_itself_in_doubt_does_not_stand(advise):
    log = normal(old=100, slow=130, near=105)
    for drifting in "slow", "old":
        found = advise(log | {drifting: log[drifting] + np.arange(60) / 4}, f"{GATE} --gate")
        assert (found["status"], found["standing"]["slow"], kinds(found)) == (3, "failed", ["order"])


def test_a_verdict_without_a_gate_knows_its_exit_status():
    old, slow, skewed = normal(old=100, slow=200, skewed=102).values()
    asked = {"baseline": 0, "within": "5%", "minimize": True}
    verdict = told([old, slow, with_stalls(skewed)], "gaussian-unknown", **asked).verdict()
    assert (verdict.stopped, kinds(verdict), verdict.exit_status) == (False, ["shape"], 1)


@pytest.mark.parametrize(("broken", "failure", "status"), [("new", 0, 1), ("old", 1, 3)])
def test_an_arm_that_always_crashes_fails_but_not_one_whose_baseline_does(broken, failure, status):
    arms = {"old": lambda _: 0.5, "new": lambda _: 0.5, broken: lambda _: 1 / 0}
    verdict = race(arms, range(200), bounds=(0, 1), baseline="old", within=0.05, failure=failure, seed=0)
    assert (verdict.standing, verdict.exit_status) == ({"new": "failed"}, status)


# Which way is better.


@pytest.mark.parametrize("header", ["took", "p99", "bytes", "peak_mb"])
def test_a_gate_on_a_time_or_a_size_insists_on_a_direction(advise, header):
    log, flags = normal(old=100, new=200), "--baseline old --within 5%"
    assert advise(log, f"{flags} --gate", header)[0] == 2
    assert [advise(log, f"{flags} --gate --{way}", header)["status"] for way in ("minimize", "maximize")] == [1, 0]
    assert "direction" in kinds(advise(log, flags, header), "note")


@pytest.mark.parametrize(("flag", "status", "word"), [("", 0, "Higher"), ("--minimize", 1, "Lower")])
def test_the_gate_says_which_way_counted_as_better(advise, flag, status, word):
    found, text = advise(normal(old=100, new=200), f"--baseline old --gate {flag}", "blorp", text=True)
    assert (found, text.endswith(f"(exit status {status}). {word} counted as better.")) == (status, True)


def test_the_longest_time_is_not_called_best(advise):
    text = advise(normal(a=128, b=100), reward="latency_ms", text=True)[1]
    assert text.startswith("stop: a is longest; its mean is 28% higher than that of b")
    assert "pass --minimize" in text


def test_no_more_samples_are_asked_for_than_seem_needed_and_a_unit_is_named(advise):
    rng = np.random.default_rng(0)
    rows = [(name, day, rng.normal(mean, 2)) for name, mean in (("a", 11), ("b", 10)) for day in [*range(12)] * 5]
    log = pd.DataFrame(rows, columns=["arm", "day", "reward"])
    assert 0 < advise(log, "--unit day")["samples_to_go"] < 100
    text = advise(log, "--unit day", text=True)[1]
    assert ("next 100" in text, "A sample is an arm's mean over a whole 'day'." in text) == (False, True)
    assert "Take the next 2 samples" in advise(log, "--unit day --next 2", text=True)[1]
