import gzip
import json
from pathlib import Path

import numpy as np
import pytest
from common import kinds, told

from bai_gym.cli import main


@pytest.fixture
def advise(capsys, tmp_path, monkeypatch):
    """Gives the JSON, with the plain output as its key `text`."""
    monkeypatch.chdir(tmp_path)

    def run(rows, *flags, status=0):
        if rows is not None:
            Path("log.csv").write_text("".join(",".join(map(str, row)) + "\n" for row in rows))
        line = ["advise", *["log.csv"] * (rows is not None), *map(str, flags)]
        assert main(line) == status
        out, err = capsys.readouterr()
        if status:
            return err
        assert main([*line, "--json"]) == 0
        return json.loads(capsys.readouterr().out) | {"text": " ".join(out.split())}

    return run


def long_rows(**arms):
    return [("arm", "reward"), *((name, reward) for name, rewards in arms.items() for reward in rewards)]


def daily_counts(rates, views, rng=None):
    """`rates` and `views` have a row a day, and a column for old and new."""
    clicks = np.rint(np.multiply(rates, views)).astype(int) if rng is None else rng.binomial(views, rates)
    cells = [(day, page, views[day][arm], clicks[day][arm]) for day in range(len(views)) for arm, page in PAGES]
    return [("day", "page", "views", "clicks"), *cells]


PAGES = list(enumerate(["old", "new"]))
RAMP = [[9000, 1000], [1000, 9000]]


@pytest.mark.parametrize("flags", [[], ["--minimize"]])
def test_a_ramp_up_that_reverses_the_lead_holds_the_stop(advise, flags):
    found = advise(daily_counts([[0.2, 0.23], [0.05, 0.07]], RAMP), *flags)
    assert (found["stopped"], found["next"], found["samples_to_go"]) == (False, {"old": 50, "new": 50}, None)
    assert all(words in found["cautions"][0] for words in ("'day'", "--by", "race"))
    assert "'day'" in found["held"]
    assert not any(words in found["text"] for words in ("Wrong at most", "stop:"))


def test_a_lead_that_a_ramp_up_made_is_held_and_one_that_it_inflated_is_not(advise):
    made = advise(daily_counts([[0.2, 0.199], [0.05, 0.05]], RAMP))
    inflated = advise(daily_counts([[0.2, 0.1], [0.08, 0.03]], RAMP))
    assert [(found["stopped"], len(found["cautions"])) for found in (made, inflated)] == [(False, 1), (True, 1)]


def test_a_lead_from_one_day_against_all_others_is_held(advise):
    found = advise(daily_counts([[0.6, 0.1], *[[0.1, 0.15]] * 4], [[3000, 3000]] * 5))
    assert (found["best"], found["stopped"], "'new' clearly beats 'old'" in found["cautions"][0]) == (
        "old",
        False,
        True,
    )


def test_a_ramp_up_in_a_log_of_single_rewards_is_held(advise):
    rng, rows = np.random.default_rng(0), [("date", "variant", "score")]
    for date, base, sizes in ("2026-01-05", 20, (270, 30)), ("2026-01-12", 10, (30, 270)):
        rows += [(date, page, rng.normal(base + arm)) for arm, page in PAGES for _ in range(sizes[arm])]
    found = advise(rows)
    assert (found["best"], found["stopped"], "'date'" in found["cautions"][0]) == ("old", False, True)


def test_days_that_do_not_matter_seldom_give_a_caution(advise):
    rng = np.random.default_rng(0)
    logs = [daily_counts([[0.1, 0.12]] * 6, rng.integers(30, 3000, (6, 2)), rng) for _ in range(40)]
    assert sum(bool(advise(log)["cautions"]) for log in logs) <= 1


def test_totals(advise):
    rng = np.random.default_rng(0)
    rows = [("date", "variant", "visitors", "revenue")]
    for day in range(1, 15):
        for name, visitors, mean in ("control", 8000 + 50 * day, 2.0), ("redesign", 900 + day, 2.4):
            rows.append((f"2026-03-{day:02}", name, visitors, round(rng.normal(mean * visitors, visitors**0.5), 2)))
    assert all(words in advise(rows, status=2) for words in ("visitors", "--per"))
    found = advise(rows, "--per", "visitors")
    assert (found["best"], found["stopped"], found["cautions"]) == ("redesign", True, [])
    assert found["means"] == pytest.approx({"control": 2.0, "redesign": 2.4}, abs=0.03)


def test_a_summary_gives_the_verdict_of_its_rewards(advise):
    rewards = np.random.default_rng(0).normal([[10], [11]], 2, (2, 301))
    rows = [(name, 301, values.mean(), values.std(ddof=1)) for name, values in zip("AB", rewards, strict=True)]
    found, verdict = advise([("variant", "n", "mean", "sd"), *rows]), told(rewards, "gaussian-unknown").verdict()
    assert (found["best"], found["stopped"], found["cautions"]) == ("B", True, [])
    assert found["intervals"]["A"] == pytest.approx(verdict.intervals[0])
    constant = advise([("variant", "n", "mean", "sd"), ("A", 40, 0, 0), rows[1]])
    assert (constant["stopped"], constant["samples_to_go"]) == (False, 558)


