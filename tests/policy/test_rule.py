"""A user's rule: the same episodes compiled and plain, never stale, and its mistakes placed."""

import _thread
import importlib.util
import json
import os
import pickle
import re
import subprocess
import sys
import textwrap
import threading
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pytest
from common import assert_same_runs, env_of, every_agent

from agents import AT2, EBTCEpsilon, TrackAndStop
from bai_gym import BAIEnv, Evidence, Experiment, Rule, benchmark, play, trace
from bai_gym.kernels import jit
from bai_gym.policy.rule import memory_of, restore_memory

ENV = BAIEnv([1, 0.5, 0.2, 0], delta=0.05)
SHORT = BAIEnv([1, 0.5, 0.2, 0], stopping="never", max_samples=24)


@dataclass
class Anchored(Rule):
    margin: float = 1e-12

    def choose(self, evidence: Evidence) -> int:
        if evidence.counts[evidence.least_pulled] ** 2 * len(evidence.counts) < evidence.total:
            return evidence.least_pulled
        return evidence.leader if evidence.anchor > self.margin else evidence.challenger


def bonus(counts, scale=2.0):
    return scale / np.sqrt(counts)


@dataclass
class Everything(Rule):
    """Each kind of field and of memory, a helper, a method and a property."""

    patience: int = 3
    decay: float | None = None
    mode: str = "hopeful"
    favoured: list = field(default_factory=lambda: [1, 2])
    streak: int = 0
    unused: object = field(default_factory=threading.Lock)

    def prepare(self, problem):
        self.credit, self.last = np.zeros(problem.n_arms), -1

    @property
    def tired(self):
        return self.streak >= self.patience

    def rival(self, evidence):
        if self.mode != "hopeful":
            return evidence.challenger
        hope = evidence.sign * evidence.means + bonus(evidence.counts) - self.credit
        hope[evidence.leader] = -np.inf
        return np.argmax(hope)

    def choose(self, evidence):
        self.credit *= 0.5 if self.decay is None else self.decay
        arm = self.rival(evidence) if self.tired or evidence.random() < 0.5 else evidence.leader
        if evidence.total % 10 == 0:
            arm = self.favoured[evidence.total // 10 % len(self.favoured)]
        self.streak = self.streak + 1 if arm == self.last else 0
        self.last = arm
        self.credit[arm] += 0.1
        return arm


def plain(rule):
    rule.compiled = False
    return rule


def test_a_pasted_rule_is_at2_everywhere():
    results = benchmark(ENV, {"agent": Anchored()}, 30)
    assert results["agent"].compiled
    assert_same_runs(results, benchmark(ENV, {"agent": AT2()}, 30))
    assert trace(ENV, Anchored(), [50], 3).counts.tolist() == trace(ENV, AT2(), [50], 3).counts.tolist()
    asked = []
    for agent in Anchored(), AT2():
        experiment = Experiment(3, "gaussian", agent=agent)
        for arm in range(3):
            experiment.tell(arm, arm**2)
        asked.append(experiment.ask(20))
    assert asked[0] == asked[1]


class Fickle(Rule):
    """Asks for the weights seldom, twice or roughly, so that the lanes of a batch disagree."""

    def choose(self, evidence):
        if evidence.random() < 0.4:
            return evidence.least_pulled
        weights = evidence.optimal_weights(evidence.random() < 0.5)
        if evidence.random() < 0.3:
            weights = evidence.optimal_weights(True)
        return int(weights[evidence.challenger] * 2.0**50) % len(weights)  # hangs on the last bits


@pytest.mark.parametrize("goal", [{}, {"epsilon": 0.05, "minimize": True}], ids=["plain", "slack"])
def test_weights_solved_in_lanes_have_the_bits_of_those_solved_alone(goal):
    env = env_of("gaussian", max_samples=60, **goal)
    assert_same_runs(benchmark(env, {"agent": Fickle()}, 30), benchmark(env, {"agent": plain(Fickle())}, 30))


def test_a_rule_made_by_exec_is_compiled_with_its_helper():
    text = "from bai_gym import Rule\ndef arm(): return {}\nclass Same(Rule):\n def choose(self, seen): return arm()"
    for arm in 0, 1:
        exec(text.format(arm), scope := {})
        (runs,) = benchmark(BAIEnv([0, 1], stopping="never", max_samples=10), [scope["Same"]()], 1).values()
        assert runs.compiled and runs.counts[0, arm] == 9


@pytest.mark.parametrize("fields", [{}, {"decay": 0.9, "patience": 1, "favoured": [3], "mode": "index"}])
def test_memory_is_the_same_compiled_and_plain_and_starts_afresh(fields):
    rule = Everything(**fields)
    results, stepped = benchmark(ENV, {"rule": rule}, 20), benchmark(ENV, {"rule": plain(Everything(**fields))}, 20)
    assert (results["rule"].compiled, stepped["rule"].compiled) == (True, False)
    assert_same_runs(results, stepped)
    assert [play(ENV, rule, int(seed)).samples for seed in results.seeds] == results["rule"].samples.tolist()
    assert (rule.streak, hasattr(rule, "credit")) == (0, False)


def test_built_in_agents_play_the_same_as_plain_python():
    env = env_of("gaussian", minimize=True)
    stepped = {name: plain(agent) for name, agent in every_agent(env.problem).items()}
    assert_same_runs(benchmark(env, stepped, 3), benchmark(env, every_agent(env.problem), 3))


def test_a_new_number_compiles_nothing():
    benchmark(ENV, {"first": Anchored(), "second": AT2(), "third": Everything()}, 1)
    before = len(jit._entries)
    others = [Anchored(0), Anchored(0.25), AT2(0), AT2(0.5), Everything(7, 1, favoured=[0, 1, 2])]
    benchmark(BAIEnv([1, 2, 3, 4, 5]), dict(enumerate(others)), 1)
    assert len(jit._entries) == before


@pytest.mark.parametrize("make", [Everything, lambda: plain(Everything()), EBTCEpsilon, lambda: TrackAndStop("C")])
def test_memory_survives_json(make):
    rule, twin, pulls = make(), make(), [[], []]
    obs = SHORT.reset(seed=1)[0]
    rule.reset(SHORT.problem, seed=1)
    for _ in range(12):
        obs = SHORT.step(rule.act(obs))[0]
    twin.reset(SHORT.problem, seed=2)
    restore_memory(twin, json.loads(json.dumps(memory_of(rule))))
    for _ in range(12):
        pulls[0].append(rule.act(obs))
        pulls[1].append(twin.act(obs))
        obs = SHORT.step(pulls[0][-1])[0]
    assert pulls[0] == pulls[1]
    assert memory_of(rule) == memory_of(twin)


EDITABLE = """
import helpers
ARM = 0
ARMS = [0]
def shift():
    return 0
class Mine(Rule):
    EXTRA = 0
    def choose(self, evidence):
        return ARM + ARMS[0] + shift() + self.EXTRA + helpers.more() + 0
"""


def test_an_edit_never_runs_as_its_old_code(tmp_path, monkeypatch):
    (tmp_path / "helpers.py").write_text("MORE = 0\ndef more():\n    return MORE\n")
    spec = importlib.util.spec_from_file_location("helpers", tmp_path / "helpers.py")
    monkeypatch.setitem(sys.modules, "helpers", importlib.util.module_from_spec(spec))
    spec.loader.exec_module(sys.modules["helpers"])
    notebook = {"Rule": Rule, "__name__": "__main__"}
    exec(EDITABLE + "rule = Mine()", notebook)
    edits = {
        "pass": 0,
        "ARM = 1": 1,
        "ARMS[0] = 1": 2,
        "def shift(): return -2": 0,
        "Mine.EXTRA = 3": 3,
        "helpers.MORE = -1": 2,
        EDITABLE.replace("+ 0", "+ 2") + "rule = Mine()": 1,
    }
    for edit, arm in edits.items():
        exec(edit, notebook)
        assert play(SHORT, notebook["rule"], 0).counts.argmax() == arm, edit


def test_an_edited_file_misses_the_disk_cache(tmp_path):
    source = (
        "from bai_gym import Rule\nfrom helper import ARM\nclass Mine(Rule):\n    def choose(self, e): return ARM\n"
    )
    (tmp_path / "mine.py").write_text(source)
    benchmark(BAIEnv(), [AT2()], 1)
    for arm in 1, 2:
        (tmp_path / "helper.py").write_text(f"ARM = {arm}\n")
        line = "compare --agents mine:Mine --runs 1 --stopping never --max-samples 10 --csv runs.csv"
        subprocess.run([sys.executable, "-m", "bai_gym", *line.split()], cwd=tmp_path, check=True, capture_output=True)
        assert (tmp_path / "runs.csv").read_text().split()[1].split(",")[-4:].index("7") == arm


def rule_with(tmp_path, body, compiled=True):
    """Line 7 of the file is the first of the body."""
    head = "import numpy as np\nfrom bai_gym import Rule\ndef at(array, place): return array[place]\n"
    head += f"class Mine(Rule):\n    compiled, count, table = {compiled}, 0, np.zeros(3)\n"
    (tmp_path / "mine.py").write_text(f"{head}    def choose(self, evidence):\n{textwrap.indent(body, ' ' * 8)}\n")
    scope = {"__name__": "mine"}
    exec(compile((tmp_path / "mine.py").read_text(), str(tmp_path / "mine.py"), "exec"), scope)
    return scope["Mine"]()


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("arm = 0\nreturn open('x').read()", "line 8: .*cannot use 'open'"),
        ("return evidence.leeder", "line 7: .*Evidence has no attribute 'leeder'"),
        ("arm = 0\nevidence.counts[0] = 1\nreturn arm", "line 8: "),
        ("self.count += 0.5\nreturn 0", "line 7: .*start it as a float"),
        ("self.new = 1\nreturn 0", "line 7: .*no attribute 'new'"),
        ("return np.random.randint(2)", r"line 7: .*evidence.random\(\)"),
        ("return evidence.normal(0, 1) > 0", r"line 7: .*normal\(size\) cannot take these arguments"),
        ("a = evidence.means\nb = a\nreturn np.array([x * y for x, y in zip(a, b)]).argmax()", "line 9: .*a loop"),
        ("a = 1\nb = np.array([i * x for i, x in enumerate(evidence.means)])\nreturn b.argmax()", "line 8: .*a loop"),
        ("return evidence.gllr", "line 6: .*float64"),
        ("if evidence.gllr > 1:\n    return 0", "line 6: .*None"),
        ("return self.choose(evidence)", "line 7: .*calls itself"),
        ("return at(evidence, 0)", "line 3: "),
        ("return 0 if evidence.underexplored else 1", r"line 7: .*call it, as underexplored\(\)"),
        ("self.table.append(1)\nreturn 0", "line 7: .*fixed length"),
        ("whole = np.zeros(4, np.int64)\nwhole += evidence.means\nreturn 0", "line 8: .*start it with floats"),
    ],
)
def test_code_that_cannot_be_compiled_is_placed(tmp_path, body, message):
    with pytest.raises(TypeError, match=f"mine.py, {message}.*compiled = False") as caught:
        play(ENV, rule_with(tmp_path, body), 0)
    assert len(str(caught.value)) < 400


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("return 4", "line 6: Mine.choose gave 4, but the arms are 0 to 3"),
        ("return -1", "line 6: Mine.choose gave -1"),
        ("self.count += 1\nreturn int(evidence.counts[10**9 * (self.count == 3)] > 0)", "line 8: .*IndexError"),
        ("self.table[evidence.total] = 1\nreturn 0", "line 7: .*IndexError"),
        ("return int(at(evidence.means, 4))", "line 3: .*IndexError"),
        ("return int(evidence.share(0, 7))", "line 7: .*no such arm"),
        ("return evidence.total % self.count", "line 7: .*ZeroDivisionError"),
        ("self.table = self.table + 1\nreturn 0", r"line 7: .*self.name\[:\]"),
    ],
)
def test_a_mistake_at_run_time_is_placed(tmp_path, body, message):
    with pytest.raises(ValueError, match=f"mine.py, {message}"):
        play(ENV, rule_with(tmp_path, body), 0)


