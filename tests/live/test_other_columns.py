"""What the checks make of a log's other columns: outcomes, segments and runs."""

import json

import numpy as np
import pandas as pd
import pytest
from common import kinds
from live_checks import purchases, seeds, verdicts
from scipy import stats

from bai_gym.cli import main
from bai_gym.data import read_table
from bai_gym.data.outcomes import is_determined, marks_one_reward


@pytest.fixture
def advise(tmp_path, capsys):
    """Gives the JSON, with the text of each finding under its kind and level."""

    def run(columns, *flags):
        pd.DataFrame(columns).to_csv(path := tmp_path / "log.csv", index=False)
        assert main(["advise", str(path), "--arm", "arm", "--reward", "reward", "--json", *flags]) == 0
        found = json.loads(capsys.readouterr().out)
        return found | {(finding["kind"], finding["level"]): finding["text"] for finding in found["findings"]}

    return run


def test_which_columns_the_reward_determines():
    rng = np.random.default_rng(0)
    time, stars, phone = rng.normal(100, 5, 400), rng.integers(1, 6, 400) * 1.0, rng.integers(2, size=400)
    spent = (rng.random(400) < 0.1) * rng.choice([49.0, 59.0], 400)
    for values, rewards in (spent > 0, spent), (time > 105, time), (stars >= 4, stars), (abs(time - 100) > 5, time):
        assert is_determined(1 * values, rewards)
    for values, rewards in (phone, time), (phone, time + 100 * phone), (phone, spent * phone), (time, time):
        assert not is_determined(values, rewards)
    assert not is_determined(1 * (np.arange(400) < 6), time)  # each of these rows has a range of its own
    product = (spent > 0) * rng.integers(1, 9, 400)
    assert marks_one_reward(product, spent) and not marks_one_reward(product, spent * phone)


@pytest.mark.parametrize("quiet_start", [False, True])
def test_outcome_columns_change_nothing(advise, quiet_start):
    rng = np.random.default_rng(1)
    log = pd.DataFrame(purchases(rng, 4000))
    if quiet_start:  # a flag that is 0 in all the first rows is no period
        log = pd.concat([log[log.clicked == 0][:250], log])
    found, plain = (advise(own, "--baseline", "arm1") for own in (log, log[["arm", "reward"]]))
    assert found["standing"] == plain["standing"] == {"arm0": "passed"}
    assert (found["cautions"], found["guarantee"]) == (plain["cautions"], plain["guarantee"])
    assert not any(hint in note for hint in ("--by", "--per") for note in found["notes"])
    assert list(kinds(found)) == ["order"] * quiet_start


def shifted_traffic(header):
    """The second arm is better in both blocks, but the first has most of its rows in the good one."""
    rng = np.random.default_rng(0)
    arm = rng.integers(2, size=900)
    good = rng.random(900) < 0.8 - 0.6 * arm
    return {"arm": np.array(["A", "B"])[arm], header: np.where(good, "x", "y"), "reward": rng.normal(5 * good + arm)}


@pytest.mark.parametrize(("header", "conditional"), [("plan", True), ("device", True), ("week", False)])
def test_a_caution_on_any_column_but_time_says_when_it_applies(advise, header, conditional):
    found = advise(shifted_traffic(header))
    assert not found["stopped"]
    assert (f"only if the arm cannot move '{header}'" in found["blocks", "caution"]) == conditional
    assert f"--by {header}. That estimates another lead" in found["blocks", "caution"]


@pytest.mark.parametrize(("sizes", "hint"), [([600, 80, 30, 10], None), ([30] * 4, "device")])
def test_pairing_is_not_advised_for_segments_of_unequal_size(sizes, hint):
    rng, segment = np.random.default_rng(0), np.tile(np.repeat(range(4), sizes), 2)
    log = {"arm": np.repeat(["A", "B"], sum(sizes)), "device": np.array(list("wxyz"))[segment]}
    assert read_table(log | {"reward": rng.normal(10 * segment)}).looks_paired_by == hint


