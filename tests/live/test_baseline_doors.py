"""A baseline in experiments, races and logs, and the exit status of ``--gate``."""

import json
import sys
from pathlib import Path

import numpy as np
import pytest
from common import kinds, prose, told
from error_rates import paired_errors

from bai_gym import Experiment, identify, race
from bai_gym.cli import main
from bai_gym.evidence.problem import make_problem
from bai_gym.live.racing.findings import verdict_on
from bai_gym.live.racing.paired import RaceSettings
from bai_gym.live.racing.standings import Standings
from bai_gym.live.verdict import Context

TIMES = {"slow": 115, "old": 100, "new": 101}
ASKED = {"baseline": "old", "within": "5%", "minimize": True}
FIXTURE = Path(__file__).parents[1] / "fixtures" / "experiment-v2.json"


def timers(times, seed=0):
    rng = np.random.default_rng([seed, 5])
    return {name: lambda *_, mean=mean: rng.normal(mean, 0.02 * mean) for name, mean in times.items()}


@pytest.fixture
def advise(tmp_path, capsys):
    def run(columns, *flags):
        rows = [f"{name},{item},{value}\n" for name, values in columns.items() for item, value in enumerate(values)]
        (path := tmp_path / "log.csv").write_text("arm,item,time_ms\n" + "".join(rows))
        status = main(["advise", str(path), "--arm", "arm", "--reward", "time_ms", "--minimize", "--json", *flags])
        out, error = capsys.readouterr()
        return status, json.loads(out) if out else error

    return run


def logged(times, size=40):
    return {name: [timer() for _ in range(size)] for name, timer in timers(times).items()}


@pytest.mark.parametrize("door", [identify, race])
def test_each_arm_passes_or_fails_and_its_ratio_agrees(door):
    verdict = door(timers(TIMES), seed=0, **ASKED)
    assert (verdict.best, verdict.reference, verdict.standing) == (["new"], "old", {"slow": "failed", "new": "passed"})
    assert prose(verdict).startswith("stop: only new is at most 5% worse than old")
    assert verdict.ratio_intervals["new"][0] < 1.01 < verdict.ratio_intervals["new"][1] < 1.0501
    assert 1.0499 < verdict.ratio_intervals["slow"][0] < 1.15 < verdict.ratio_intervals["slow"][1]
    assert f"{100 * (verdict.ratios['new'] - 1):+.1f}% [" in str(verdict)


@pytest.mark.parametrize("minimize", [False, True])
def test_an_interval_ends_at_the_margin_where_the_standing_turns(minimize):
    rewards = [np.arange(4000) < ones for ones in ((600, 400) if minimize else (400, 600))]

    def verdict(margin):
        return told(rewards, "bernoulli", baseline=0, margin=margin, minimize=minimize).verdict()

    near, far = sorted(np.abs(verdict(0).difference_intervals[1]))
    standings = [verdict(margin).standing[1] for margin in (near - 1e-4, near + 1e-4, far - 1e-4, far + 1e-4)]
    assert standings == ["passed", "open", "open", "failed"]


def test_a_rule_with_no_proof_narrows_no_interval():
    verdict = told(
        [np.arange(400) < ones for ones in (100, 200)], "bernoulli", baseline=0, stopping="heuristic"
    ).verdict()
    assert verdict.difference_intervals[1][0] == verdict.intervals[1][0] - verdict.intervals[0][1]


def test_no_arm_is_decided_while_another_is_open_and_samples_are_owed():
    rewards = [np.arange(400) < ones for ones in (200, 20, 200)]
    assert told(rewards, "bernoulli", baseline=0).verdict().standing == {1: "failed", 2: "open"}
    assert told(rewards, "bernoulli", baseline=0, min_samples=401).verdict().standing == {1: "open", 2: "open"}


@pytest.mark.parametrize("door", [identify, race])
def test_an_arm_at_the_margin_is_explained_and_epsilon_settles_it(door):
    arms = timers({"old": 100, "new": 105})
    assert "right at the margin never settles" in prose(door(arms, seed=0, max_samples=200, **ASKED))
    assert door(arms, seed=0, epsilon=2, **ASKED).stopped


@pytest.mark.filterwarnings(
    "ignore::bai_gym.support.findings.CautionWarning"
)  # one race in fifty may get a false caution
@pytest.mark.parametrize(("slower", "standing"), [(101, "passed"), (110, "failed")])
def test_a_race_tells_a_small_loss_from_a_regression(slower, standing):
    verdicts = [race(timers({"old": 100, "new": slower}, seed), seed=seed, **ASKED) for seed in range(40)]
    assert [verdict.standing["new"] for verdict in verdicts] == [standing] * 40


