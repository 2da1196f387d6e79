"""One verdict behind all five ways in: its checks, its guarantee and its text."""

import dataclasses
import json
import pickle
import re
from collections import namedtuple
from functools import partial

import numpy as np
import pandas as pd
import pytest
from common import kinds, prose, told

from bai_gym import Verdict, identify, race
from bai_gym.cli import main
from bai_gym.live import diagnostics, wording
from bai_gym.live.verdict import Context
from bai_gym.support.findings import Finding, Level

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
UNIT = {"bounds": (0, 1), "seed": 0}
LONG = "a-name-of-20-letters", "another-of-20-places"


@pytest.fixture(autouse=True)
def narrow_terminal(monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")


@pytest.fixture
def advise(tmp_path, capsys):
    """Gives the JSON, with the printed lines as `lines`, and on one line as `text`."""

    def run(columns, *flags):
        pd.DataFrame(columns).to_csv(path := tmp_path / "log.csv", index=False)
        line = ["advise", str(path), "--arm", "arm", "--reward", next(c for c in columns if "reward" in c), *flags]
        assert main(line) == 0
        text = capsys.readouterr().out
        assert main([*line, "--json"]) == 0
        return json.loads(capsys.readouterr().out) | {"lines": text.splitlines(), "text": " ".join(text.split())}

    return run


def log_of(scores, names="AB", **columns):
    """A row for each arm and item. The other columns have a value for each item."""
    columns = {"item": np.arange(len(scores[0])), **columns}
    tiled = {name: np.tile(values, len(scores)) for name, values in columns.items()}
    return {"arm": np.repeat(list(names), len(scores[0])), "reward": np.ravel(scores), **tiled}


def arms_on(scores, names="AB"):
    return {name: list(row).__getitem__ for name, row in zip(names, scores, strict=True)}


def test_a_check_that_is_added_once_guards_all_five_ways_in(monkeypatch, advise):
    def size_caution(observed):
        large = [label for label, sketch in observed.arms.items() if sketch.mean > 100]
        return Finding("size", Level.CAUTION, f"The mean of {large[0]} is large.") if large else None

    def every_way_in(unit):
        scores = np.random.default_rng(1).normal([[20 * unit], [19 * unit]], unit, (2, 200))
        live = [
            identify([lambda rng, row=row: rng.choice(row) for row in scores], seed=0),
            told(scores, "gaussian-unknown").verdict(),
            race(arms_on(scores), range(200), population=True, seed=0),
        ]
        found = [*map(dataclasses.asdict, live), advise(log_of(scores)), advise(log_of(scores), "--by", "item")]
        return [(each["stopped"], each["guarantee"] == "none", "is large" in str(each["cautions"])) for each in found]

    monkeypatch.setattr(diagnostics, "CHECKS", [*diagnostics.CHECKS, size_caution])
    assert every_way_in(1) == [(True, False, False)] * 5
    assert every_way_in(10) == [(True, True, True)] * 5


def test_a_verdict_is_a_plain_dataclass():
    scores = np.random.default_rng(0).uniform([[0.4], [0]], [[1], [0.6]], (2, 200))
    for verdict in told(scores, "gaussian-unknown").verdict(), race(arms_on(scores), range(200), **UNIT):
        fields = json.loads(json.dumps(dataclasses.asdict(verdict)))
        assert (type(verdict), fields["stopped"], fields["guarantee"]) == (Verdict, True, "proven")
        assert str(dataclasses.replace(verdict)) == str(pickle.loads(pickle.dumps(verdict))) == str(verdict)
        with pytest.raises(dataclasses.FrozenInstanceError):
            verdict.stopped = False


# Clusters and order.


def visits(rng, lift):
    who = rng.integers(120, size=1200)
    rates = rng.beta(0.3, 1.3, 120) * (1 - lift) + lift * (np.arange(120) % 2)
    return {"arm": np.array(["A", "B"])[who % 2], "reward": 1 * (rng.random(1200) < rates[who]), "any name": who}


def test_a_unit_is_a_way_out_of_clusters_and_a_clear_lead_needs_none(advise):
    log = visits(np.random.default_rng(0), 0.0)
    found = advise(log)
    assert (found["stopped"], found["guarantee"], len(found["cautions"])) == (True, "none", 1)
    assert "--unit 'any name'" in found["text"]
    by_unit = advise(log, "--unit", "any name", "--family", "bernoulli")
    means = pd.DataFrame(log).groupby(["arm", "any name"]).reward.mean().groupby("arm").mean()
    assert (by_unit["stopped"], by_unit["cautions"], by_unit["means"]) == (False, [], pytest.approx(means.to_dict()))
    clear = advise(visits(np.random.default_rng(0), 0.6))
    assert (clear["stopped"], clear["cautions"]) == (True, [])


def test_covariates_and_columns_that_restate_the_reward_are_no_clusters(advise):
    rng = np.random.default_rng(0)
    arm, country, device = rng.integers([[2], [30], [3]], size=(3, 4000))
    reward = np.round(rng.normal(10 + 0.35 * arm + rng.normal(size=30)[country] + device), 1)
    names = {value: f"grade {number}" for number, value in enumerate(rng.permutation(np.unique(reward)))}
    columns = {"arm": np.array(["A", "B"])[arm], "reward": reward, "country": country, "device": device}
    columns |= {"size": np.round(4 * reward + rng.normal(size=4000)), "grade": [names[value] for value in reward]}
    found = advise(columns)
    assert (found["stopped"], found["cautions"]) == (True, [])


def by_passage(rng):
    """Scores on 60 passages of 20 questions, in a random order. A happens to be better on these passages."""
    passage = rng.permutation(1200) % 60
    skill = rng.normal(0, 0.15, 60)
    lead = (skill - skill.mean() + 0.04)[passage]
    return np.clip(0.5 + np.array([lead, -lead]) / 2 + rng.normal(0, 0.02, (2, 1200)), 0, 1), passage


def test_paired_items_that_share_a_column_get_a_caution(advise):
    scores, passage = by_passage(np.random.default_rng(0))
    log = log_of(scores, source=np.char.add("p", passage.astype(str)))
    found = advise(log, "--by", "item")
    assert (found["stopped"], "Pass --unit source," in found["text"]) == (True, True)
    found = advise(log, "--by", "item", "--unit", "source")
    assert (found["stopped"], found["counts"], found["cautions"]) == (False, {"A": 60, "B": 60}, [])


Question = namedtuple("Question", ["number", "source"])


@pytest.mark.parametrize(
    ("make", "field"),
    [(lambda *parts: {0: parts[0], "source": parts[1]}, "'source'"), (Question, "'source'"), (lambda *p: p, "item[1]")],
)
def test_items_that_share_a_field_get_a_caution_only_as_a_population(make, field):
    scores, passage = by_passage(np.random.default_rng(0))
    arms = [lambda item, row=row: row[item[0]] for row in scores]
    items = [make(number, f"p{source}") for number, source in enumerate(passage)]
    (caution,) = race(arms, items, population=True, **UNIT).cautions
    assert f"the same {field}" in caution
    assert race(arms, items, **UNIT).guarantee == "proven"


def test_a_few_items_that_are_repeated_on_purpose_are_no_population():
    leads = [0.5, -0.3, 0.4, -0.2, 0.1]
    arms = [lambda split: 0.5 + leads[split], lambda split: 0.5]
    assert "List each item once" in race(arms, [0, 1, 2, 3, 4] * 200, population=True, **UNIT).cautions[0]
    drawn = np.random.default_rng(0).integers(5, size=1000).tolist()
    assert race(arms, drawn, population=True, **UNIT).guarantee == "proven"


def test_a_log_is_read_in_the_order_of_its_steps_and_of_its_rows(advise):
    rng = np.random.default_rng(0)
    walk = 100 + rng.normal(0, 0.3, (2, 120)).cumsum(axis=1) + [[5], [0]]
    shuffled = pd.DataFrame(log_of(walk)).sample(frac=1, random_state=0)
    unordered_ids = log_of(walk, item=rng.permutation(120))
    for log in shuffled, unordered_ids:
        assert "order" in kinds(advise(log, "--by", "item"))
    sorted_by_score = pd.DataFrame(log_of(rng.normal([[11], [10]], 1, (2, 120)))).sort_values(["arm", "reward"])
    assert advise(sorted_by_score, "--by", "item")["cautions"] == []


def test_blocks_count_alike_and_a_pooled_leader_that_differs_is_told(advise):
    rng = np.random.default_rng(0)
    passage = np.repeat(np.arange(220), [40] * 20 + [2] * 200)
    rates = np.where(passage < 20, [[0.85], [0.3]], [[0.4], [0.85]])
    log = log_of(1 * (rng.random(rates.shape) < rates), passage=passage)
    found = advise(log, "--by", "passage")
    assert found["lines"][0].startswith("stop: B is best when each passage counts alike")
    assert "pooled-leader" in kinds(found)
    assert advise(log, "--by", "item")["best"] == "A"


def test_the_t_test_has_no_proof_for_very_unequal_blocks(advise):
    def guarantee(sizes):
        rng, day = np.random.default_rng(0), np.repeat(np.arange(len(sizes)), sizes)
        return advise(log_of(rng.normal([[11], [10]], 1, (2, len(day))), day=day), "--by", "day")["guarantee"]

    assert (guarantee([40, 60] * 8), guarantee([40, 400] * 8)) == ("assumed", "none")


def test_the_reported_logs(real_data, capsys):
    def advise(name, flags=""):
        assert main(["advise", str(real_data.parent / "cases" / name), *flags.split(), "--json"]) == 0
        return json.loads(capsys.readouterr().out)

    assert "order" in kinds(advise("curves.csv", "--by step"))
    assert "--unit customer" in advise("visits.csv")["cautions"][0]
    found = advise("visits.csv", "--unit customer")
    assert (found["stopped"], found["counts"]) == (False, {"A": 60, "B": 60})
    assert found["means"] == pytest.approx({"A": 0.1918, "B": 0.1667}, abs=1e-4)
    assert "pooled-leader" in kinds(advise("passages.csv", "--arm model --reward correct --by passage"))


# The text.


@pytest.mark.parametrize(("items", "options"), [(200, UNIT), (5, UNIT), (5, {})])
def test_the_first_line_of_a_list_says_what_it_is_about(items, options):
    scores = np.random.default_rng(0).uniform([[0.2], [0]], [[1], [0.8]], (2, items))
    verdict = race(arms_on(scores), range(items), **options)
    assert f"is best on these {items} items, as scored this time" in str(verdict).splitlines()[0]
    assert "population=True" in wording.paragraphs(verdict)[1]


def test_two_arms_fit_80_columns_and_10_lines(advise):
    rng = np.random.default_rng(1)
    shares, times = rng.uniform([[0.2], [0]], [[1], [0.8]], (2, 2000)), rng.normal([[1e5], [2e5]], 1e4, (2, 2000))
    texts = [
        race(arms_on(scores, LONG), range(2000), seed=0, **options)
        for scores, options in [
            (shares, {"bounds": (0, 1), "epsilon": 0.01}),
            (shares, {"bounds": (0, 1), "population": True}),
            (shares, {"bounds": (0, 1), "max_samples": 10}),
            (times, {}),
            (-times, {"population": True, "epsilon": 12.5}),
        ]
    ]
    texts.append(identify(dict(zip(LONG, [lambda rng: rng.normal(), lambda rng: rng.normal(1)], strict=True)), seed=0))
    printed = [str(verdict).splitlines() for verdict in texts]
    for scores in shares, shares[:, :12], times, shares.round():
        printed += [advise(log_of(scores, LONG), *flags)["lines"] for flags in ([], ["--by", "item"])]
    for lines in printed:
        assert (len(lines) <= 10, max(map(len, lines)) <= 80, "Caution" in str(lines)) == (True, True, False), lines


def test_times_have_units_and_a_ratio(monkeypatch):
    rng = np.random.default_rng(0)
    arms = {"sleep 0.1": lambda _: rng.normal(0.1, 0.002), "sleep 0.125": lambda _: rng.normal(0.125, 0.002)}
    timed = partial(Context, unit="s", noun="command", cli=True, takes_bounds=False)
    monkeypatch.setattr("bai_gym.live.racing.run.Context", timed)  # real timings would differ from run to run
    verdict = race(arms, minimize=True, seed=0)
    saved = 1 - verdict.means["sleep 0.1"] / verdict.means["sleep 0.125"]
    assert f"stop: sleep 0.1 is fastest; it takes {saved:.0%} less time than sleep 0.125\n" in str(verdict)
    assert re.search(r"\nsleep 0.125 +12\d\.\d ms +\+2\d\.\d \[\d\d\.\d, \d\d\.\d\] +\d+$", str(verdict))
    assert not any(
        words in str(verdict._terms.report(verdict, verbose=True)) for words in ("e-0", "--bounds", "less the leader")
    )


def test_a_stall_gets_a_caution_until_more_rounds_put_the_lead_beyond_it():
    def verdict(**options):
        rng = np.random.default_rng(0)
        return race([lambda _: rng.normal(10), lambda _: rng.normal(11) + 30 * (rng.random() < 0.1)], seed=0, **options)

    (caution,) = verdict(minimize=True).cautions
    assert all(words in caution for words in ("strongly skewed", "min_samples"))
    assert verdict(minimize=True, delta=1e-20).guarantee == "assumed"


def test_a_shape_matters_no_more_once_there_are_enough_samples():
    rng = np.random.default_rng(0)
    spent = (rng.random((2, 100_000)) < 0.2) * rng.gamma(9, [[2], [1]], (2, 100_000))
    few, many = told(spent[:, :1000], "gaussian-unknown").verdict(), told(spent, "gaussian-unknown").verdict()
    assert (kinds(few), many.stopped, kinds(many)) == (["shape"], True, [])


def test_the_lead_is_sized_against_the_runner_up_and_not_the_arm_that_lasted_longest():
    rng = np.random.default_rng(0)
    laws = {"best": (100, 1), "second": (95, 1), "worst": (70, 60)}
    verdict = race({name: lambda _, law=law: rng.normal(*law) for name, law in laws.items()}, seed=0)
    assert verdict.counts["worst"] > verdict.counts["second"]
    assert str(verdict).splitlines()[0].endswith("higher than that of second")


def test_a_value_that_may_be_a_code_is_named(advise):
    rng = np.random.default_rng(0)
    times = rng.normal([[100], [110]], 5, (2, 400))
    times[1, rng.random(400) < 0.15] = -1
    for flags in [], ["--by", "item"]:
        assert "the value -1 of arm 'B' is a code" in advise(log_of(times), "--minimize", *flags)["text"]
    assert "code" not in advise(log_of(rng.lognormal([[0], [1]], 1, (2, 400))))["cautions"][0]


def test_a_ratio_needs_positive_means():
    rewards = np.random.default_rng(0).normal([[1], [-1]], 1, (2, 200))
    assert re.search(r"its mean is 2\.\d higher than", str(told(rewards, "gaussian-unknown").verdict()))


def test_the_blind_spot_is_not_that_of_an_arm_that_was_dropped_early():
    rng = np.random.default_rng(0)
    verdict = race([lambda _, mean=mean: rng.normal(mean) for mean in (10, 9.7, -50)], seed=0)
    assert verdict.counts[2] == 10
    for text in prose(verdict), verdict.assumptions:
        assert f"{verdict.counts[1]:,} rounds can miss" in text


def test_items_that_ran_out_are_not_told_to_go_on():
    verdict = race(arms_on([[0, 1, 1], [1, 0, 0.9]]), range(3), population=True, **UNIT)
    assert (str(verdict).startswith("not settled: the items ran out"), "go on" in str(verdict)) == (True, False)


def test_bounds_are_advised_only_where_they_help():
    def advice(draw):
        rng = np.random.default_rng(0)
        verdict = race([lambda _, arm=arm: draw(rng, arm) for arm in range(2)], epsilon=0.005, max_samples=600, seed=0)
        assert verdict.held or verdict.cautions
        return "bounds" in prose(verdict)

    assert advice(lambda rng, arm: rng.random() < 0.5 + 0.3 * arm)
    assert not advice(lambda rng, arm: 0.97 - (rng.random() < 0.1 + 0.3 * arm) / 150)  # accuracies on 150 test rows


def test_the_notes_on_reading_take_one_line_after_the_answer(advise):
    log = log_of(np.random.default_rng(0).normal([[11], [10]], 1, (2, 200)))
    brief, verbose = advise(log), advise(log, "--verbose")
    assert brief["lines"][0].startswith("stop: A is best")
    assert brief["lines"][-1] == "Read arms from 'arm', rewards from 'reward'."
    assert all(" ".join(note.split()) in verbose["text"] for note in brief["notes"])
    assert [note for note in brief["notes"] if note in brief["text"]] == brief["lines"][-1:]
