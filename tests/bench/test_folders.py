"""Folders and results from release 0.1.0, and folders that several sweeps or library versions meet in."""

import errno
import json
import os
import shutil
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import old_sweeps
import pytest
import scipy
import unfinished
from common import assert_same_runs
from scipy import stats

from agents import AT2, IDS, LilUCB
from bai_gym import BAIEnv, benchmark, load_results, sweep
from bai_gym.bench import run, storage
from bai_gym.cli import main

FIXTURES = Path(__file__).parents[1] / "fixtures"
RELEASED = json.loads((FIXTURES / "proven-v1" / "samples.json").read_text())


@pytest.fixture
def old(tmp_path):
    return shutil.copytree(FIXTURES / "proven-v1", tmp_path / "old")


def test_released_results_say_that_the_product_mixture_made_them(old):
    results = load_results(old / "results.npz")
    assert old_sweeps.samples_of({"gaussian": results}) == RELEASED["every_agent"]
    results.save(old / "again")
    assert "product-mixture stopping" in str(results) == str(load_results(old / "again"))


@pytest.mark.filterwarnings("ignore::bai_gym.support.warning_classes.UncheckedCodeWarning")
@pytest.mark.parametrize("call", [old_sweeps.unusual, old_sweeps.every_agent])
def test_a_released_folder_resumes_under_the_product_mixture(old, call):
    for stopping in "proven", "product-mixture", "proven":
        cells = call(stopping, out=old / call.__name__)
        assert old_sweeps.samples_of(cells) == RELEASED[call.__name__]
        rules = {results.settings["env"]["stopping"] for results in cells.values()}
        assert rules - {"heuristic"} == {"product-mixture"}


def test_the_command_resumes_and_the_environment_keeps_its_own_rule(old, capsys):
    def call(env, **options):
        return benchmark(env, {"at2": AT2(), "ids": IDS()}, 8, **options)

    assert main([*old_sweeps.COMMAND, "--out", str(old / "command")]) == 0
    shown, env = json.loads(capsys.readouterr().out), BAIEnv([1, 0], delta=0.1, stopping="proven")
    product, tied = call(BAIEnv([1, 0], delta=0.1, stopping="product-mixture")), call(env)
    assert (shown["stopping"], shown["agents"]["ids"]["mean"]) == ("product-mixture", product["ids"].samples.mean())
    assert "keeps that rule" in shown["notes"][0]
    assert_same_runs(call(env, out=old / "command"), product)
    assert_same_runs(call(env), tied)
    assert tied["at2"].samples.tolist() != product["at2"].samples.tolist()


def test_the_environment_is_unchanged_even_while_an_old_folder_resumes(old, monkeypatch):
    env, seen, save = BAIEnv([1, 0], delta=0.1, stopping="proven"), [], storage.SweepFolder.save
    before = dict(vars(env))
    monkeypatch.setattr(storage.SweepFolder, "save", lambda *chunk: seen.append(env.problem.stopping) or save(*chunk))
    benchmark(env, {"at2": AT2(), "ids": IDS()}, 8, out=old / "command")
    assert set(seen) == {"proven"}
    assert all(vars(env)[name] is value for name, value in before.items())


@pytest.mark.parametrize(
    ("options", "agent", "words"),
    [
        ({}, IDS(thompson=True), "thompson was False, now True"),
        ({"top": 1}, IDS(), "top was None, now 1"),
        ({"stopping": "heuristic"}, IDS(), "stopping was 'product-mixture', now 'heuristic'"),
    ],
)
def test_an_absent_setting_means_its_default_and_no_other_value(old, options, agent, words):
    env = BAIEnv([1, 0], delta=0.1, **{"stopping": "proven"} | options)
    with pytest.raises(ValueError, match=words):
        benchmark(env, {"at2": AT2(), "ids": agent}, 8, out=old / "command")


def test_format_2_opens_and_keeps_the_two_rules_apart(tmp_path):
    def call(stopping, **options):
        return benchmark(BAIEnv([1, 0], delta=0.1, stopping=stopping), [AT2()], 8, **options)

    folder = shutil.copytree(FIXTURES / "sweep-v2", tmp_path / "sweep")
    with pytest.raises(ValueError, match="stopping was 'proven', now 'product-mixture'"):
        call("product-mixture", out=folder)
    assert call("proven", out=folder).settings["env"]["stopping"] == "proven"
    call("proven", out=tmp_path / "new")
    assert json.loads((tmp_path / "new" / "sweep.json").read_text())["version"] > 1  # which 0.1.0 refuses
    runs = load_results(FIXTURES / "results-v2.npz")["Uniform"]
    assert (runs.recommendation.shape, runs.samples.tolist(), runs.regret.tolist()) == ((2, 3), [9, 9], [0, 0])


