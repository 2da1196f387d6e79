"""The ``out`` file."""

import errno
import json
import os
import re
import shutil
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from common import kinds
from scipy import stats

from bai_gym import race
from bai_gym.live.racing.keys import digest_of
from bai_gym.support.findings import FindingWarning

FIXTURE = Path(__file__).parents[1] / "fixtures" / "race-1.jsonl"
SECOND = FIXTURE.with_name("race-2.jsonl")
BONUS = {"small": 0.0, "large": 0.5, "medium": 0.4}
ITEMS = [{"id": number, "tags": {"x", "y", "z"}} for number in range(60)]


def run(out, calls, fail_after=None, bonus=BONUS, **changes):
    def arm(name, bonus):
        def call(item):
            if fail_after is not None and len(calls) >= fail_after:
                raise ConnectionError("down")
            calls.append((name, item["id"]))
            return (item["id"] * 7 + len(name)) % 10 / 20 + bonus

        return call

    arms = {name: arm(name, extra) for name, extra in bonus.items()}
    return race(**{"arms": arms, "items": ITEMS, "bounds": (0, 1), "seed": 3, "out": out} | changes)


def findings(verdict):
    return verdict.best, verdict.stopped, verdict.counts, verdict.means


@pytest.mark.parametrize("threads", [False, True])
def test_after_an_error_no_call_is_repeated(tmp_path, threads):
    whole, calls, out = [], [], tmp_path / "race.jsonl"
    verdict = run(None, whole)
    with ThreadPoolExecutor(4) as pool:
        with pytest.raises(ConnectionError, match=r"goes on from .*race\.jsonl"):
            run(out, calls, fail_after=40, executor=pool if threads else None)
        assert not run(out, calls, max_samples=61, seed=None).stopped
        assert findings(run(out, calls, seed=None, executor=pool if threads else None)) == findings(verdict)
    finished, replay = out.read_bytes(), run(out, calls)
    assert findings(replay) == findings(verdict) and sorted(calls) == sorted(whole) and out.read_bytes() == finished
    assert (verdict.reused, replay.reused) == (0, verdict.samples)
    assert time.strftime("%Y-") in replay.notes[0] and replay.guarantee == "proven"


def test_a_file_cut_anywhere_goes_on(tmp_path):
    out = tmp_path / "race.jsonl"
    verdict, whole = run(out, []), out.read_bytes()
    header, first_score = whole.index(b"\n"), whole.index(b"\n[")
    for size in [0, 5, 40, header, header + 1, header + 90, *range(first_score, first_score + 18), len(whole) - 1]:
        out.write_bytes(whole[:size])
        assert run(out, calls := []).means == verdict.means and not run(out, calls).samples - verdict.samples
        assert len(calls) == verdict.samples - max(0, whole[:size].count(b"\n") - 2)


def test_a_full_disk_leaves_whole_lines(tmp_path, monkeypatch):
    out, write = tmp_path / "race.jsonl", os.write

    def cramped(descriptor, data):
        if (room := 2107 - out.stat().st_size) <= 0:
            raise OSError(errno.ENOSPC, "No space left on device")
        return write(descriptor, data[:room])

    with monkeypatch.context() as patch, pytest.raises(OSError, match=r"race\.jsonl: No space"):
        patch.setattr(os, "write", cramped)
        run(out, [])
    kept = out.read_bytes()
    assert kept.endswith(b"]\n") and run(out, calls := []).samples == len(calls) + kept.count(b"\n[")


def paid_in_version_1():
    lines = [json.loads(line) for line in FIXTURE.read_text().splitlines()[1:]]
    return [(list(BONUS)[arm], item) for item, arm, _ in lines]


def test_version_1_goes_on_in_its_order_and_then_gains_arms_and_items(tmp_path):
    out, paid = Path(shutil.copy(FIXTURE, tmp_path)), paid_in_version_1()
    os.utime(out, (0, time.mktime((2021, 3, 4, 5, 6, 0, 0, 0, -1))))
    assert run(out, [], seed=None, max_samples=27).reused == 27 and out.read_bytes() == FIXTURE.read_bytes()
    verdict = run(out, calls := [], seed=None)
    order = np.argsort(np.random.default_rng(3).random(60)).tolist()
    assert [item for name, item in paid + calls if name == "large"] == order[: verdict.counts["large"]]
    assert verdict.best == "large" and verdict.samples == len(calls) + verdict.reused
    more = [{"id": number} for number in range(60, 70)]
    later = run(out, calls, bonus={"new": 0.1} | BONUS, items=more + ITEMS[::-1], seed=None)
    assert (
        later.best == "large" and len(set(paid + calls)) == len(paid + calls) and "2021-03-04 05:06" in later.notes[0]
    )
    assert out.read_bytes().startswith(FIXTURE.read_bytes().replace(b'"version": 1', b'"version": 3'))


