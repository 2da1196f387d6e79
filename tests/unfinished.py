"""The calls with which each release made its fixture `unfinished-VERSION`: `python tests/unfinished.py FOLDER`.

The sweep's folder holds a digest of `Patient`, so that class must stay as it is.
"""

import json
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from agents import AT2
from bai_gym import BAIEnv, Experiment, race, sweep


@dataclass
class Patient(AT2):
    every: int = 5

    def choose(self, evidence):
        if evidence.total % self.every == 0:
            return evidence.least_pulled
        return AT2.choose(self, evidence)


def cells(out):
    envs = {"wide": BAIEnv([1, 0, 0.2], delta=0.1), "narrow": BAIEnv([0.5, 0], delta=0.1, stopping="proven")}
    return sweep(envs, {"Patient": Patient(), "AT2": AT2()}, runs=6, out=out)


def swept(out):
    return {label: {name: runs.samples.tolist() for name, runs in cell.items()} for label, cell in cells(out).items()}


def feed(experiment, count, seed):
    rng, asked = np.random.default_rng(seed), []
    for _ in range(count):
        asked += experiment.ask()
        experiment.tell(asked[-1], rng.normal({"old": 10, "new": 9, "odd": 12}[asked[-1]]))
    return asked


def continued(experiment):
    asked, verdict = feed(experiment, 60, seed=2), experiment.verdict()
    return {"asked": asked, "best": verdict.best, "intervals": list(verdict.intervals.values())}


def raced(out, **options):
    calls = []

    def arm(name, bonus):
        return lambda item: calls.append((name, item)) or (item * 7 + len(name)) % 10 / 20 + bonus

    arms = {"small": arm("small", 0.0), "large": arm("large", 0.5), "medium": arm("medium", 0.4)}
    return race(arms, range(200), bounds=(0, 1), out=out, **options), calls


def record(folder):
    expected = {"sweep": swept(folder / "sweep")}
    cells(None)["wide"].save(folder / "results.npz")
    for chunk in sorted((folder / "sweep").glob("chunk-*"))[1:]:
        chunk.unlink()
    experiment = Experiment(["old", "new", "odd"], minimize=True, seed=1, min_samples=3)
    feed(experiment, 30, seed=1)
    experiment.ask(2)
    experiment.save(folder / "experiment.json")
    expected["experiment"] = continued(experiment)
    expected["paid"] = raced(folder / "race.jsonl", seed=5, max_samples=45)[1]
    expected["order"] = []
    race([lambda item: expected["order"].append(item) or 0.5, lambda item: 0.5], range(200), bounds=(0, 1), seed=5)
    (folder / "expected.json").write_text(json.dumps(expected) + "\n")


if __name__ == "__main__":
    import unfinished  # so that the rule is known by the module from which the tests import it

    unfinished.record(Path(sys.argv[1]))