def sweep_of_format_3(out):
    """The call that made the fixture sweep-v3, of which the first chunk of each agent was kept."""
    return sweep({0.1: BAIEnv([1, 0], delta=0.1)}, [unfinished.Patient(), LilUCB()], 4, out=out)[0.1]


@pytest.mark.filterwarnings("error", "ignore::bai_gym.support.warning_classes.UncheckedCodeWarning")
def test_format_3_opens_and_resumes(tmp_path):
    folder = shutil.copytree(FIXTURES / "sweep-v3", tmp_path / "sweep")
    assert_same_runs(sweep_of_format_3(folder), sweep_of_format_3(None))
    results = load_results(FIXTURES / "results-v3.npz")
    assert {name: runs.stopped_by for name, runs in results.items()} == {"Hasty": "agent", "Uniform": "environment"}
    assert (results.settings["env"]["within"], results["Hasty"].recommendation.shape) == (0.5, (2, 3))
    assert "0.5" in str(results).splitlines()[0]
    linear = load_results(FIXTURES / "results-v3-linear.npz")
    assert linear.settings["env"]["linear"] == [[1, 0], [0, 1], [0.5, 0.5]]
    assert "linear" in str(linear)


@pytest.mark.parametrize("links", [True, False])
def test_of_two_sweeps_that_start_at_once_one_is_refused(tmp_path, monkeypatch, links):
    both, create = threading.Barrier(2), storage.create

    def create_together(*arguments):
        both.wait(60)
        create(*arguments)
        both.wait(60)

    def no_link(*_):
        raise OSError(errno.EPERM, "Operation not permitted")

    monkeypatch.setattr(storage, "create", create_together)
    if not links:
        monkeypatch.setattr(os, "link", no_link)
    with ThreadPoolExecutor(2) as pool:
        tries = [pool.submit(benchmark, BAIEnv(), [AT2()], 8, seed, out=tmp_path) for seed in (0, 1)]
    (winner,) = (seed for seed in (0, 1) if tries[seed].exception() is None)
    assert "other settings: seed was" in str(tries[1 - winner].exception())
    assert_same_runs(benchmark(BAIEnv(), [AT2()], 8, winner, out=tmp_path), benchmark(BAIEnv(), [AT2()], 8, winner))
    assert not list(tmp_path.glob(".*"))


def test_a_chunk_from_another_sweep_is_refused(tmp_path):
    env = BAIEnv([1, 0], delta=0.1)
    for seed in 0, 1:
        benchmark(env, [AT2()], 8, seed, out=tmp_path / str(seed))
    for source in tmp_path / "1", FIXTURES / "sweep-v1":
        shutil.copy(source / "chunk-0000-000000000.npz", tmp_path / "0")
        with pytest.raises(ValueError, match="belongs to another place or sweep"):
            benchmark(env, [AT2()], 8, 0, out=tmp_path / "0")


def test_an_upgrade_of_scipy_resumes_or_is_refused_in_words(tmp_path, monkeypatch):
    def call():
        return benchmark(BAIEnv(arms=[stats.gamma(5), stats.gamma(1)]), [AT2()], 4, out=tmp_path)

    first, then, ppf = call(), scipy.__version__, type(stats.gamma)._ppf
    monkeypatch.setattr(scipy, "__version__", "99.0")
    assert_same_runs(call(), first)
    monkeypatch.setattr(type(stats.gamma), "_ppf", lambda *arguments: ppf(*arguments) * (1 + 1e-15))
    with pytest.raises(ValueError, match=f"tables of scipy distributions .scipy is now 99.0.*scipy {then} can resume"):
        call()


def test_a_users_rule_resumes_until_its_helper_changes(tmp_path):
    (tmp_path / "helper.py").write_text("def pick(evidence):\n    return evidence.least_pulled\n")
    (tmp_path / "mine.py").write_text(
        "from bai_gym import Rule\nfrom helper import pick\n\n"
        "class Mine(Rule):\n    def choose(self, evidence):\n        return pick(evidence)\n"
    )
    command = [sys.executable, "-B", "-m", "bai_gym", "compare", "--agents", "mine:Mine", "--runs", "4", "--out", "out"]
    for _ in range(2):
        subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    (tmp_path / "helper.py").write_text("def pick(evidence):\n    return evidence.challenger\n")
    assert (
        "the code of agents/mine:Mine has changed"
        in subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stderr
    )


def test_more_runs_than_memory_holds_are_refused(monkeypatch, capsys):
    assert 1e8 < run.memory_size() < 1e15
    monkeypatch.setattr(run, "memory_size", lambda: 16e9)
    assert main(["compare", "--runs", "1000000000"]) == 2
    assert "runs must be at most 54,794,520 here: 1,000,000,000 need 292.0 GB" in capsys.readouterr().err
