import json
import os
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from common import kinds

import agents
from bai_gym import Experiment, Rule

FIXTURE = Path(__file__).parents[1] / "fixtures" / "experiment-v1.json"
NAMES = ["1", 1, ("lr", 0.1, (2, None))]


def play(experiment, seed, rounds):
    """Answers all but the last request of each batch, with rewards that drift."""
    rng, asked = np.random.default_rng(seed), []
    for step in range(rounds):
        asked += experiment.ask(4)
        for name in asked[-4:-1]:
            experiment.tell(name, rng.beta(1 + NAMES.index(name) + step, 20))
    return asked


def assert_same_future(experiment, loaded):
    assert play(loaded, 1, 25) == play(experiment, 1, 25)
    assert str(loaded.verdict()) == str(experiment.verdict())
    assert loaded.verdict().means == experiment.verdict().means


@pytest.mark.parametrize("rounds", [0, 25])
@pytest.mark.parametrize(
    "options",
    [
        {"epsilon": 0.01, "minimize": True, "min_samples": 9},
        {"family": "bounded", "bounds": (0, 2), "delta": 0.2},
        {"family": "gaussian", "sigma": [1, 2, 3], "agent": agents.BetaTopTwo(0.3)},
    ],
)
def test_a_loaded_experiment_goes_on_as_if_never_stopped(tmp_path, options, rounds):
    experiment = Experiment(NAMES, **options)
    play(experiment, 0, rounds)
    experiment.save(tmp_path / "e.json")
    assert_same_future(experiment, Experiment.load(tmp_path / "e.json"))
    assert "order" in kinds(experiment.verdict())


@dataclass
class Dice(Rule):
    compiled = False

    def choose(self, evidence):
        return int(evidence.random() * 3)


def test_your_own_agent_and_stopping_function_are_passed_again(tmp_path):
    def stopping(total, delta):
        return total / delta

    experiment, path = Experiment(NAMES, agent=Dice(), stopping=stopping), tmp_path / "e.json"
    play(experiment, 0, 10)
    experiment.save(path)
    with pytest.raises(ValueError, match=r"Dice.*agent="):
        Experiment.load(path, stopping=stopping)
    with pytest.raises(ValueError, match="stopping="):
        Experiment.load(path, agent=Dice())
    assert_same_future(experiment, Experiment.load(path, agent=Dice(), stopping=stopping))
    with pytest.raises(ValueError, match="must not change"):
        Experiment.load(FIXTURE, stopping=stopping)


def test_version_1_opens_whole():
    experiment = Experiment.load(FIXTURE)
    verdict = experiment.verdict()
    assert verdict.counts == {"a": 40, 2: 3, ("b", 3): 0}
    assert (verdict.means["a"], verdict.means[2], "order" in kinds(verdict)) == (19.5, 3.0, True)
    assert (experiment.problem.delta, experiment.problem.minimize) == (0.1, True)
    assert experiment.ask(2) == [2, ("b", 3)]  # three requests of the last arm are open


def edited(tmp_path, change):
    parts = json.loads(FIXTURE.read_text())
    change(parts)
    (tmp_path / "e.json").write_text(json.dumps(parts))
    return tmp_path / "e.json"


def test_an_absent_setting_has_its_default(tmp_path):
    assert Experiment.load(edited(tmp_path, lambda parts: parts["settings"].pop("delta"))).problem.delta == 0.05


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda parts: parts.update(version=3), "upgrade"),
        (lambda parts: parts.pop("results"), "damaged"),
        (lambda parts: parts["results"]["sketches"].pop(), "damaged"),
        (lambda parts: parts["results"]["sketches"][0]["bins"].pop(), "damaged"),
        (lambda parts: parts["results"].update(counts=[41, 3, 0]), "do not agree"),
        (lambda parts: parts["results"].update(open=[1]), "damaged"),
        (lambda parts: parts["settings"].update(delta=7), "delta"),
        (lambda parts: parts["agent"].update(name="my_file:MyAgent"), "its agent must be one of"),
    ],
)
def test_a_damaged_file_is_refused_by_name(tmp_path, change, cause):
    with pytest.raises(ValueError, match=rf"e\.json.*{cause}"):
        Experiment.load(edited(tmp_path, change))


def test_a_cut_off_file_is_refused(tmp_path):
    (tmp_path / "e.json").write_bytes(FIXTURE.read_bytes()[:500])
    with pytest.raises(ValueError, match="cut off"):
        Experiment.load(tmp_path / "e.json")


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    (path := tmp_path / "e.json").write_text("old")
    with pytest.raises(TypeError, match="names must be"):
        Experiment([frozenset(), 1]).save(path)
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="No space"):
        Experiment(2).save(path)
    assert (path.read_text(), list(tmp_path.iterdir())) == ("old", [path])


def test_a_save_that_would_lose_the_results_of_another_is_refused(tmp_path, monkeypatch):
    path = tmp_path / "shared.json"
    Experiment(2).save(path)
    first, second = Experiment.load(path), Experiment.load(path)
    first.tell(0, np.arange(100.0))
    second.tell(1, np.arange(100.0))
    first.save(path)
    first.save(path)
    monkeypatch.chdir(tmp_path)
    with pytest.raises(FileExistsError, match="has changed since"):
        second.save("shared.json")
    assert Experiment.load(path).verdict().counts == {0: 100, 1: 0}
    second.save("own.json")
    Experiment(2).save("own.json")  # this one has never seen the file
    with pytest.raises(FileExistsError):
        second.save("own.json")


@pytest.mark.skipif(os.name != "posix", reason="the lock is POSIX")
def test_saves_at_the_same_moment_lose_no_reward(tmp_path):
    def add_a_reward(_):
        while True:
            experiment = Experiment.load(path)
            experiment.tell(0, 1.0)
            with suppress(FileExistsError):
                return experiment.save(path)

    Experiment(2).save(path := tmp_path / "shared.json")
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(add_a_reward, range(20)))
    assert Experiment.load(path).verdict().samples == 20