def test_mistakes_are_placed_in_the_loops_and_in_plain_python(tmp_path):
    rule = rule_with(tmp_path, "return int(evidence.counts[evidence.total])")
    for run in lambda: benchmark(ENV, [rule], 100), lambda: trace(ENV, rule, [10]):
        with pytest.raises(ValueError, match=r"mine.py, line 7: Mine raised IndexError"):
            run()
    with pytest.raises(ValueError, match=r"mine.py, line 6: Mine.choose gave 1.0"):
        play(ENV, rule_with(tmp_path, "return 1.0", compiled=False), 0)
    with pytest.raises(ValueError, match="read-only"):
        play(ENV, rule_with(tmp_path, "evidence.means[0] = 0", compiled=False), 0)
    with pytest.raises(TypeError, match="needs the method choose"):
        play(ENV, Rule(), 0)


def test_a_method_that_the_family_lacks_is_refused_where_it_is_called(tmp_path):
    rule = rule_with(tmp_path, "return int(evidence.confidence_bound(0, 1, 1) > evidence.posterior_draw(0))")
    with pytest.raises(ValueError, match=r"mine.py, line 7: .*one-parameter family"):
        play(env_of("gaussian-unknown"), rule, 0)


def test_ctrl_c_ends_an_endless_choose(tmp_path):
    rule = rule_with(tmp_path, "while self.count > 0:\n    self.table[0] += 1\nreturn evidence.least_pulled")
    for run in lambda: benchmark(ENV, [rule], 4), lambda: play(ENV, rule, 0):
        rule.count = 0
        run()
        rule.count = 1
        threading.Timer(0.3, _thread.interrupt_main).start()
        with pytest.raises(KeyboardInterrupt):
            run()


