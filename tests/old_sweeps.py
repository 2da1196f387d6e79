"""The calls with which release 0.1.0 made the fixture `proven-v1`: `record`, and COMMAND for its folder `command`.

A folder holds a digest of the source of the functions and classes below, so they must stay as they are.
"""

import json
from pathlib import Path

import gymnasium as gym
from scipy import stats

import agents
from bai_gym import BAIEnv, sweep
from bai_gym.wrappers import Features

COMMAND = ["compare", "--means", "1", "0", "--delta", "0.1", "--stopping", "proven", "--runs", "8", "--json"]
COMMAND += ["--agents", "at2", "ids"]


class ByProgress:
    """Its pulls depend on the threshold, through the features where it is given them."""

    def __init__(self, scale=1000):
        self.scale = scale

    def reset(self, problem, seed=None):
        self.turn = 0

    def act(self, obs):
        self.turn += 1
        if isinstance(obs, dict):
            return obs["counts"].argmin()
        return int(obs[10] * self.scale) % 2 if self.turn > 2 else 0


def noisy(mean):
    return lambda rng: rng.normal(mean)


def unusual(stopping="proven", **options):
    common = {"delta": 0.1, "stopping": stopping}
    envs = {
        "scipy": BAIEnv(arms=[stats.norm(2), stats.uniform(0, 1), stats.randint(0, 2)], **common),
        "callables": BAIEnv(arms=[noisy(1), noisy(0), lambda: -1.0], **common),
        "wrappers": gym.wrappers.TimeLimit(Features(BAIEnv([1, 0], **common), ranked=True), 500),
        "heuristic": BAIEnv([1, 0], delta=0.1),
    }
    return sweep(envs, [ByProgress()], runs=2, **options)


def every_agent(stopping="proven", **options):
    names = "AT2", "IAT2", "BetaTopTwo", "TCB", "ITCB", "TrackAndStop", "Uniform", "IDS", "T3C", "TTUCB", "KLLUCB"
    field = [*(getattr(agents, name)() for name in names), agents.EBTCEpsilon(0.1), agents.FixedWeights([1, 2])]
    return sweep({"gaussian": BAIEnv([1, 0], delta=0.1, stopping=stopping)}, field, runs=1, **options)


def samples_of(cells):
    return {label: {name: runs.samples.tolist() for name, runs in results.items()} for label, results in cells.items()}


def record(folder):
    """Run both sweeps, and leave each folder unfinished."""
    folder, samples = Path(folder), {}
    for call in unusual, every_agent:
        cells = call(out=folder / call.__name__)
        samples[call.__name__] = samples_of(cells)
        for chunk in sorted((folder / call.__name__).glob("chunk-*"))[1:]:
            chunk.unlink()
    cells["gaussian"].save(folder / "results.npz")
    (folder / "samples.json").write_text(json.dumps(samples) + "\n")
