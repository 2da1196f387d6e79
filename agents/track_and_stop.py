"""Track-and-Stop (Garivier and Kaufmann 2016): solve for the optimal weights w at the sample means, and follow them.

D-tracking: if an arm has fewer than √N − K/2 pulls, pull the least-pulled arm; else the arm furthest below N·w.
C-tracking: raise each weight to 1/(2√(K² + N)) at least, and pull the arm furthest below their running sum.

For linear arms it is lazy (Jedra and Proutiere 2020): the weights are solved again only once N has doubled, and under
either tracking the floor is that of ``Evidence.underexplored``.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from bai_gym import Evidence, Problem, Rule


@dataclass
class TrackAndStop(Rule):
    """Solves for the optimal weights at the sample means, and follows them.

    Args:
        tracking: ``"D"`` to follow the latest weights, or ``"C"`` to follow their running sum.

    Example:
        >>> bai_gym.play(bai_gym.BAIEnv([0.0, 2.0, 1.0]), agents.TrackAndStop("C"), seed=0).recommendation
        1
    """

    tracking: str = field(default="D", metadata={"among": ("D", "C")})
    questions = ("best", "linear")

    def prepare(self, problem: Problem) -> None:
        self.cumulative = self.tracking == "C"
        self.sums = np.zeros(problem.n_arms)
        self.lazy, self.due = problem.linear is not None, 0
        self.weights = np.zeros(problem.n_arms if self.lazy else 0)

    def choose(self, evidence: Evidence) -> int:
        counts, total = evidence.counts, evidence.total
        if self.lazy and total < self.due:
            return self.follow_last_weights(evidence)
        if not (self.lazy or self.cumulative) and (counts[evidence.least_pulled] + 0.5 * len(counts)) ** 2 < total:
            return evidence.least_pulled
        # One call serves every kind of tracking, since each call in the source adds a second to the compilation.
        weights = evidence.optimal_weights(rough=self.lazy or not self.cumulative)
        if self.lazy:
            self.due = 2 * total
            for arm in range(len(weights)):
                self.weights[arm] = weights[arm]
            return self.follow_last_weights(evidence)
        if not self.cumulative:
            return evidence.furthest_below(weights, total)
        if self.sums[0] == 0:  # the pulls so far count as tracked
            for arm in range(len(counts)):
                self.sums[arm] = counts[arm]
        add_floored(self.sums, weights, 0.5 / math.sqrt(len(counts) ** 2 + total))
        return evidence.furthest_below(self.sums, total + 1)

    def follow_last_weights(self, evidence: Evidence) -> int:
        """The choice for linear arms, from the weights as they were last solved."""
        for arm in range(len(self.sums)):
            self.sums[arm] += self.weights[arm]
        if evidence.underexplored():
            return evidence.least_known
        return evidence.furthest_below(self.sums if self.cumulative else self.weights, evidence.total + 1)


def add_floored(sums: np.ndarray, weights: np.ndarray, floor: float) -> None:
    """Add the nearest weights, in the largest difference, that sum to 1 and are all at least ``floor``."""
    total = 0.0
    for weight in weights:
        total += weight
    cut, free = 0.0, -1
    for _ in range(len(weights)):
        kept, count = 0.0, 0
        for weight in weights:
            if weight / total - cut > floor:
                kept, count = kept + weight / total, count + 1
        if count == free:
            break
        cut, free = (kept + (len(weights) - count) * floor - 1) / count, count
    for arm in range(len(weights)):
        sums[arm] += max(floor, weights[arm] / total - cut)
