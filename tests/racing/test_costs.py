"""Costs in a race and in a paired log, and the search for the cheapest arm that is close enough to the best."""

import json
import math
import pickle
import sys

import numpy as np
import pandas as pd
import pytest
import race_error_rates
import replay_race
from common import kinds, prose
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import binom

from bai_gym import Experiment, identify, plots, race
from bai_gym.cli import main
from bai_gym.support.findings import FindingWarning

MEANS = {"tiny": 0.3, "small": 0.76, "odd": 0.6, "large": 0.8}
COSTS = {"tiny": 0.5, "small": 1, "odd": 2, "large": 4}


def table(items=1000, means=MEANS):
    """Scores of 0 or 1 with exactly these means, on items that are as hard for one arm as for another."""
    hardness = np.random.default_rng(0).permutation(items)
    return pd.DataFrame({name: 1.0 * (hardness < round(mean * items)) for name, mean in means.items()})


def raced(scores, **options):
    arms = {name: column.tolist().__getitem__ for name, column in scores.items()}
    return race(arms, range(len(scores)), **{"bounds": (0, 1), "seed": 0, "costs": COSTS} | options)


@pytest.fixture
def advise(tmp_path, capsys):
    def run(scores, flags, status=0):
        scores.rename_axis("item").reset_index().melt("item", var_name="model", value_name="score").dropna().to_csv(
            tmp_path / "log.csv", index=False
        )
        assert main(["advise", str(tmp_path / "log.csv"), *flags.split(), "--json"]) == status
        printed = capsys.readouterr()
        return printed.err if status else json.loads(printed.out)

    return run


def test_costs_change_the_savings_and_not_the_race():
    plain, costed = raced(table(), costs=None), raced(table())
    assert (costed.best, costed.counts, costed.costs) == ("large", plain.counts, COSTS)
    assert (plain.costs, plain.cost_saved, plain.reasons) == ({}, None, {})
    spent = sum(COSTS[name] * count for name, count in costed.counts.items())
    assert costed.cost_saved == pytest.approx(1 - spent / (1000 * 7.5))
    assert f"({costed.cost_saved:.0%} of the cost)" in prose(costed)
    assert costed.reasons == dict.fromkeys(["tiny", "small", "odd"], "beaten")
    assert raced(table(), costs=dict.fromkeys(COSTS, 0)).cost_saved == 0
    against = raced(table(), baseline="large", within="10%")
    assert (against.best, against.costs, against.reasons) == (["small"], COSTS, {})


@pytest.mark.parametrize("minimize", [False, True])
def test_every_exporter_says_what_each_arm_costs_and_why_it_left(minimize):
    verdict = raced(1 - table() if minimize else table(), within=0.1, minimize=minimize)
    assert (verdict.best, verdict.reference, verdict.guarantee, verdict.tied) == ("small", "large", "proven", [])
    assert verdict.reasons == {"tiny": "too far behind", "odd": "beaten by a cheaper arm", "large": "costs more"}
    assert set(verdict.dropped) == {"tiny", "odd"}
    for text in prose(verdict), verdict.to_markdown(), verdict._repr_html_():
        assert "small is the cheapest arm within 0.1 of the best" in text and "25% as much as the leader, large" in text
        assert all(words in text for words in ("cost", "0.5", "why it left", *verdict.reasons.values()))
    assert prose(pickle.loads(pickle.dumps(verdict))) == prose(verdict)
    ax = plots.verdict(verdict)
    assert ax.get_yticklabels()[0].get_text() == "small, cost 1"
    assert [line.get_xdata()[0] for line in ax.lines if line.get_linestyle() == "--"] == [0.1 if minimize else -0.1]


def test_the_level_pays_for_two_arms_that_must_not_be_dropped():
    assert raced(table(), within=0.1)._findings.scores.settings.level == pytest.approx(math.log(2 * 3 / 0.05))


def test_an_open_search_names_the_arm_that_looks_cheapest():
    verdict = raced(table(means=MEANS | {"small": 0.799}), within=0.1, max_samples=60)
    assert (verdict.stopped, verdict.best) == (False, "small")
    assert "So far small looks like the cheapest arm" in prose(verdict)
    assert set(verdict.reasons) == set(verdict.dropped)