def test_four_arms_at_the_margin_share_delta():
    """Each alone is wrong in about a quarter of the races at this δ."""
    assert paired_errors("0/1 scores", 4, 0.3, 60) <= 0.3 * 60 + 2 * np.sqrt(0.21 * 60)


@pytest.mark.parametrize(("keyword", "passes"), [("within", True), ("margin", False)])
def test_on_a_whole_list_an_arm_right_at_the_margin_is_within_it_and_not_beyond(keyword, passes):
    arms = {"old": lambda item: 0.5, "new": lambda item: 0.5 + (0.1 if keyword == "margin" else -0.1)}
    for size in 0.1, "20%":
        assert race(arms, range(7), bounds=(0, 1), baseline="old", **{keyword: size}).best == ["new"] * passes


@pytest.mark.parametrize("names", [[2, 0, 1], [("a", 1), ("b", 2), "c"], [True, False]])
def test_a_saved_experiment_keeps_its_baseline_by_name(tmp_path, names):
    Experiment(names, baseline=names[0], within="5%").save(tmp_path / "e.json")
    problem = Experiment.load(tmp_path / "e.json").problem
    assert (problem.baseline, problem.within) == (0, "5%")


def test_version_2_opens_whole():
    verdict = Experiment.load(FIXTURE).verdict()
    assert verdict.counts == {"blue": 900, "control": 1000, "green": 800}
    assert (verdict.reference, verdict.standing) == ("control", {"blue": "open", "green": "failed"})


@pytest.mark.parametrize("pairing", [[], ["--by", "item"]])
@pytest.mark.parametrize(
    ("times", "status"),
    [({"new": 101}, 0), ({"new": 115}, 1), ({"new": 105}, 3), ({"new": 105, "slow": 115}, 1), ({"a": 99, "b": 105}, 3)],
)
def test_the_gate_of_a_log(advise, pairing, times, status):
    flags, log = ["--baseline", "old", "--within", "5%", *pairing], logged({"old": 100, **times})
    found, data = advise(log, *flags, "--gate")
    assert (found, data["gate"], data["stopped"], data["baseline"]) == (status, status, status != 3, "old")
    assert advise(log, *flags)[0] == 0


def test_the_gate_without_a_baseline_and_after_a_caution(advise):
    assert [advise(logged({"a": 100, "b": mean}), "--gate")[0] for mean in (110, 100)] == [0, 3]
    drifting = {name: np.add(values, np.arange(40) / 2) for name, values in logged({"old": 100, "new": 70}).items()}
    status, data = advise(drifting, "--baseline", "old", "--gate")
    assert (status, data["standing"], bool(data["cautions"])) == (3, {"new": "passed"}, True)


def test_margins_take_units_of_time(advise):
    data = advise(logged(TIMES), "--baseline", "1", "--within", "0.005s", "--epsilon", "500us", "--by", "item")[1]
    assert (data["baseline"], data["within"], data["epsilon"], data["best"]) == ("old", 5, 0.5, ["new"])


def test_the_next_trials_set_an_open_arm_beside_the_baseline(advise):
    log = logged({"old": 100, "fast": 80, "tie": 100.01}, 400)
    log["old"] = log["old"][:40]
    assert advise(log, "--baseline", "old", "--within", "0.01%")[1]["next"] == {"old": 75, "fast": 0, "tie": 25}


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--baseline", "gone"], "the baseline 'gone' is no arm; give a name ('slow', 'old', 'new')"),
        (["--baseline", "old", "--top", "2"], "two questions"),
        (["--within", "5%"], "within needs baseline"),
        (["--baseline", "old", "--epsilon", "1%"], "only --margin and --within take a percentage"),
        (["--baseline", "old", "--within", "5%", "--sigma", "2"], "a percentage needs paired scores"),
    ],
)
def test_bad_flags(advise, flags, message):
    status, error = advise(logged(TIMES), *flags)
    assert (status, message in error) == (2, True)


