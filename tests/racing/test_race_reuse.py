"""Which stored scores a race may reuse, and what that does to its guarantee."""

import json
import math
import shutil
import threading
import warnings
from collections import OrderedDict, defaultdict, namedtuple
from dataclasses import InitVar, dataclass
from functools import cached_property, partial, update_wrapper
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from common import kinds

from bai_gym import race
from bai_gym.live.racing import keys
from bai_gym.live.racing.keys import Depth, digest_of, item_keys
from bai_gym.support.findings import FindingWarning

pytestmark = pytest.mark.filterwarnings("ignore::bai_gym.support.findings.FindingWarning")
FIXTURES = Path(__file__).parents[1] / "fixtures"
UNIT = {"bounds": (0, 1), "seed": 0}


@dataclass
class WithInitVar:
    number: InitVar[int]

    def __post_init__(self, number):
        self.hidden = number


class WithArray:
    __slots__ = ("hidden",)

    def __init__(self, number):
        self.hidden = number

    def __array__(self, dtype=None, copy=None):
        return np.zeros(2)


class Text(str):
    pass


def text_with(number):
    text = Text("prompt")
    text.hidden = number
    return text


def closure_over(number):
    return lambda: number


def row_of(number):
    return pd.Series({"level": 1}, name=number)


def called(item):
    return item()


def hidden(item):
    return item.hidden


# For each kind of item: how to make one from a number, and how to read that number back.
KINDS = {
    "row": (row_of, lambda row: row.name),
    "polars frame": (lambda number: pl.DataFrame({str(number): [0]}), lambda frame: int(frame.columns[0])),
    "arrow table": (lambda number: pa.table({str(number): [0]}), lambda table: int(table.column_names[0])),
    "default": (lambda number: lambda number=number: number, called),
    "keyword default": (lambda number: lambda *, number=number: number, called),
    "closure": (closure_over, called),
    "code": (lambda number: eval(f"lambda: {number}"), called),
    "nested closure": (lambda number: {"task": [closure_over(number)]}, lambda item: item["task"][0]()),
    "built-in method": (lambda number: [number].copy, lambda item: item()[0]),
    "wrapped partial": (lambda number: update_wrapper(partial(int, number), int, updated=()), called),
    "InitVar": (WithInitVar, hidden),
    "__array__": (WithArray, hidden),
    "subclass of str": (text_with, hidden),
    "named tuple": (lambda number: namedtuple(f"T{number}", "x")(0), lambda item: int(type(item).__name__[1:])),
    "field names": (lambda number: np.zeros(1, [(str(number), int)]), lambda item: int(item.dtype.names[0])),
}


def race_on(out, items, number_of, calls=None, **options):
    """Arm "early" is better on the numbers 0 to 59, and "late" on those from 30."""

    def score(name, item):
        if calls is not None:
            calls.append((name, number_of(item)))
        return 0.4 if name == "late" else float(number_of(item) < 30)

    arms = {name: partial(score, name) for name in ("early", "late")}
    return race(arms, items, out=out, **{"min_samples": len(items)} | UNIT | options)


@pytest.mark.parametrize("kind", KINDS)
def test_an_item_is_known_by_all_that_it_holds(tmp_path, kind):
    (make, number_of), out = KINDS[kind], tmp_path / "race.jsonl"
    assert race_on(out, [make(number) for number in range(60)], number_of).best == "early"
    verdict = race_on(out, [make(number) for number in range(30, 60)], number_of)
    assert (verdict.best, verdict.means["early"], verdict.reused, verdict.guarantee) == ("late", 0, 60, "proven")


def test_the_order_of_an_ordered_dict_counts():
    assert digest_of(OrderedDict(a=1, b=2)) != digest_of(OrderedDict(b=2, a=1))


@dataclass
class Cached:
    number: int

    @cached_property
    def square(self):
        return self.number**2


def test_plain_items_keep_their_old_keys_and_using_them_changes_nothing():
    items = [
        3,
        "a",
        {"k": (1.5, None)},
        np.arange(3),
        np.int64(2),
        Path("a/b"),
        Cached(2),
        pd.DataFrame({"x": [1]}),
        abs,
    ]
    before = [digest_of(item, Depth.CONTENTS) for item in items]
    assert items[6].square and hash(items[5]) and items[7]["x"].sum()
    assert [digest_of(item) for item in items] == before


def test_a_table_that_all_items_refer_to_is_read_once(monkeypatch):
    table, read, parts = np.arange(10), [], keys._array_parts
    monkeypatch.setattr(keys, "_array_parts", lambda array: read.append(1) or parts(array))
    assert len(set(item_keys([lambda n=[n]: table[n] for n in range(500)], None))) == 500 and len(read) == 1