@pytest.mark.parametrize("line_end", [b"\n", b"\r\n\n"], ids=["as written", "as an editor may leave it"])
def test_version_2_opens_whole(tmp_path, line_end):
    """The file holds a race of the three arms, and one that added "huge", which failed on item 6 and never met 2."""
    out, calls = tmp_path / "race.jsonl", []
    out.write_bytes(SECOND.read_bytes().replace(b"\n", line_end))
    verdict = run(out, calls, bonus=BONUS | {"huge": 0.45}, items=ITEMS[:12], seed=None)
    assert calls == [("huge", 6), ("huge", 2)] and (verdict.best, verdict.reused) == ("large", 41)


@pytest.mark.parametrize(
    "change",
    [
        {"delta": 0.001},
        {"epsilon": 0.01},
        {"bounds": (0, 2)},
        {"population": True},
        {"seed": 4},
        {"items": ITEMS[::-1]},
        {"items": ITEMS[5:]},
        {"items": [{"id": 100 + number} for number in range(30)] + ITEMS},
        {"bonus": dict(reversed(BONUS.items()))},
        {"bonus": {"medium": 0.4, "large": 0.5}},
        {"bonus": {"tiny": 0.1} | BONUS},
        {"baseline": "medium"},
    ],
    ids=lambda change: next(iter(change)),
)
def test_a_changed_race_pays_for_no_score_again(tmp_path, change):
    out, paid = tmp_path / "race.jsonl", []
    run(out, paid)
    verdict = run(out, calls := [], **change)
    assert verdict.best in ("large", ["large"]) and not set(calls) & set(paid)
    assert verdict.samples == len(calls) + verdict.reused and verdict.reused
    chosen = "baseline" in change or "small" not in change.get("bonus", BONUS)
    assert ("chosen-arms" in kinds(verdict, "note")) == chosen
    if "items" not in change and not chosen:
        assert findings(verdict) == findings(run(None, [], **change))
    assert run(out, calls := [], **change).reused == verdict.samples and not calls


def test_new_items_take_random_places_among_the_old(tmp_path):
    def order(items):
        seen = []
        twins = {(len(items), arm): lambda item: seen.append(item) or 0.5 for arm in "ab"} | {"old": lambda _: 0.5}
        race(twins, items, bounds=(0, 1), seed=1, out=tmp_path / "race.jsonl")
        return seen[::2]

    old, both = order(range(300)), order([*range(300, 500), *range(300)])
    assert [item for item in both if item < 300] == old
    places = [place / 500 for place, item in enumerate(both) if item >= 300]
    assert len(places) == 200 and stats.kstest(places, "uniform").pvalue > 0.01


def test_each_occurrence_of_an_item_has_a_score_of_its_own(tmp_path):
    counter, out = iter(range(100)), tmp_path / "race.jsonl"
    arms = {"counts": lambda item: next(counter), "zero": lambda item: 0}
    assert race(arms, ["a", "a", "b"], bounds=(0, 100), out=out).means["counts"] == 1
    verdict = race(arms, ["b", "a", "a", "a"], bounds=(0, 100), out=out)
    assert (verdict.means["counts"], verdict.reused) == (1.5, 6)


def test_a_failure_score_is_called_again(tmp_path):
    out, arms = tmp_path / "race.jsonl", {"steady": lambda item: 0.9, "flaky": lambda item: 1 / (item != 2)}
    with pytest.warns(FindingWarning):
        assert race(arms, range(4), bounds=(0, 1), failure=0, out=out).best == "steady"
    mended = race(arms | {"flaky": lambda item: float(item == 2)}, range(4), bounds=(0, 1), out=out)
    assert (mended.best, mended.reused, mended.failures) == ("flaky", 7, {})
    assert "failures-retried" in kinds(mended, "note")


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_calling_only_the_failures_again_gives_no_guarantee_while_others_count(tmp_path):
    rng, options = np.random.default_rng(0), {"bounds": (0, 1), "failure": 0, "seed": 0}
    arms = {"steady": lambda item: 0.8, "flaky": lambda item: 1 / bool(rng.random() > 0.4)}
    first, second = (race(arms, range(2000), out=tmp_path / "by chance", **options) for _ in range(2))
    assert first.best == "steady" and "failures-partly-retried" in kinds(second)
    arms["flaky"] = lambda item: 1 / (item % 3 > 0)
    for _ in range(2):
        assert "failures-partly-retried" not in kinds(race(arms, range(2000), out=tmp_path / "always", **options))


