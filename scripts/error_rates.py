"""Measure the error rates of the stopping rules on hard cases. Exits with status 1 if a proven rule exceeds δ.

Every arm lies just beyond ε of a tie, so only one answer is right, and each wrong one is as tempting as it can be.
The cases named "paired" are races against a baseline; ``race_error_rates.py`` has the races for the best arm.
"""

import argparse
import math
import sys
import warnings
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
from scipy import stats
from scipy.linalg import block_diag

from agents import AT2, IAT2, IDS, GreedyTopTwo, LeastIndex
from bai_gym import BAIEnv, Evidence, ExponentialFamily, Rule, benchmark, race
from bai_gym.bench.tables import count_text, error_text
from bai_gym.display.tables import table
from bai_gym.support.arrays import Flags, Floats
from bai_gym.support.names import QUESTION_KEYWORDS

JUST = 1.001


@dataclass
class Greedy(Rule):
    """Pulls the leader nine times in ten, else the challenger, and never explores: an unlucky arm stays unlucky."""

    def choose(self, evidence: Evidence) -> int:
        return evidence.leader if evidence.random() < 0.9 else evidence.challenger


@dataclass
class Provoker(Rule):
    """Knows the true means, and keeps whatever luck favours a wrong answer.

    Of the hardest pair, it leaves alone the arm whose sample misleads more, and tries again with the other, up to ten
    times the pulls. A pair of equal arms, which stands in the way of a wrong answer, it settles as IDS does.
    Against a baseline, an arm must lead it by ``lead`` to be the better of the two.
    """

    truth: Floats
    lead: float = 0.0
    questions = ("best", "top", "baseline")

    def choose(self, evidence: Evidence) -> int:
        first, second, truth, counts = evidence.leader, evidence.challenger, self.truth, evidence.counts
        if truth[first] + self.lead == truth[second]:
            return first if evidence.random() < evidence.share(first, second) else second
        good, bad = (first, second) if truth[first] + self.lead > truth[second] else (second, first)
        flattered = (evidence.means[bad] - truth[bad]) * math.sqrt(counts[bad])
        slighted = (truth[good] - evidence.means[good]) * math.sqrt(counts[good])
        again, kept = (bad, good) if flattered < slighted else (good, bad)
        return again if counts[again] < 10 * counts[kept] else kept


@dataclass
class LevelProvoker(Rule):
    """Knows each arm's true side of the level. While one is on the wrong side, it leaves it for the others."""

    above: Flags
    questions = ("above",)

    def choose(self, evidence: Evidence) -> int:
        hardest = evidence.challenger
        for arm in range(len(self.above) if evidence.selected(hardest) != self.above[hardest] else 0):
            if evidence.selected(arm) == self.above[arm] and evidence.indexes[arm] < 15:
                return arm
        return hardest


@dataclass
class LinearProvoker(Rule):
    """Knows the true means of linear arms. While a wrong arm leads, it mostly makes the pull that should help it most.

    A pull moves the fitted lead over the best arm by its expected surprise, and shrinks that lead's variance.
    """

    truth: Floats
    best: int
    questions = ("linear",)

    def choose(self, evidence: Evidence) -> int:
        leader, best, means = evidence.leader, self.best, evidence.fitted_means
        if leader == best or evidence.random() < 0.1:
            return evidence.most_informative(leader, evidence.challenger)
        lead, variance = means[leader] - means[best], evidence.pair_variance(leader, best)
        shift = evidence.fitted_variance(leader) - evidence.fitted_variance(best)
        chosen, highest = leader, -math.inf
        for arm in range(len(means)):
            covariance = 0.5 * (evidence.pair_variance(best, arm) - evidence.pair_variance(leader, arm) + shift)
            gain = covariance / (1 + evidence.fitted_variance(arm))
            score = (lead + gain * (self.truth[arm] - means[arm])) / math.sqrt(variance - gain * covariance)
            if score > highest:
                chosen, highest = arm, score
        return chosen