def locked(number):
    lock = threading.Lock()
    return lambda: lock and number


def class_of(number):
    return type("Task", (), {"hidden": number})()


@pytest.mark.parametrize(("make", "number_of"), [(locked, called), (class_of, hidden)])
def test_items_that_cannot_be_told_apart_need_a_key(tmp_path, make, number_of):
    out, items = tmp_path / "race.jsonl", [make(number) for number in range(60)]
    with pytest.raises(TypeError, match="key="):
        race_on(out, items, number_of)
    race_on(out, items, number_of, key=number_of)
    verdict = race_on(out, items[30:], number_of, key=number_of)
    assert (verdict.best, verdict.reused) == ("late", 60)


def test_a_key_must_tell_different_items_apart(tmp_path):
    out = tmp_path / "race.jsonl"
    with pytest.raises(TypeError, match=r"items\[0\] and items\[2\] differ"):
        race_on(out, range(4), int, key=lambda number: number % 2)
    with pytest.raises(TypeError, match="key must be a function"):
        race_on(out, range(4), int, key="id")
    with pytest.raises(ValueError, match="there is none"):
        race([abs, abs], out=out, key=str)
    assert race_on(out, [[1], [1], [2]], len, key=str).samples == 6


def test_a_path_is_matched_by_name_unless_the_key_reads_it(tmp_path):
    paths = [tmp_path / f"{number}.txt" for number in range(5)]

    def run(content, out, **options):
        for path in paths:
            path.write_text(content)
        return race_on(tmp_path / out, paths, lambda path: int(path.read_text()), **options)

    stale = [run(content, "by name") for content in ("1", "50")][1]
    assert stale.best == "early" and "by its path alone" in " ".join(str(stale).split())
    fresh = [run(content, "by content", key=lambda path: (path, path.read_bytes())) for content in ("1", "50")][1]
    assert (fresh.best, fresh.reused) == ("late", 0)


def old_file(tmp_path, name):
    """Release 0.3.0 wrote these files with ``race_on``, on the numbers 0 to 59, and stopped at 80 scores."""
    out = Path(shutil.copy(FIXTURES / f"race-2-{name}.jsonl", tmp_path))
    lines = map(json.loads, out.read_text().splitlines()[2:])
    return out, {(("early", "late")[arm], item) for item, arm, _ in lines}


@pytest.mark.parametrize(
    ("name", "make", "number_of", "key"),
    [
        ("closures", closure_over, called, None),
        ("closures", closure_over, called, called),
        ("rows", *KINDS["row"], None),
    ],
)
def test_an_unchanged_list_goes_on_from_version_2_and_is_known_in_full_from_then(tmp_path, name, make, number_of, key):
    (out, paid), items, calls = old_file(tmp_path, name), [make(number) for number in range(60)], []
    verdict = race_on(out, items, number_of, calls, key=key)
    assert (verdict.guarantee, verdict.reused, len(calls)) == ("proven", 80, 40)
    assert "old-item-keys" in kinds(verdict, "note")
    assert not paid & set(calls)
    later = race_on(out, items[:29:-1], number_of, key=key)
    assert (later.means["early"], later.reused) == (0, 60) and "old-item-keys" not in kinds(later, "note")


def test_an_unchanged_list_goes_on_from_version_2_though_it_would_now_need_a_key(tmp_path):
    items = [locked(number) for number in range(60)]
    for item in items:
        item.__qualname__ = closure_over(0).__qualname__
    out, _ = old_file(tmp_path, "closures")
    assert [race_on(out, items, called).reused for _ in range(2)] == [80, 120]
    with pytest.raises(TypeError, match="key="):
        race_on(out, items[30:], called)


@pytest.mark.parametrize(("name", "kind"), [("closures", "closure"), ("rows", "row")])
def test_a_changed_list_takes_no_score_by_an_old_key_that_items_share(tmp_path, name, kind):
    (out, _), (make, number_of) = old_file(tmp_path, name), KINDS[kind]
    for numbers in ([59], range(30, 60)):
        with pytest.warns(FindingWarning) as warned:
            verdict = race_on(out, [make(number) for number in numbers], number_of)
        assert (verdict.best, verdict.means["early"]) == ("late", 0)
        assert "items-not-matched" in [warning.message.finding.kind for warning in warned]


def distinct_rows(numbers):
    return [pd.Series({"level": number}, name=f"q{number}") for number in numbers]