def test_a_compiled_rule_may_print(tmp_path, capsys):
    play(SHORT, rule_with(tmp_path, "print('at', evidence.total)\nreturn 0"), 0)
    assert capsys.readouterr().out.splitlines()[:2] == ["at 4", "at 5"]


def test_a_frozen_rule_with_slots_is_an_agent_and_can_be_pickled_unused():
    @dataclass(frozen=True, slots=True)
    class Fixed(Rule):
        arm: int = 2

        def choose(self, evidence):
            return self.arm

    assert play(SHORT, Fixed(), 0).counts.tolist() == [1, 1, 21, 1]
    assert pickle.loads(pickle.dumps(Anchored(0.5))) == Anchored(0.5)


def test_a_disabled_jit_is_refused_in_words():
    command = [sys.executable, "-m", "bai_gym", "compare"]
    result = subprocess.run(command, env=os.environ | {"NUMBA_DISABLE_JIT": "1"}, capture_output=True, text=True)
    assert (result.returncode, result.stderr.count("\n"), "NUMBA_DISABLE_JIT" in result.stderr) == (2, 1, True)


def test_the_docs_list_all_that_a_rule_sees_and_the_agents_use_no_more():
    root = Path(__file__).parents[2]
    page = "".join((root / "docs" / name).read_text(encoding="utf-8") for name in ("rules.md", "linear.md"))
    assert all(re.search(f"`{name}[`(]", page) for name in vars(Evidence) if not name.startswith("_"))
    for file in set((root / "agents").glob("*.py")) - {root / "agents" / name for name in ("__init__.py", "policy.py")}:
        text = file.read_text(encoding="utf-8")
        assert set(re.findall(r"^from (bai_gym\S*)", text, re.M)) <= {"bai_gym"}, file
        assert not re.search(r"(evidence|problem)\._", text), file
