"""Saved results, and sweeps that resume."""

import csv
import errno
import json
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from common import assert_same_runs

import bai_gym
from agents import AT2, BetaTopTwo, Uniform
from bai_gym import BAIEnv, benchmark, load_results, sweep
from bai_gym.bench.job import Job
from bai_gym.support import files

FIXTURES = Path(__file__).parents[1] / "fixtures"
FIXTURE_SAMPLES = [2, 11, 43, 42, 42, 30, 48, 9]


def small(**options):
    return benchmark(BAIEnv({"=win()": 1, "b": 0}, delta=0.1), {"at2": AT2(), "+u": Uniform()}, 8, **options)


def test_round_trip(tmp_path):
    for results in small(), benchmark(BAIEnv(arms=[lambda: 5, lambda: 0]), [AT2()], 2):
        results.save(tmp_path / "results")
        loaded = load_results(tmp_path / "results")
        assert_same_runs(loaded, results)
        assert (str(loaded), loaded.settings) == (str(results), results.settings)
        assert loaded.settings["library"] == bai_gym.__version__


def test_a_folder_is_no_file_of_results(tmp_path):
    with pytest.raises(IsADirectoryError, match="repeat the call that wrote it"):
        load_results(tmp_path)


def test_results_of_format_1_open():
    results = load_results(FIXTURES / "results-v1.npz")
    assert results["at2"].samples.tolist() == FIXTURE_SAMPLES
    assert (list(results), results.settings["env"]["names"]) == (["at2", "+u"], ["=win()", "b"])
    assert "Best arm: =win()" in str(results)


def test_a_sweep_folder_of_format_1_resumes(tmp_path):
    folder = shutil.copytree(FIXTURES / "sweep-v1", tmp_path / "sweep")
    assert len(list(folder.glob("chunk-*"))) == 2
    assert small(out=folder)["at2"].samples.tolist() == FIXTURE_SAMPLES


def test_damaged_and_newer_files_are_refused(tmp_path):
    whole, path = (FIXTURES / "results-v1.npz").read_bytes(), tmp_path / "results"
    flipped = whole[:200] + bytes([whole[200] ^ 255]) + whole[201:]
    for content in b"", whole[:100], whole[:-10], flipped, b"name,reward\n":
        path.write_bytes(content)
        with pytest.raises(ValueError, match="cut off, damaged or not"):
            load_results(path)
    files.write_archive(path, {"format": "bai-gym results", "version": 99}, {})
    with pytest.raises(ValueError, match="version 99; upgrade"):
        load_results(path)
    files.write_archive(path, {"format": "bai-gym results", "version": 1}, {"seeds": np.array([print], object)})
    with pytest.raises(ValueError, match="damaged"):
        load_results(path)


def test_exports_have_one_row_a_run(tmp_path):
    results = small()
    results.to_csv(tmp_path / "runs.csv")
    rows, frame = list(csv.DictReader((tmp_path / "runs.csv").read_text().splitlines())), results.to_frame()
    assert (
        [int(row["samples"]) for row in rows]
        == frame["samples"].tolist()
        == [*results["at2"].samples, *results["+u"].samples]
    )
    assert (rows[-1]["agent"], rows[-1]["recommended_arm"]) == ("'+u", "'=win()")
    assert frame.iloc[-1][["agent", "seed"]].tolist() == ["+u", results.seeds[-1]]


def test_a_full_disk_spares_what_was_saved(tmp_path, monkeypatch):
    small().save(tmp_path / "results")
    before, syncs = (tmp_path / "results").read_bytes(), iter(range(4))

    def fsync(_):
        if next(syncs, None) is None:
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fsync)
        with pytest.raises(OSError, match=r"cannot write .*chunk.*No space left"):
            small(out=tmp_path / "sweep")
        with pytest.raises(OSError, match="No space left"):
            small(seed=1).save(tmp_path / "results")
    assert (tmp_path / "results").read_bytes() == before
    assert len(list((tmp_path / "sweep").iterdir())) == 4
    assert_same_runs(small(out=tmp_path / "sweep"), small())


def test_resuming_runs_only_what_is_missing(tmp_path, monkeypatch):
    expected, ran, run = small(out=tmp_path), [], Job.run
    chunk = sorted(tmp_path.glob("chunk-*"))[1]
    chunk.write_bytes(chunk.read_bytes()[:50])
    with pytest.raises(ValueError, match=f"{chunk.name} is cut off.*delete that one file"):
        small(out=tmp_path)
    chunk.unlink()
    monkeypatch.setattr(Job, "run", lambda job, seeds, halt: ran.extend(seeds) or run(job, seeds, halt))
    assert_same_runs(small(out=tmp_path), expected)
    assert ran == expected.seeds[2:4].tolist()


def threshold(level):
    return lambda n, delta: level


@pytest.mark.parametrize(
    ("change", "word"),
    [
        ({"runs": 5}, "runs was 4, now 5"),
        ({"seed": 1}, "seed"),
        ({"agents": {"b": BetaTopTwo(0.3)}}, "beta was 0.5, now 0.3"),
        ({"agents": {"b": BetaTopTwo(), "c": AT2()}}, "agents"),
        ({"envs": {"e": BAIEnv([1, 0], stopping=threshold(2), delta=0.1)}}, "delta"),
        ({"envs": {"e": BAIEnv([2, 0], stopping=threshold(2))}}, "means"),
        ({"envs": {"e": BAIEnv([1, 0], stopping=threshold(3))}}, "captured"),
        ({"envs": {"e": BAIEnv(arms=[[0, 2], [-1, 1]], stopping=threshold(2))}}, "arms"),
    ],
)
def test_a_folder_with_other_settings_is_refused(tmp_path, change, word):
    call = {
        "envs": {"e": BAIEnv([1, 0], stopping=threshold(2))},
        "agents": {"b": BetaTopTwo()},
        "runs": 4,
        "out": tmp_path,
    }
    sweep(**call)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(ValueError, match=f"other settings: .*{word}"):
        sweep(**call | change)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_a_folder_of_other_files_is_refused(tmp_path):
    (tmp_path / "thesis.tex").write_text("precious")
    with pytest.raises(ValueError, match="holds other files"):
        small(out=tmp_path)


def test_kill_9_and_resume(tmp_path):
    command = [sys.executable, "-m", "bai_gym", "sweep", "--means", "0.2,0,0.1", "--delta", "0.1", "0.01", "--json"]
    command += ["--agents", "at2", "--alpha", "0.3", "0.5", "--runs", "4000", "--workers", "1", "--out", tmp_path]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        while process.poll() is None and not list(tmp_path.glob("chunk-*")):
            time.sleep(0.005)
        process.kill()
    assert process.returncode == -signal.SIGKILL
    assert 0 < len(list(tmp_path.glob("chunk-*"))) < 4 * 32
    resumed = json.loads(subprocess.check_output(command))["instances"]
    for delta in 0.1, 0.01:
        expected = benchmark(BAIEnv([0.2, 0, 0.1], delta=delta), {f"at2:alpha={a}": AT2(a) for a in (0.3, 0.5)}, 4000)
        for name, row in resumed[f"means=0.2,0,0.1 delta={delta}"]["agents"].items():
            assert row | {"seconds_per_sample": 0} == expected.summary()[name] | {"seconds_per_sample": 0}
