"""A folder resumes until the user's own code is edited, whatever happens to the library's."""

import json
import shutil
import sys
import warnings
from dataclasses import make_dataclass
from functools import partial
from importlib import import_module
from pathlib import Path

import pytest
import unfinished
from common import assert_same_runs

import agents
from agents import AT2
from bai_gym import BAIEnv, benchmark
from bai_gym.support.warning_classes import OldStoppingWarning, UncheckedCodeWarning

FIXTURES = Path(__file__).parents[1] / "fixtures"
CELL = """
import dataclasses, enum, functools, types
import scipy.stats
import gymnasium as gym
import numpy as np
from agents import AT2, Policy
from bai_gym import BAIEnv

LEVEL, SCALE, TABLE, CONFIG = 3.0, 1.0, np.array([1.0, 2.0]), types.SimpleNamespace(noise=0.5, floor=2)
LAW, Mode = scipy.stats.norm(0, 1), enum.Enum("Mode", {"SLOW": 0.25})
CALLS, CACHE, SEEN = 0, {}, []

@functools.lru_cache
def width(arms):
    import edited_helper
    return arms + 10 + edited_helper.extra()

@dataclasses.dataclass
class Mine(AT2):
    compiled, patience = False, 7

    def prepare(self, problem):
        super().prepare(problem)
        self.width, self.floor = width(problem.n_arms), CONFIG.floor
        self.patience += 1

    def choose(self, evidence):
        return AT2.choose(self, evidence)

class InTurn:
    def __init__(self, start, arms):
        self._first, self.order = start % 2, np.array(arms)

    def reset(self, problem, seed=None):
        global CALLS
        CALLS += 1
        CACHE[seed] = self.turn = self._first
        SEEN.append(seed)

    def act(self, obs):
        self.turn += 1
        return self.order[self.turn % 2]

class Paid(gym.RewardWrapper):
    def reward(self, reward):
        return SCALE * reward

def threshold(n, delta):
    return LEVEL + Mode.SLOW.value + LAW.support()[0].clip(0)

def arm(rng):
    return rng.normal(TABLE[1], CONFIG.noise)

env = Paid(BAIEnv(arms=[arm, [0.0, 0.1]], stopping=threshold))
agents = {"mine": Mine(), "turns": InTurn(0, [0, 1]), "policy": Policy(lambda obs: obs["counts"].argmin())}
"""


@pytest.fixture
def run_cell(tmp_path, monkeypatch):
    """Runs source as a notebook does, with no file behind it, and benchmarks what it defines into one folder."""
    (tmp_path / "edited_helper.py").write_text("def extra():\n    return 0\n")
    monkeypatch.syspath_prepend(tmp_path)

    def run(source=None, names={}):  # noqa: B006
        if source:
            names.clear()
            exec(source, names.update(__name__="__main__") or names)
        return benchmark(names["env"], names["agents"], 2, out=tmp_path / "out")

    yield run
    sys.modules.pop("edited_helper", None)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("arms + 10", "arms + 11", "agents/mine has changed, at width"),
        ("return AT2.choose(self, evidence)", "return evidence.leader", "agents/mine has changed, at Mine.choose"),
        ("self.turn += 1", "self.turn += 3", "agents/turns has changed, at InTurn.act"),
        ("InTurn(0,", "InTurn(1,", "at InTurn._first"),
        ("[0, 1])", "[1, 0])", "at InTurn.order"),
        ("floor=2", "floor=3", "floor"),
        ("False, 7", "False, 8", "at Mine.patience"),
        ("argmin()", "argmax()", "agents/policy has changed"),
        ("= 3.0,", "= 4.0,", "env has changed, at LEVEL"),
        ("3.0, 1.0,", "3.0, 2.0,", "env has changed, at SCALE"),
        ("[1.0, 2.0]", "[1.0, 2.5]", "env has changed, at TABLE"),
        ("stats.norm(", "stats.cauchy(", "env has changed, at LAW"),
        ("0.25}", "0.5}", "env has changed, at Mode.SLOW"),
        ("noise=0.5", "noise=0.4", "noise"),
    ],
)
def test_an_edit_is_refused_by_name(run_cell, old, new, words):
    run_cell(CELL)
    with pytest.raises(ValueError, match=words):
        run_cell(CELL.replace(old, new))


