"""``advise --by``, and the script that replays a table."""

import json
import re

import numpy as np
import pandas as pd
import pytest
import replay_race
from common import kinds

from bai_gym.cli import main


@pytest.fixture
def advise(tmp_path, capsys):
    def run(frames, *flags):
        paths = []
        for name, frame in (frames if isinstance(frames, dict) else {"log": frames}).items():
            frame.to_csv(path := tmp_path / f"{name}.csv", index=False)
            paths.append(str(path))
        assert main(["advise", *paths, *flags, "--json"]) == 0
        return json.loads(capsys.readouterr().out)

    return run


def scores(items=300, **means):
    rng = np.random.default_rng(0)
    difficulty = rng.uniform(0, 0.8, items)
    columns = {name: (difficulty + mean + rng.uniform(0, 0.1, items)).round(5) for name, mean in means.items()}
    return pd.DataFrame({"item": [f"q{number}" for number in range(items)], **columns})


def long(wide):
    return wide.melt("item", var_name="model", value_name="score").dropna()


def test_every_shape_and_order_gives_one_verdict(advise):
    wide = scores(a=0.0, b=0.05, c=0.02)
    files = {name: wide[["item", name]].rename(columns={name: "score"}) for name in "abc"}
    logs = [wide, wide.sort_values("a"), long(wide).sample(frac=1, random_state=0), files]
    for found in [advise(log, "--by", "item") for log in logs] + [advise(wide[list("abc")], "--by", "row")]:
        assert found["stopped"] and found["best"] == "b" and not found["cautions"] and "guess" in found["assumptions"]
        assert found["differences"]["c"] == pytest.approx((wide.c - wide.b).mean())
        assert found["difference_intervals"]["c"][0] < -0.03 < found["difference_intervals"]["c"][1] < 0
    assert advise(wide, "--by", "item", "--minimize", "--family", "gaussian-unknown")["best"] == "a"
    waiting = advise(wide, "--by", "item", "--min-samples", "301")
    assert not waiting["stopped"] and "301" in waiting["held"]


def test_without_the_flag_a_paired_log_says_that_it_exists(advise):
    unpaired = advise(long(scores(a=0.0, b=0.03)))
    assert not unpaired["stopped"] and any("--by item" in note for note in unpaired["notes"])
    assert set(unpaired) <= set(advise(long(scores(a=0.0, b=0.03)), "--by", "item"))


def test_each_pair_uses_the_items_that_both_have(advise):
    wide = scores(weak=0.0, strong=0.08)
    wide.loc[wide.strong < 0.5, "weak"] = np.nan  # the weak arm gave up on the hard items
    found = advise(long(wide), "--by", "item")
    assert found["means"]["weak"] > found["means"]["strong"] and found["best"] == "strong"
    assert found["differences"]["weak"] == pytest.approx((wide.weak - wide.strong).mean())
    assert "missing-scores" in kinds(found)


def test_an_arm_that_shares_no_item_keeps_it_unsettled(advise):
    wide = scores(a=0.0, b=0.09, c=0.0)
    wide.loc[:199, "c"] = wide.loc[200:, ["a", "b"]] = np.nan
    found = advise(wide, "--by", "item", "--epsilon", "0.1")
    assert not found["stopped"] and found["best"] == "b" and found["differences"]["c"] is None
    assert found["next"] == {"a": 0, "b": 50, "c": 50}


def test_a_near_tie_ends_only_with_epsilon(advise):
    wide = scores(a=0.0, b=0.0)
    assert not advise(wide, "--by", "item")["stopped"] and advise(wide, "--by", "item", "--epsilon", "0.03")["stopped"]


def test_blocks_undo_a_shift_of_traffic_but_two_settle_nothing(advise):
    rng, rows = np.random.default_rng(0), []
    for day in range(12):
        for page, views, lift in ("old", 24_000 - 2000 * day, 0), ("new", 2000 + 2000 * day, 0.02):
            rows.append(
                {"day": day, "page": page, "views": views, "clicks": rng.binomial(views, 0.2 - day / 80 + lift)}
            )
    found = advise(pd.DataFrame(rows), "--by", "day")
    assert (
        found["stopped"] and found["best"] == "new" and found["differences"]["old"] == pytest.approx(-0.02, abs=0.005)
    )
    few = advise(pd.DataFrame(rows[:2] + rows[-2:]), "--by", "day")
    assert not few["stopped"] and few["best"] == "new" and few["difference_intervals"]["old"] == [None, None]


@pytest.mark.parametrize(
    ("flags", "words"), [("--bounds 0 1", "arm 'b'"), ("--top 2", "the top 2"), ("--above 0", "--above")]
)
def test_a_score_out_of_bounds_and_other_questions_are_refused(tmp_path, capsys, flags, words):
    scores(a=0.0, b=0.5, c=0.0).to_csv(tmp_path / "log.csv", index=False)
    assert main(["advise", str(tmp_path / "log.csv"), "--by", "item", *flags.split()]) == 2
    assert words in capsys.readouterr().err


@pytest.mark.parametrize(
    ("name", "flags", "expected", "deviation"),
    [
        ("cruxeval_output.csv", "--by problem --bounds 0 1", 3052, 400),
        ("wmt20_ende_mqm.csv", "--by segment --bounds -25 0", 2067, 270),
        ("trec_ndcg.csv", "--bounds 0 1", 1177, 90),
        ("hotpotqa_pipelines.csv", "--by item --bounds 0 1", 6089, 600),
    ],
)
def test_real_tables_take_the_calls_of_an_independent_simulation(real_data, capsys, name, flags, expected, deviation):
    replay_race.main([str(real_data / name), *flags.split(), "--orders", "12"])
    printed = capsys.readouterr().out
    calls = int(re.search(r"calls ([\d,]+)", printed)[1].replace(",", ""))
    assert abs(calls - expected) < deviation and int(re.search(r"(\d+) wrong", printed)[1]) <= 1


def test_batches_and_a_later_candidate_cost_little_on_a_real_table(real_data):
    scores = np.loadtxt(real_data / "cruxeval_output.csv", delimiter=",", skiprows=1, usecols=range(1, 36))
    assert replay_race.replay(scores, 8, bounds=(0, 1), batch=32)[:, 0].mean() <= 3900
    assert replay_race.replay(scores, 3, add_one=True, bounds=(0, 1))[:, 0].mean() < 1000