@settings(max_examples=150, deadline=None, derandomize=True)
@given(st.data())
def test_the_end_of_a_list_gives_the_exact_answer(data):
    """Ten items of whole tenths make ties, equal costs and arms right at the distance common."""
    totals = data.draw(st.lists(st.integers(0, 10), min_size=2, max_size=5))
    costs = data.draw(st.lists(st.integers(0, 2), min_size=len(totals), max_size=len(totals)))
    tenths, sign = data.draw(st.integers(0, 7)), data.draw(st.sampled_from([1, -1]))
    scores, best = table(10, {arm: total / 10 for arm, total in enumerate(totals)}), max(sign * t for t in totals)
    asked = {"within": tenths / 10, "minimize": sign < 0, "min_samples": 10}
    verdict = raced(scores, costs=dict(enumerate(costs)), **asked)
    expected = min((cost, arm) for arm, cost in enumerate(costs) if best - sign * totals[arm] <= tenths)[1]
    assert (verdict.stopped, verdict.best, verdict.tied) == (True, expected, [])
    assert set(verdict.reasons) == set(range(len(totals))) - {expected}


def test_epsilon_settles_an_arm_at_the_distance():
    asked = {"within": 0.04, "population": True}
    assert not raced(table(3000), **asked).stopped
    verdict = raced(table(3000), epsilon=0.03, **asked)
    assert verdict.stopped and verdict.best in ("small", "large") and "give or take 0.03" in prose(verdict)


@pytest.mark.parametrize("name", [name for name, case in race_error_rates.CASES.items() if "costs" in case.options])
def test_errors_stay_within_delta_with_arms_either_side_of_the_distance(name):
    wrong = race_error_rates.measure(race_error_rates.CASES[name], 80, 0.2)[:, 0]
    assert wrong.sum() <= binom.ppf(0.99, 80, 0.2)


@pytest.mark.parametrize(
    ("within", "mean", "share"), [(0.01, 0.82, 0.41), (0.03, 0.82, 0.46), (0.09, 0.76, 0.57), (0.2, 0.6575, 0.69)]
)
def test_the_shares_of_an_independent_simulation_are_met(real_data, within, mean, share):
    scores = pd.read_csv(real_data / "cruxeval_output.csv").drop(columns="problem").to_numpy()
    rows = replay_race.replay(scores, 12, bounds=(0, 1), within=within, costs=replay_race.costs_by_merit(scores, 1.15))
    assert rows[:, 5] == pytest.approx(mean, abs=1e-4)
    assert rows[:, 4].mean() <= 1.1 * share


def test_a_cheap_arm_that_leaves_through_its_failures_brings_a_caution():
    def flaky(item):
        return 1 / 0 if item % 3 == 0 else float(item < 800)

    arms = {"small": flaky, "large": lambda item: float(item < 800)}
    with pytest.warns(FindingWarning):
        verdict = race(arms, range(1000), bounds=(0, 1), costs={"small": 1, "large": 2}, within=0.1, failure=0, seed=0)
    assert (verdict.best, kinds(verdict), verdict.guarantee) == ("large", ["failure-score"], "none")


def test_a_store_resumes_a_search_and_charges_for_one_chosen_from_its_scores(tmp_path):
    def is_charged(file, scores, **options):
        return "chosen-arms" in kinds(raced(scores, out=tmp_path / file, **options), "note")

    fewer = {name: COSTS[name] for name in ("tiny", "large")}
    assert not is_charged("a", table()[list(fewer)], costs=fewer, within=0.1)
    assert not is_charged("a", table(), within=0.1, max_samples=200)
    assert raced(table(), out=tmp_path / "a", within=0.1).counts == raced(table(), within=0.1).counts
    assert not is_charged("a", table(), within=0.1, costs={name: 3 * cost for name, cost in COSTS.items()})
    assert not is_charged("a", table())
    assert is_charged("a", table(), within=0.2)
    assert not is_charged("b", table(), within=0.1)
    assert is_charged("b", table(), within=0.1, costs=COSTS | {"large": 0.1})
    assert not is_charged("c", table())
    assert is_charged("c", table(), within=0.1)