@pytest.mark.skipif(sys.platform == "win32", reason="the commands are echo")
def test_one_failure_ends_a_gated_race_of_commands(tmp_path, capsys):
    (items := tmp_path / "items").write_text("".join(f"{item}\n" for item in range(200)))
    commands = [f"sh -c 'echo {score}' {{}}" for score in (0.9, 0.9, 0)]
    flags = ["--items", str(items), "--bounds", "0", "1", "--baseline", "0", "--gate", "--json"]
    assert main(["race", *commands, *flags]) == 1
    data = json.loads(capsys.readouterr().out)
    assert (list(data["standing"].values()), max(data["counts"].values()) < 20) == (["open", "failed"], True)


def test_a_gated_race_outlasts_one_slow_run():
    def verdict(gate):
        scores = np.random.default_rng(0).normal([[100], [102]], 2, (2, 2000))
        scores[1, 5] += 40
        standings = Standings(
            RaceSettings(make_problem(["old", "new"], "gaussian-unknown", **ASKED), None, True), 40, gate
        )
        while not standings.stopped:
            standings.add(-scores[:, standings.rounds : standings.rounds + standings.step()])
            standings.judge()
        return verdict_on(standings, Context(gate=gate))

    plain, gated = verdict(False), verdict(True)
    assert (plain.standing, kinds(plain)) == ({"new": "passed"}, ["shape"])
    assert (gated.standing, gated.cautions) == ({"new": "passed"}, [])


@pytest.mark.parametrize("header", ["latency_ms", "latency", "wall_s", "buildTime", "cost per call", "val_loss"])
def test_a_gate_on_times_or_costs_does_not_guess_which_way_is_better(tmp_path, capsys, header):
    rows = [f"{name},{time}\n" for name, times in logged({"old": 100, "new": 150}).items() for time in times]
    (log := tmp_path / "log.csv").write_text(f"build,{header}\n" + "".join(rows))
    asked = ["advise", str(log), "--baseline", "old", "--within", "5%"]
    assert [main([*asked, "--gate", *way]) for way in ([], ["--minimize"], ["--maximize"])] == [2, 1, 0]
    printed = capsys.readouterr()
    assert ("--gate needs --minimize" in printed.err, "Warning" in printed.out) == (True, False)
    assert (main(asked), "size or cost counts as better" in capsys.readouterr().out) == (0, True)


@pytest.mark.parametrize(
    ("header", "status"), [("old_ms,new_ms", 2), ("old (s),new (s)", 2), ("old,new", 0), ("old ops/sec,new ops/sec", 0)]
)
def test_a_gate_reads_the_headers_of_a_wide_table_for_times(tmp_path, header, status):
    rows = [f"{old},{new}\n" for old, new in zip(*logged({"old": 100, "new": 150}).values(), strict=True)]
    (log := tmp_path / "log.csv").write_text(f"{header}\n" + "".join(rows))
    assert main(["advise", str(log), "--wide", "--baseline", "0", "--gate"]) == status


def test_a_gate_without_a_baseline_does_not_say_that_anything_passed(advise):
    status, verdict = advise(logged({"old": 100, "new": 150}), "--gate")
    assert status == 0 and verdict["notes"][-1].startswith("Gate: settled")


def test_a_level_on_times_keeps_its_unit(tmp_path, capsys):
    rows = [f"{name},{time}\n" for name, times in logged({"old": 100, "new": 150}).items() for time in times]
    (log := tmp_path / "log.csv").write_text("build,latency_ms\n" + "".join(rows))
    assert main(["advise", str(log), "--minimize", "--above", "0.12s"]) == 0
    assert capsys.readouterr().out.startswith("stop: the arms below 120 ms: old")


def test_a_number_is_no_position_among_names_that_are_numbers():
    for names, baseline in ([4, 8, 16], "8"), (["a", "b"], 1), (["a", "b"], "1"):
        assert make_problem(names, "gaussian", baseline=baseline).baseline == 1
    for names in [4, 8, 16], ["0", "3", "control"]:
        with pytest.raises(ValueError, match=r"the baseline 2 is no arm; give a name \(.*\)$"):
            make_problem(names, "gaussian", baseline=2)


def test_an_arm_that_merely_leads_is_not_said_to_beat_the_baseline():
    def said(epsilon):
        experiment = Experiment(["old", "same", "good"], family="bernoulli", baseline="old", epsilon=epsilon)
        for name, ones in {"old": 500, "same": 501, "good": 700}.items():
            experiment.tell(name, [1] * ones + [0] * (1000 - ones))
        return " ".join(str(experiment.verdict()).split())

    assert "So far: 1 passed, 1 open" in said(0)
    assert "beats old, though an arm within 0.1 of that line may lie on either side" in said(0.1)