@dataclass
class Gamma(ExponentialFamily):
    """A user's continuous family. With a shape below 1, most rewards are near 0 and a few are large."""

    shape: float = 0.5
    mean_range = 0, math.inf

    def kl(self, mean: float, other: float) -> float:
        return self.shape * (mean / other - 1 - math.log(mean / other))

    def variance(self, mean: float) -> float:
        return mean**2 / self.shape

    def distribution(self, mean: float) -> Any:
        return stats.gamma(self.shape, scale=mean / self.shape)


@dataclass
class Geometric(ExponentialFamily):
    """A user's discrete family, whose range starts at 1: the trials up to the first success."""

    mean_range = 1, math.inf

    def kl(self, mean: float, other: float) -> float:
        return (mean - 1) * math.log((mean - 1) / (other - 1)) - mean * math.log(mean / other)

    def variance(self, mean: float) -> float:
        return mean * (mean - 1)

    def distribution(self, mean: float) -> Any:
        return stats.geom(1 / mean)


def _true_means(case: dict[str, Any]) -> Floats:
    return np.array(case["means"] if "means" in case else [arm.mean() for arm in case["arms"]], float)


def samplers_for(case: dict[str, Any]) -> dict[str, Any]:
    """With many arms the greedy sampler needs some ten times the samples, so it meets the two-arm cases only."""
    truth = _true_means(case)
    if "linear" in case:
        return {"greedy-top-two": GreedyTopTwo(), "provoker": LinearProvoker(truth, int(truth.argmax()))}
    if "above" in case:
        return {"least-index": LeastIndex(), "provoker": LevelProvoker(truth > case["above"])}
    if "baseline" in case:
        size = case["margin" if "margin" in case else "within"]
        size = truth[case["baseline"]] * float(size[:-1]) / 100 if isinstance(size, str) else size
        return {"at2": AT2(), "provoker": Provoker(truth, float(size if "margin" in case else -size))}
    usual = {"ids": IDS()} if "top" in case else {"iat2": IAT2()}
    return usual | {"provoker": Provoker(truth)} | ({"greedy": Greedy()} if len(truth) == 2 else {})


def _means(family: str | ExponentialFamily, rival: float, epsilon: float, arms: int, **more: Any) -> dict[str, Any]:
    return {"family": family, "means": [rival] * (arms - 1) + [rival + JUST * epsilon], "epsilon": epsilon, **more}


def _skewed(arms: int, epsilon: float) -> dict[str, Any]:
    """The best arm mostly pays less than its rivals, and owes its mean to a rare large reward."""
    share = (0.2 + JUST * epsilon - 0.1) / 0.9
    best = stats.rv_discrete(values=([0.1, 1.0], [1 - share, share]))
    rival = stats.rv_discrete(values=([0.0, 0.25], [0.2, 0.8]))
    return {"family": "bounded", "arms": [rival] * (arms - 1) + [best], "epsilon": epsilon}