def test_a_failed_call_does_not_make_the_same_search_a_new_one(tmp_path):
    arms = {"small": lambda item: 1 / 0 if item == 3 else 0.75, "large": lambda item: 0.8}
    asked = {"bounds": (0, 1), "costs": {"small": 1, "large": 2}, "within": 0.1, "failure": 0, "min_samples": 20}
    with pytest.warns(FindingWarning):
        first, again = (race(arms, range(20), out=tmp_path / "scores", **asked) for _ in range(2))
    assert (first.failures["small"], again.reused) == (1, 39)
    assert "chosen-arms" not in kinds(again, "note")


FLAGS = "--by item --bounds 0 1 --within 0.1 --costs tiny=0.5,small=1 odd=2 large=4"


def test_a_log_that_follows_the_advice_settles_with_no_caution(advise):
    rng, scores, running = np.random.default_rng(0), pd.DataFrame(), list(MEANS)
    for _ in range(40):
        hardness = rng.random(50)
        batch = pd.DataFrame({name: 1.0 * (hardness < MEANS[name]) for name in running})
        found = advise(scores := pd.concat([scores, batch], ignore_index=True), FLAGS)
        assert set(MEANS) - set(running) <= set(found["dropped"])
        if found["stopped"]:
            break
        running = [name for name, trials in found["next"].items() if trials]
    assert (found["best"], found["guarantee"], found["costs"], found["within"]) == ("small", "proven", COSTS, 0.1)
    assert found["reasons"] == {"tiny": "too far behind", "odd": "beaten by a cheaper arm", "large": "costs more"}
    assert found["cost_saved"] == pytest.approx(1 - scores.count() @ pd.Series(COSTS) / (7.5 * len(scores)))
    assert found["cost_saved"] > 0


def test_commands_take_costs_by_name_or_position(tmp_path, capsys):
    (tmp_path / "items").write_text("1\n2\n")
    commands = [f"{sys.executable} -S -c 'x={score}; print(x)' {{}}" for score in (0.9, 0.85)]
    flags = ["--items", str(tmp_path / "items"), "--bounds", "0", "1", "--within", "0.1", "--json"]
    assert main(["race", *commands, *flags, "--costs", f"{commands[0]}=3", "1=1"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert (found["best"], list(found["costs"].values())) == (commands[1], [3, 1])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"costs": {"tiny": 1, "small": 1, "odd": 1}}, "the costs lack 'large'"),
        ({"costs": COSTS | {"odd": -1}}, "the cost of 'odd' must not be negative"),
        ({"costs": COSTS | {"odd": math.nan}}, "the cost of 'odd' must be finite"),
        ({"costs": COSTS | {"odd": None}}, "the cost of 'odd' must be a number"),
        ({"costs": COSTS | {"huge": 9}}, "'huge' is no arm"),
        ({"costs": COSTS | {0: 9}}, "the cost of 'tiny' is given twice"),
        ({"costs": [1, 2, 3, 4]}, "costs must be a dict"),
        ({"within": "5%"}, "a percentage needs a baseline"),
        ({"within": -0.1}, "within must not be negative"),
        ({"within": 2}, "2 percentage points are 0.02"),
        ({"within": 0.01, "epsilon": 0.02}, "epsilon must be at most within"),
        ({"margin": 0.1}, "margin needs baseline"),
        ({"within": 0.1, "costs": None}, "within needs baseline.* costs"),
    ],
)
def test_bad_costs_are_refused(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        raced(table(), **options)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (FLAGS.removeprefix("--by item"), "name the column of those with --by"),
        (f"{FLAGS} odd=3", "given twice"),
        (f"{FLAGS} 7", "--costs takes ARM=COST"),
        (f"{FLAGS} huge=$3", "--costs takes ARM=COST"),
        (f"{FLAGS} --within 5%", "a percentage needs a baseline"),
        (f"{FLAGS} --top 2", "cannot find the top 2"),
    ],
)
def test_bad_flags_are_refused(advise, flags, message):
    assert message in advise(table(20), flags, status=2)


def test_the_unpaired_functions_point_to_a_race():
    for function in identify, Experiment:
        with pytest.raises(TypeError, match=r"same items.*race"):
            function({"a": float, "b": float}, costs={"a": 1, "b": 2}, within=0.1)
