"""Measure the error rates of the stopping rules on hard cases. Exits with status 1 if a proven rule exceeds δ.

Every rival is just beyond ε, so any answer but the best arm is wrong, and each is as tempting as it can be.
"""

import argparse
import math
import sys
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats

from agents import IAT2
from bai_gym import BAIEnv, Evidence, Rule, benchmark
from bai_gym.bench.report import count_text, error_text
from bai_gym.display.tables import table
from bai_gym.support.arrays import Floats

JUST = 1.001


@dataclass
class Greedy(Rule):
    """Pulls the leader nine times in ten, else the challenger, and never explores: an unlucky arm stays unlucky."""

    def choose(self, evidence: Evidence) -> int:
        return evidence.leader if evidence.random() < 0.9 else evidence.challenger


@dataclass
class Provoker(Rule):
    """Knows the true means, and keeps whatever luck favours a wrong answer.

    Of the best arm and the wrong one that looks best, it leaves alone the one whose sample misleads more, and tries
    again with the other, up to ten times the pulls. While a wrong arm leads, it also clears that arm's other rivals.
    """

    truth: Floats

    def choose(self, evidence: Evidence) -> int:
        best, counts = len(self.truth) - 1, evidence.counts
        if evidence.leader != best and evidence.challenger != best:
            return evidence.leader if evidence.anchor > 0 else evidence.challenger
        wrong = evidence.challenger if evidence.leader == best else evidence.leader
        flattered = (evidence.means[wrong] - self.truth[wrong]) * math.sqrt(counts[wrong])
        slighted = (self.truth[best] - evidence.means[best]) * math.sqrt(counts[best])
        again, kept = (wrong, best) if flattered < slighted else (best, wrong)
        return again if counts[again] < 10 * counts[kept] else kept


def samplers_for(case: dict[str, Any]) -> dict[str, Any]:
    """With many arms the greedy sampler needs some ten times the samples, so it meets the two-arm cases only."""
    truth = np.array(case["means"] if "means" in case else [arm.mean() for arm in case["arms"]], float)
    return {"iat2": IAT2(), "provoker": Provoker(truth)} | ({"greedy": Greedy()} if len(truth) == 2 else {})


def _means(family: str, rival: float, epsilon: float, arms: int, **more: Any) -> dict[str, Any]:
    return {"family": family, "means": [rival] * (arms - 1) + [rival + JUST * epsilon], "epsilon": epsilon, **more}


def _skewed(arms: int, epsilon: float) -> dict[str, Any]:
    """The best arm mostly pays less than its rivals, and owes its mean to a rare large reward."""
    share = (0.2 + JUST * epsilon - 0.1) / 0.9
    best = stats.rv_discrete(values=([0.1, 1.0], [1 - share, share]))
    rival = stats.rv_discrete(values=([0.0, 0.25], [0.2, 0.8]))
    return {"family": "bounded", "arms": [rival] * (arms - 1) + [best], "epsilon": epsilon}


def cases() -> dict[str, dict[str, Any]]:
    """The keywords of each hard instance. Its last arm is the best."""
    found: dict[str, dict[str, Any]] = {}
    for arms in 2, 50:
        scale = 1 if arms == 2 else 3.5
        found |= {
            f"gaussian, {arms} arms": _means("gaussian", 0, 0.2 * scale, arms),
            f"bernoulli, {arms} arms": _means("bernoulli", 0.35, 0.1 * scale, arms),
            f"poisson, {arms} arms": _means("poisson", 1, 0.25 * scale, arms),
            f"exponential, {arms} arms": _means("exponential", 1, 0.25 * scale, arms),
            f"bounded, skewed, {arms} arms": _skewed(arms, 0.1 * scale),
            f"gaussian-unknown, unequal, {arms} arms": _means(
                "gaussian-unknown", 0, 0.3 * scale, arms, sigma=[0.2] * (arms - 1) + [2]
            ),
        }
    return found | {
        "bernoulli near 0, 2 arms": _means("bernoulli", 0.005, 0.01, 2),
        "bounded, skewed Beta, 2 arms": {
            "family": "bounded",
            "arms": [stats.beta(4, 16), stats.beta(0.1, 0.1 / (0.2 + JUST * 0.1) - 0.1)],
            "epsilon": 0.1,
        },
        "gaussian, ε = 0, 2 arms": {"means": [0, 0.1]},
    }


def main() -> int:
    """Print a row for each case, δ and sampler."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=20_000)
    parser.add_argument("--stopping", nargs="+", default=["proven", "heuristic"])
    parser.add_argument("--delta", type=float, nargs="+", default=[0.3, 0.1, 0.01])
    parser.add_argument("--only", default="", help="only the cases whose name holds this text")
    args = parser.parse_args()
    rows: list[list[str]] = []
    failed = False
    for name, case in cases().items():
        for delta in args.delta if args.only in name else ():
            agents = samplers_for(case)
            cells = {agent: [name, f"{delta:g}", agent] for agent in agents}
            for stopping in args.stopping:
                env = BAIEnv(**case, delta=delta, stopping=stopping)
                for agent, row in benchmark(env, agents, args.runs).summary().items():
                    cells[agent] += [error_text(row), ">" * bool(row["truncated"]) + count_text(row["mean_at_least"])]
                    failed |= stopping != "heuristic" and row["error_rate"] > delta
            rows += cells.values()
            print(f"done: {name}, δ = {delta:g}", file=sys.stderr)
    headers = [title for stopping in args.stopping for title in (f"{stopping}: error %", "samples")]
    print(table(["case", "δ", "sampler", *headers], rows, left=3))
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