@pytest.mark.parametrize(
    ("header", "values", "finding"),
    [
        ("device", 4, ("segments", "note")),
        ("week", 4, ("blocks", "caution")),
        ("user_country", 30, ("segments", "note")),
        ("device_id", 30, ("clusters", "caution")),
    ],
)
def test_a_lead_may_differ_between_segments_but_not_between_weeks_or_units(advise, header, values, finding):
    rng = np.random.default_rng(0)
    arm, value = rng.integers(2, size=6000), rng.integers(values, size=6000)
    rewards = rng.normal(arm * np.where(value % 2, 1.5, -0.9))
    found = advise({"arm": np.array(["A", "B"])[arm], header: np.char.add("v", value.astype(str)), "reward": rewards})
    assert finding in found and found["best"] == "B"
    assert bool(found["cautions"]) == (finding[1] == "caution")


def test_cities_that_each_belong_to_one_arm_are_clusters(advise):
    rng = np.random.default_rng(0)
    city = rng.integers(40, size=4000)
    rewards = rng.normal(np.linspace(-1, 1, 20)[city // 2] + 0.25 * (city % 2))
    log = {"arm": np.array(["A", "B"])[city % 2], "city": np.char.add("c", city.astype(str)), "reward": rewards}
    assert ("clusters", "caution") in advise(log)


def trained(offsets, header="seed", label="{seed}"):
    """Two systems on 200 queries, with these offsets for the three runs of each."""
    log = pd.DataFrame(seeds(0, 0, np.random.default_rng(0)))
    log["reward"] = 10 + log.reward + np.repeat(offsets, 200)
    runs = [label.format(arm=arm, seed=seed) for arm, seed in zip(log.arm, log.pop("seed"), strict=True)]
    return log.assign(**{header: runs})


LUCKY = [0.05, 0.08, 0.02, -0.03, 0.04, -0.01]


@pytest.mark.parametrize("flags", [[], ["--by", "query"]])
@pytest.mark.parametrize(
    ("header", "label"), [("seed", "{seed}"), ("trainSeed", "4{seed}7"), ("job", "{arm}-{seed}"), ("zq", "s{seed}")]
)
def test_runs_that_differ_are_a_caution(advise, header, label, flags):
    log = trained(LUCKY, header, label)
    found = advise(log, *flags)
    assert (found["stopped"], found["guarantee"]) == (True, "none")
    assert f"--unit {header}" in found["runs", "caution"]
    assert not advise(log, "--unit", header)["stopped"]


@pytest.mark.parametrize(
    ("offsets", "header"),
    [
        pytest.param([0.05] * 3 + [0] * 3, "seed", id="the runs agree"),
        pytest.param(np.add(LUCKY, [1] * 3 + [0] * 3), "seed", id="the lead dwarfs their differences"),
        pytest.param([0.05, 0.25, 0.45, 0, 0.2, 0.4], "level", id="a setting moves both arms alike"),
    ],
)
def test_runs_that_cannot_change_the_answer_are_no_caution(advise, offsets, header):
    found = advise(trained(offsets, header), "--by", "query")
    assert (found["stopped"], found["cautions"]) == (True, [])


def test_the_chance_of_runs_is_that_of_the_analysis_of_variance():
    rewards = np.random.default_rng(0).normal(np.arange(4)[:, None] / 10, 1, (4, 50))
    log = {"arm": ["A"] * 200, "run": np.repeat(range(4), 50), "reward": rewards.ravel()}
    (runs,) = read_table(log, arm="arm", reward="reward").clusters
    assert runs.run_chance == pytest.approx(stats.f_oneway(*rewards).pvalue)


def test_equal_systems_with_three_seeds_seldom_get_a_guarantee():
    found = verdicts("three seeds a system, by query", 40)
    assert sum(verdict.stopped for verdict in found) >= 6
    assert sum(verdict.guarantee != "none" for verdict in found) <= 2


def test_the_hint_to_pair_names_the_items_and_not_the_seeds():
    assert read_table(trained(LUCKY), arm="arm", reward="reward").looks_paired_by == "query"