def test_an_edit_to_a_module_that_a_helper_imports_is_refused(run_cell):
    run_cell(CELL)
    exec("def extra():\n    return 1\n", vars(sys.modules["edited_helper"]))
    with pytest.raises(ValueError, match="at extra"):
        run_cell(CELL)


def test_an_installed_package_counts_by_name_unless_the_agent_comes_from_it(tmp_path, monkeypatch):
    files = {
        "their_tool.py": "def first():\n    return 0\n",
        "my_agent.py": "import their_tool\ndef step():\n    return 1\n"
        "class Mine:\n    def reset(self, problem, seed=None):\n        self.turn = their_tool.first()\n"
        "    def act(self, obs):\n        self.turn += step()\n        return self.turn % 2\n",
        "both-1.0.dist-info/RECORD": "their_tool.py,,\nmy_agent.py,,\n",  # as pip install --target leaves it
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.syspath_prepend(tmp_path)
    call = partial(benchmark, BAIEnv([3, 0]), [import_module("my_agent").Mine()], 2, out=tmp_path / "out")
    first = call()
    exec("def first():\n    return 1\n", vars(sys.modules["their_tool"]))
    assert_same_runs(call(), first)
    exec("def step():\n    return 3\n", vars(sys.modules["my_agent"]))
    with pytest.raises(ValueError, match="at step"):
        call()


def test_moved_lines_and_edits_to_the_library_resume_in_silence(run_cell, monkeypatch):
    first = run_cell(CELL)
    monkeypatch.setattr(AT2, "choose", lambda self, evidence: evidence.least_pulled)
    with warnings.catch_warnings(action="error"):
        assert_same_runs(run_cell("# a comment\nUNUSED = 1\n" + CELL), first)


def test_a_parameter_that_the_library_gains_resumes_in_silence(run_cell, monkeypatch):
    first = run_cell(CELL)
    monkeypatch.setattr(agents, "AT2", make_dataclass("AT2", [("gained", int, 0)], bases=(AT2,)))
    agents.AT2.__module__ = AT2.__module__
    with warnings.catch_warnings(action="error"):
        assert_same_runs(run_cell(CELL), first)


def test_what_the_code_itself_writes_to_gives_a_warning(run_cell):
    first = run_cell(CELL)
    with pytest.warns(UncheckedCodeWarning, match="CACHE, CALLS, SEEN"):
        assert_same_runs(run_cell(), first)


def test_a_released_folder_says_what_it_could_not_compare_and_still_checks_the_rest(tmp_path, monkeypatch):
    folder = shutil.copytree(FIXTURES / "unfinished-0.2.0" / "sweep", tmp_path / "sweep")
    with pytest.warns(UncheckedCodeWarning, match="earlier release"):
        unfinished.swept(folder)
    monkeypatch.setattr(unfinished.Patient.__init__, "__defaults__", (None, 6))
    with pytest.raises(ValueError, match="every was 5, now 6"):
        unfinished.swept(folder)


@pytest.mark.filterwarnings("ignore::bai_gym.support.warning_classes.UncheckedCodeWarning")
def test_a_released_folder_goes_on_without_a_stop_that_was_not_asked_then(tmp_path, monkeypatch):
    saved = shutil.copytree(FIXTURES / "unfinished-0.2.0", tmp_path / "saved")
    monkeypatch.setattr(unfinished.Patient, "should_stop", lambda self, evidence: True)
    with pytest.warns(OldStoppingWarning):
        cells = unfinished.cells(saved / "sweep")
    expected = json.loads((saved / "expected.json").read_text())["sweep"]
    for label, results in cells.items():
        runs = results["Patient"]
        assert (runs.samples.tolist(), runs.stopped_by) == (expected[label]["Patient"], "environment")


def test_another_python_resumes_with_a_warning(run_cell, tmp_path):
    first, manifest = run_cell(CELL), tmp_path / "out" / "sweep.json"
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | {"python": "cpython-399"}))
    with pytest.warns(UncheckedCodeWarning, match="another version of Python"):
        assert_same_runs(run_cell(CELL), first)