def test_advise_and_an_experiment_give_the_same_cautions(advise):
    rng = np.random.default_rng(0)
    arms = {0: rng.normal(size=200).cumsum(), 1: 100 + rng.lognormal(size=200)}
    found = advise(long_rows(a=arms[0], b=arms[1]))
    cautions = told(list(arms.values()), "gaussian-unknown").verdict().cautions
    for caution, printed in zip(cautions, found["cautions"], strict=True):  # the ways out name keywords, or flags
        assert printed.startswith(caution.replace("arm 1", "arm 'b'").split(". ")[0])
    assert (len(cautions), found["stopped"], found["guarantee"]) == (2, True, "none")


def test_the_guarantee_says_when_it_rests_on_a_guess(advise):
    rng = np.random.default_rng(0)
    rows = long_rows(a=rng.uniform(0.1, 0.3, 200), b=rng.uniform(0.6, 0.8, 200))
    guessed, stated = advise(rows, "--minimize"), advise(rows, "--minimize", "--bounds", 0, 1)
    assert all(words in guessed["text"] for words in ("Wrong at most 5%", "bounds were guessed", "[0, 1]", "--bounds"))
    assert (guessed["guarantee"], stated["guarantee"]) == ("assumed", "proven")
    assert (guessed["guessed"], "rarer" in guessed["assumptions"]) == (True, True)
    assert (stated["guessed"], "guess" in stated["text"], "at most 5%" in stated["text"]) == (False, False, True)


def test_min_samples_holds_the_stop(advise):
    rows = [("page", "clicks", "views"), ("a", 10, 100), ("b", 900, 1000)]
    assert advise(rows)["stopped"]
    found = advise(rows, "--min-samples", 500)
    assert (found["stopped"], found["samples_to_go"], found["next"]) == (False, 400, {"a": 75, "b": 25})


@pytest.mark.parametrize("trials", [2, 7, 100])
@pytest.mark.parametrize("views", [(200, 9000), (9000, 200)])
def test_a_batch_holds_the_leader_and_a_rival(advise, views, trials):
    rows = [("page", "clicks", "views"), ("a", views[0] // 8, views[0]), ("b", views[1] // 10, views[1])]
    found = advise([*rows, ("c", 5, 5000), ("d", 9, 5000)], "--next", trials)
    assert (sum(found["next"].values()), found["resting"]) == (trials, 2)
    assert min(found["next"]["a"], found["next"]["b"]) >= trials / 4
    assert "An arm with 0 can wait" in found["text"]


def test_folds_give_a_caution(advise):
    header = ["params", *(f"split{fold}_test_score" for fold in range(4)), "mean_test_score", "std_test_score"]
    found = advise([header, ["{'C': 1}", 0.7, 0.8, 0.7, 0.8, 0.75, 0.05], ["{'C': 9}", 0.9, 0.8, 0.9, 0.8, 0.85, 0.05]])
    assert list(found["means"].values()) == pytest.approx([0.75, 0.85])
    assert "folds" in kinds(found)


def test_a_file_an_arm(advise):
    Path("small.jsonl").write_text('{"acc": 0}\n{"acc": 1}\n{"acc": 0}\n')
    Path("large.jsonl.gz").write_bytes(gzip.compress(b'{"acc": 1}\n{"acc": 1}\n'))
    for flag in [], ["--data"]:
        assert advise(None, *flag, "small.jsonl", "large.jsonl.gz")["counts"] == {"small": 3, "large": 2}
    assert "once" in advise(None, "small.jsonl", "--data", "large.jsonl.gz", status=2)


def test_the_top_k_and_a_level(advise):
    rows = [("page", "clicks", "views"), ("a", 300, 1000), ("b", 22, 100), ("c", 1800, 9000), ("d", 5, 1000)]
    found = advise(rows, "--top", 2)
    assert (found["best"], found["stopped"], found["top"]) == (["a", "b"], False, 2)
    assert found["next"] == {"a": 0, "b": 75, "c": 25, "d": 0}
    found = advise(rows, "--above", 0.05)
    assert (found["best"], found["stopped"]) == (["a", "b", "c"], True)


def test_blocks_hold_the_top_k_and_a_level(advise):
    ramp = [*daily_counts([[0.2, 0.23], [0.05, 0.07]], RAMP), (0, "star", 5000, 4000), (1, "star", 5000, 4000)]
    found = advise(ramp, "--top", 2)
    assert (found["best"], found["stopped"], "--by" in found["text"]) == (["star", "old"], False, False)
    spike = daily_counts([[0.9, 0.01], *[[0.1, 0.01]] * 3], [[1000, 1000]] * 4)
    found = advise(spike, "--above", 0.2)
    assert (found["best"], found["stopped"], found["next"]) == (["old"], False, {"old": 100, "new": 0})
    assert "the level 0.2" in found["cautions"][0]
    assert advise(spike, "--above", 0.05)["cautions"] == []
