"""Track-and-Stop (Garivier and Kaufmann 2016): solve for the optimal weights w at the sample means, and follow them.

D-tracking: if an arm has fewer than √N − K/2 pulls, pull the least-pulled arm; else the arm furthest below N·w.
C-tracking: raise each weight to 1/(2√(K² + N)) at least, and pull the arm furthest below their running sum.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from bai_gym import Evidence, Problem, Rule


@dataclass
class TrackAndStop(Rule):
    """Tracks the optimal weights directly (``"D"``) or cumulatively (``"C"``)."""

    tracking: str = field(default="D", metadata={"among": ("D", "C")})

    def prepare(self, problem: Problem) -> None:
        self.cumulative = self.tracking == "C"
        self.sums = np.zeros(problem.n_arms)

    def choose(self, evidence: Evidence) -> int:
        counts, total = evidence.counts, evidence.total
        if not self.cumulative and (counts[evidence.least_pulled] + 0.5 * len(counts)) ** 2 < total:
            return evidence.least_pulled
        weights = evidence.optimal_weights(rough=not self.cumulative)
        if not self.cumulative:
            return evidence.furthest_below(weights, total)
        if self.sums[0] == 0:  # the pulls so far count as tracked
            for arm in range(len(counts)):
                self.sums[arm] = counts[arm]
        add_floored(self.sums, weights, 0.5 / math.sqrt(len(counts) ** 2 + total))
        return evidence.furthest_below(self.sums, total + 1)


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