def test_a_population_whose_list_grows_claims_no_error_rate(tmp_path):
    options = {"bonus": {"small": 0.0, "large": 0.5}, "population": True}
    grown = [run(tmp_path / "grown.jsonl", [], items=ITEMS[:size], **options) for size in (5, 10, 60, 60)]
    assert ["list-grew" in kinds(verdict, "unproven") for verdict in grown] == [False, True, True, True]
    assert "2 times delta" in grown[1].assumptions
    for verdict in grown[2:]:
        assert verdict.stopped and verdict.guarantee == "none" and "3 times delta" in " ".join(str(verdict).split())
    assert run(tmp_path / "whole.jsonl", [], **options).guarantee == "proven"


def test_a_file_of_another_race_is_pointed_out(tmp_path):
    run(out := tmp_path / "race.jsonl", [])
    with pytest.warns(FindingWarning) as warned:
        assert not run(out, [], items=[{"id": number} for number in range(60)]).reused
    assert warned[0].message.finding.kind == "no-scores-match"


@pytest.mark.parametrize(
    ("file", "change", "message"),
    [
        (FIXTURE, {"items": ITEMS[::-1]}, "whole list"),
        (FIXTURE, {"items": ITEMS[1:]}, "whole list"),
        (SECOND, {"items": None}, "a list of items"),
        (SECOND, {"bounds": (0, 0.6)}, "outside the bounds"),
        (SECOND, {"arms": [len, len]}, "no names"),
    ],
)
def test_what_cannot_be_matched_is_refused_and_changes_nothing(tmp_path, file, change, message):
    out = Path(shutil.copy(file, tmp_path))
    with pytest.raises(ValueError, match=message):
        run(out, [], **change)
    assert out.read_bytes() == file.read_bytes()


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda text: "my notes", "not a bai-gym race file"),
        (lambda text: text.replace("\n", "\r"), "not a bai-gym race file"),
        (lambda text: text.replace('"version": 1', '"version": 99'), "upgrade"),
        (lambda text: text + "[1, 0, 7.0]\n", "line 42"),
        (lambda text: text + '{"date": 5}\n', "line 42"),
        (lambda text: text + '{"finished": true, "more": 1}\n', "line 42"),
        (lambda text: text + "[60, 0, 0.5]\n", "line 42"),
        (lambda text: re.sub(r"\n\[", "\n\0", text, count=1), "line 2,"),
    ],
)
def test_foreign_and_damaged_files_are_refused_and_kept(tmp_path, edit, message):
    (out := tmp_path / "race.jsonl").write_bytes((text := edit(FIXTURE.read_text())).encode())
    with pytest.raises(ValueError, match=message):
        run(out, [])
    assert out.read_bytes() == text.encode()


def test_two_races_cannot_share_a_file(tmp_path):
    out = tmp_path / "race.jsonl"
    with pytest.raises(ValueError, match="another race"):
        race([lambda item: run(out, []), abs], out=out)


@dataclass
class Point:
    x: float


class Plain:
    def __init__(self, x):
        self.x, self.me = x, self


def test_items_are_known_by_their_contents():
    makers = [
        float, str, Point, Plain, lambda x: Path(str(x)), lambda x: {"k": [x]}, lambda x: {x, "s"},
        lambda x: np.r_[np.zeros(5000), x, np.zeros(5000)], lambda x: pd.Series({"a": x, "b": "text"}),
        lambda x: pd.DataFrame({str(x): [1]}), lambda x: pd.Timestamp(2020, 1, x), lambda x: re.compile(str(x)),
    ]  # fmt: skip
    digests = [digest_of(make(x)) for make in makers for x in (1, 2)]
    assert len(set(digests)) == len(digests) and digests == [digest_of(make(x)) for make in makers for x in (1, 2)]
    assert digest_of(np.int64(3)) == digest_of(3) != digest_of(3.0)
    with pytest.raises(TypeError, match="key="):
        digest_of(x for x in "ab")


def test_a_killed_race_goes_on(tmp_path):
    script = (
        "import os, sys, itertools, bai_gym; count = itertools.count()\n"
        "arm = lambda item: os._exit(9) if next(count) == 25 else 0.5\n"
        "bai_gym.race([arm, arm], [{'a', 'b', str(n)} for n in range(20)], bounds=(0, 1), out=sys.argv[1])"
    )
    out, calls = tmp_path / "race.jsonl", []
    assert subprocess.run([sys.executable, "-c", script, out]).returncode == 9
    race([lambda item: calls.append(item) or 0.5] * 2, [{"a", "b", str(n)} for n in range(20)], bounds=(0, 1), out=out)
    assert len(calls) == 15