def _further_questions(name: str, pair: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """Copies of the arms of a pair. The level or the margin lies halfway between them, just beyond ε from both."""

    def copies(*arms: int) -> dict[str, Any]:
        return pair | {key: [pair[key][arm] for arm in arms] for key in ("means", "arms", "sigma") if key in pair}

    truth, half = _true_means(pair), {"epsilon": pair["epsilon"] / 2}
    middle = float(np.ptp(truth)) / 2
    return {
        f"{name}, top 2 of 4": copies(0, 1, 0, 1) | {"top": 2},
        f"{name}, 4 about a level": copies(0, 1, 0, 1) | half | {"above": float(truth.mean())},
        f"{name}, 1 against a baseline": pair | half | {"baseline": 1, "within": middle},
        f"{name}, 4 against a baseline": copies(0, 0, 1, 0, 1) | half | {"baseline": 0, "margin": middle},
    }


def _linear_cases() -> dict[str, dict[str, Any]]:
    """The first feature is 1 for the best arm and 0 for its rivals, which differ in features that have no effect."""
    rivals = {
        "1 feature, 2 arms": np.zeros((1, 0)),
        "2 features, 2 arms": np.ones((1, 1)),
        "2 features, 4 arms": np.array([[-1.0], [0.1], [1.0]]),
        "5 features, 50 arms": np.random.default_rng(0).normal(size=(49, 4)),
    }
    return {
        f"linear, {name}": _means("gaussian", 0, 0.3, len(rows) + 1, linear=block_diag(rows, 1)[:, ::-1])
        for name, rows in rivals.items()
    }


def cases() -> dict[str, dict[str, Any]]:
    """The keywords of each hard instance."""
    found: dict[str, dict[str, Any]] = {}
    for arms in 2, 50:
        scale = 1 if arms == 2 else 3.5
        found |= {
            f"gaussian, {arms} arms": _means("gaussian", 0, 0.2 * scale, arms),
            f"bernoulli, {arms} arms": _means("bernoulli", 0.35, 0.1 * scale, arms),
            f"poisson, {arms} arms": _means("poisson", 1, 0.25 * scale, arms),
            f"exponential, {arms} arms": _means("exponential", 1, 0.25 * scale, arms),
            f"own Gamma, {arms} arms": _means(Gamma(), 1, 1.0 * scale, arms),
            f"own geometric, {arms} arms": _means(Geometric(), 1.2, 0.4 * scale, arms),
            f"bounded, skewed, {arms} arms": _skewed(arms, 0.1 * scale),
            f"gaussian-unknown, unequal, {arms} arms": _means(
                "gaussian-unknown", 0, 0.3 * scale, arms, sigma=[0.2] * (arms - 1) + [2]
            ),
        }
    for name in [name for name in found if ", 2 arms" in name]:
        found |= _further_questions(name.removesuffix(", 2 arms"), found[name])
    found |= _linear_cases()
    return found | {
        "bernoulli near 0, 2 arms": _means("bernoulli", 0.005, 0.01, 2),
        "bounded, skewed Beta, 2 arms": {
            "family": "bounded",
            "arms": [stats.beta(4, 16), stats.beta(0.1, 0.1 / (0.2 + JUST * 0.1) - 0.1)],
            "epsilon": 0.1,
        },
        "gaussian, ε = 0, 2 arms": {"means": [0, 0.1]},
        "exponential, 1 far above a baseline": _means("exponential", 1, 3.5, 2)
        | {"baseline": 0, "margin": 3, "epsilon": 0.5},
        "own Gamma, 1 far above a baseline": _means(Gamma(), 1, 4.5, 2) | {"baseline": 0, "margin": 3, "epsilon": 1.5},
        "gaussian-unknown, 1 within 5% of a baseline": {
            "family": "gaussian-unknown",
            "means": [100, 95 - JUST * 0.3],
            "sigma": [2, 0.2],
            "epsilon": 0.3,
            "baseline": 0,
            "within": "5%",
        },
    }


ITEMS = 400
_UNIT, _SAMPLED = {"bounds": (0, 1)}, {"population": True}
PAIRED: dict[str, tuple[str, float, float, str, dict[str, Any]]] = {
    "a list of 0/1 scores": ("list", 0.5, 0.4 - 1 / ITEMS, "passed", _UNIT | {"within": 0.1}),
    "a list, in percent": ("list", 0.5, 0.6 - 1 / ITEMS, "passed", _UNIT | {"margin": "20%"}),
    "0/1 scores": ("coins", 0.5, 0.5501, "failed", _UNIT | _SAMPLED | {"margin": 0.05}),
    "0/1 scores, in percent": ("coins", 0.5, 0.6001, "passed", _UNIT | _SAMPLED | {"within": "20%", "minimize": True}),
    "Gaussian": ("gaussian", 100, 98.999, "passed", _SAMPLED | {"within": 1}),
    "Gaussian, in percent": ("gaussian", 100, 105.001, "passed", _SAMPLED | {"within": "5%", "minimize": True}),
}
"""The kind of scores; the baseline's mean; the others', all but at the margin; their wrong standing; the keywords."""


def _scores(kind: str, means: Floats, rng: np.random.Generator) -> Floats:
    """A row for each arm. A list has its means exactly, and Gaussian scores share each item's difficulty."""
    if kind == "list":
        return np.array([rng.permutation(ITEMS) < round(mean * ITEMS) for mean in means], float)
    if kind == "coins":
        return (rng.random((len(means), ITEMS)) < means[:, None]).astype(float)
    return rng.normal(means[:, None], 2, (len(means), ITEMS)) + rng.normal(0, 5, ITEMS)


def paired_errors(name: str, others: int, delta: float, runs: int) -> int:
    """In how many races against a baseline some arm gets the wrong standing, whether or not the race is settled."""
    kind, own, other, wrong, keywords = PAIRED[name]
    means, errors = np.array([own] + [other] * others), 0
    with warnings.catch_warnings(action="ignore"):
        for seed in range(runs):
            arms = [row.tolist().__getitem__ for row in _scores(kind, means, np.random.default_rng([seed, 7]))]
            verdict = race(arms, range(ITEMS), baseline=0, delta=delta, seed=seed, progress=False, **keywords)
            errors += wrong in verdict.standing.values()
    return errors


def _covers(stopping: str, case: dict[str, Any]) -> bool:
    if stopping == "kaufmann-koolen" and case.get("family") in ("bounded", "gaussian-unknown"):
        return False
    if stopping == "product-mixture" and isinstance(case.get("family"), ExponentialFamily):
        return False
    return stopping in ("proven", "heuristic") or not {*QUESTION_KEYWORDS, "linear"} & set(case)


def main() -> int:
    """Print a row for each case, δ and sampler; then each rule's worst."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=2000)
    parser.add_argument("--stopping", nargs="+", default=["proven", "heuristic"])
    parser.add_argument("--delta", type=float, nargs="+", default=[0.3, 0.05])
    parser.add_argument("--only", default="", help="only the cases whose name holds this text")
    args = parser.parse_args()
    rows: list[list[str]] = []
    worst: dict[tuple[str, float], tuple[float, list[str]]] = {}
    for name, case in cases().items():
        for delta in args.delta if args.only in name else ():
            agents = samplers_for(case)
            cells = {agent: [name, f"{delta:g}", agent] for agent in agents}
            for stopping in args.stopping:
                if not _covers(stopping, case):
                    cells = {agent: [*row, "–", "–"] for agent, row in cells.items()}
                    continue
                env = BAIEnv(**case, delta=delta, stopping=stopping)
                for agent, row in benchmark(env, agents, args.runs).summary().items():
                    cells[agent] += [error_text(row), ">" * bool(row["truncated"]) + count_text(row["mean_at_least"])]
                    found = row["error_rate"], [stopping, name, agent, f"{delta:g}", error_text(row)]
                    worst[stopping, delta] = max(found, worst.get((stopping, delta), found))
            rows += cells.values()
            print(*(" | ".join(row) for row in cells.values()), sep="\n", file=sys.stderr)
    headers = [title for stopping in args.stopping for title in (f"{stopping}: error %", "samples")]
    print(table(["case", "δ", "sampler", *headers], rows, left=3))
    rows = []
    for name, others, delta in product(PAIRED, (1, 4), args.delta):
        if args.only in (title := f"paired, {others + 1} arms, {name}"):
            test = stats.binomtest(paired_errors(name, others, delta, args.runs), args.runs)
            rate = error_text({"error_rate": test.statistic, "error_interval": test.proportion_ci()})
            rows.append([title, f"{delta:g}", rate])
            found = test.statistic, ["paired", title, "race", f"{delta:g}", rate]
            worst["paired", delta] = max(found, worst.get(("paired", delta), found))
    print("\n" + table(["case", "δ", "error %"], rows))
    headers = ["rule", "worst case", "sampler", "δ", "error %"]
    print("\n" + table(headers, [line for _, line in worst.values()], left=3))
    return int(any(rate > delta for (stopping, delta), (rate, _) in worst.items() if stopping != "heuristic"))


if __name__ == "__main__":
    sys.exit(main())