def test_a_changed_list_goes_on_by_old_keys_that_tell_its_items_apart(tmp_path):
    (out, paid), calls = old_file(tmp_path, "distinct-rows"), []
    verdict = race_on(out, distinct_rows(range(69, 29, -1)), lambda row: row.level, calls)
    assert (verdict.means["early"], verdict.reused) == (0, sum(item >= 30 for _, item in paid))
    assert not paid & set(calls)


def test_version_3_opens_whole(tmp_path):
    """The file is race-2-distinct-rows, and then a race on the rows 30 to 69 with "late" as its baseline."""
    out = Path(shutil.copy(FIXTURES / "race-3.jsonl", tmp_path))
    verdict = race_on(out, distinct_rows(range(30, 70)), lambda row: row.level, baseline="late")
    assert (verdict.reused, verdict.standing, kinds(verdict, "note")) == (80, {"early": "failed"}, ["reused-scores"])
    assert out.read_bytes() == (FIXTURES / "race-3.jsonl").read_bytes()


@pytest.mark.parametrize("change", [{}, {"delta": 1e-6}, {"seed": 1}])
def test_unnamed_arms_resume_but_reuse_a_finished_race_only_with_a_caution(tmp_path, change):
    arms, options = [lambda item: 0.9, lambda item: 0.1], UNIT | {"out": tmp_path / "race.jsonl"}
    assert not race(arms, range(100), max_samples=6, **options).stopped
    resumed = race(arms, range(100), **options)
    assert (resumed.reused, resumed.guarantee, kinds(resumed, "note")) == (6, "proven", ["reused-scores"])
    swapped = race(arms[::-1], range(100), **options | change)
    assert (kinds(swapped), swapped.guarantee) == (["unnamed-arms"], "none")
    assert race(dict(enumerate(arms)), range(100), **options).guarantee == "proven"


def test_a_finished_race_of_unnamed_arms_is_known_in_an_older_file(tmp_path):
    arms, out = [lambda item: 0.9, lambda item: 0.1], tmp_path / "race.jsonl"
    race(arms, range(100), out=out, **UNIT)
    out.write_text(out.read_text().replace('{"finished": true}\n', ""))
    assert "unnamed-arms" in kinds(race(arms[::-1], range(100), out=out, **UNIT))


def test_a_pass_needs_new_scores_of_every_arm_but_the_baseline(tmp_path):
    def gate(name, score):
        arms = {"old": lambda item: 0.5, name: lambda item: score}
        return race(arms, range(200), baseline="old", within=0.1, out=tmp_path / "race.jsonl", **UNIT)

    first, stale, renamed = gate("new", 0.9), gate("new", 0.1), gate("newer", 0.9)
    assert [verdict.exit_status for verdict in (first, stale, renamed)] == [0, 3, 0] and renamed.reused


def test_an_arm_that_was_chosen_for_its_luck_wins_within_delta(tmp_path):
    """A hundred equal arms are screened on 12 items, and their leader then meets a slightly better arm."""
    runs, delta, wrong = 60, 0.1, 0
    for seed in range(runs):
        scores = np.random.default_rng(seed).random((101, 40)) < np.r_[[0.3] * 100, 0.31][:, None]
        options = {"bounds": (0, 1), "delta": delta, "seed": seed, "population": True, "out": tmp_path / str(seed)}
        with warnings.catch_warnings(action="ignore"):
            screen = race({arm: scores[arm].item for arm in range(100)}, range(40), max_samples=1200, **options)
            final = race({arm: scores[arm].item for arm in (screen.best, 100)}, range(40), **options)
        assert "chosen-arms" in kinds(final, "note")
        wrong += final.stopped and final.best != 100
    assert wrong / runs <= delta + 2 * math.sqrt(delta * (1 - delta) / runs)


def test_the_level_counts_every_arm_that_the_file_has_held(tmp_path):
    arms = {name: lambda item, name=name: float(name == "a") for name in "abcd"}
    race(arms, out=tmp_path / "race.jsonl", max_samples=4, **UNIT)
    pair = {"a": arms["a"], "e": arms["b"]}
    paid = race(pair, out=tmp_path / "race.jsonl", **UNIT)
    assert paid.guarantee == "proven"
    assert paid.counts == race(pair, delta=0.05 / (5 * 4), **UNIT).counts != race(pair, **UNIT).counts


class Handle:
    def __init__(self, number):
        self.number = number

    def __getstate__(self):
        return {}


@pytest.mark.parametrize("make", [Handle, lambda number: defaultdict(lambda: number)])
def test_items_that_differ_only_in_what_is_not_hashed_are_refused(make, tmp_path):
    with pytest.raises(TypeError, match="key="):
        race({"a": bool, "b": bool}, [make(number) for number in range(3)], out=tmp_path / "race.jsonl")
