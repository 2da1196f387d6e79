"""The ``out`` file."""

import errno
import os
import re
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from bai_gym import race
from bai_gym.live.racing.store import fingerprint

FIXTURE = Path(__file__).parents[1] / "fixtures" / "race-1.jsonl"
ITEMS = [{"id": number, "tags": {"x", "y", "z"}} for number in range(60)]


def run(out, calls, fail_after=None, **changes):
    def arm(name, bonus):
        def call(item):
            if fail_after is not None and len(calls) >= fail_after:
                raise ConnectionError("down")
            calls.append((name, item["id"]))
            return (item["id"] * 7 + len(name)) % 10 / 20 + bonus

        return call

    arms = {"small": arm("small", 0.0), "large": arm("large", 0.5), "medium": arm("medium", 0.4)}
    return race(**{"arms": arms, "items": ITEMS, "bounds": (0, 1), "seed": 3, "out": out} | changes)


@pytest.mark.parametrize("threads", [False, True])
def test_after_an_error_no_call_is_repeated(tmp_path, threads):
    whole, calls, out = [], [], tmp_path / "race.jsonl"
    verdict = run(None, whole)
    with ThreadPoolExecutor(4) as pool:
        with pytest.raises(ConnectionError, match=r"goes on from .*race\.jsonl"):
            run(out, calls, fail_after=40, executor=pool if threads else None)
        assert not run(out, calls, max_samples=61, seed=None).stopped
        assert repr(run(out, calls, seed=None, executor=pool if threads else None)) == repr(verdict)
    assert repr(run(out, calls)) == repr(verdict) and sorted(calls) == sorted(whole)


def test_a_file_cut_anywhere_goes_on(tmp_path):
    out = tmp_path / "race.jsonl"
    verdict, whole = run(out, []), out.read_bytes()
    header = whole.index(b"\n")
    for size in [0, 5, 40, *range(header, header + 24), len(whole) - 1]:
        out.write_bytes(whole[:size])
        assert run(out, calls := []).means == verdict.means and out.read_bytes() == whole
        assert len(calls) == verdict.samples - max(0, whole[:size].count(b"\n") - 1)


def test_a_full_disk_leaves_whole_lines(tmp_path, monkeypatch):
    out, write = tmp_path / "race.jsonl", os.write

    def cramped(descriptor, data):
        if (room := 707 - out.stat().st_size) <= 0:
            raise OSError(errno.ENOSPC, "No space left on device")
        return write(descriptor, data[:room])

    with monkeypatch.context() as patch, pytest.raises(OSError, match=r"race\.jsonl: No space"):
        patch.setattr(os, "write", cramped)
        run(out, [])
    kept = out.read_bytes()
    assert kept.endswith(b"]\n") and run(out, calls := []).samples == len(calls) + kept.count(b"\n") - 1


def test_version_1_goes_on_where_it_ended(tmp_path):
    out = shutil.copy(FIXTURE, tmp_path)
    verdict = run(out, calls := [], seed=None)
    assert verdict.best == "large" and len(calls) < verdict.samples <= len(calls) + 40


@pytest.mark.parametrize(
    "change",
    [
        {"delta": 0.1},
        {"epsilon": 0.1},
        {"bounds": (0, 2)},
        {"bounds": None},
        {"minimize": True},
        {"population": True},
        {"seed": 4},
        {"items": ITEMS[::-1]},
        {"items": ITEMS[1:]},
        {"items": None},
        {"arms": {"small": len, "large": len}},
    ],
    ids=lambda change: next(iter(change)),
)
def test_other_settings_are_refused_and_change_nothing(tmp_path, change):
    out = Path(shutil.copy(FIXTURE, tmp_path))
    with pytest.raises(ValueError, match=f"holds a race with .*{next(iter(change))}"):
        run(out, [], **change)
    assert out.read_bytes() == FIXTURE.read_bytes()


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda text: "my notes", "not a bai-gym race file"),
        (lambda text: text.replace('"version": 1', '"version": 99'), "upgrade"),
        (lambda text: text + "[1, 0, 7.0]\n", "line 42"),
        (lambda text: text + "[60, 0, 0.5]\n", "line 42"),
        (lambda text: re.sub(r"\n\[", "\n\0", text, count=1), "line 2,"),
    ],
)
def test_foreign_and_damaged_files_are_refused_and_kept(tmp_path, edit, message):
    (out := tmp_path / "race.jsonl").write_text(text := edit(FIXTURE.read_text()))
    with pytest.raises(ValueError, match=message):
        run(out, [])
    assert out.read_text() == text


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
    digests = [fingerprint([make(x)]) for make in makers for x in (1, 2)]
    assert len(set(digests)) == len(digests) and digests == [fingerprint([make(x)]) for make in makers for x in (1, 2)]
    assert fingerprint(np.arange(3)) == fingerprint(range(3)) != fingerprint([0, 2, 1])
    with pytest.raises(TypeError, match="names or positions"):
        fingerprint([(x for x in "ab")])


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
