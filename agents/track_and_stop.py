"""Track-and-Stop: solve for the optimal weights at the sample means, and make the counts follow them.

The source is Garivier and Kaufmann (2016), "Optimal Best Arm Identification with Fixed Confidence". Section 2 of the
AT2 paper restates it. With arm 1 as the leader, the optimal weights at the sample means m are

    w = argmax over the simplex of minₐ [w₁ d(m₁, xₐ) + wₐ d(mₐ, xₐ)],  where xₐ = (w₁m₁ + wₐmₐ) / (w₁ + wₐ).

D-tracking (direct): if some arm has Nₐ < √N − K/2, pull the least-pulled arm. Otherwise pull argmaxₐ (N wₐ − Nₐ).

C-tracking (cumulative): project w onto the weights that are all at least 1/(2√(K² + N)), and add the result to a
running sum S. Pull argmaxₐ (Sₐ − Nₐ).

For linear arms the rule is Lazy Track-and-Stop (Jedra and Proutiere 2020). It solves for the weights again only when N
has doubled, and both kinds of tracking take their forced exploration from ``Evidence.underexplored``.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from bai_gym import Evidence, Problem, Rule


@dataclass
class TrackAndStop(Rule):
    """Solves for the optimal weights w at the sample means, and tracks them (Garivier and Kaufmann 2016).

    Apart from forced exploration, the default D-tracking pulls argmaxₐ (N wₐ − Nₐ).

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
        self.lazy, self.due = problem.linear is not None, 0  # due is the N at which to solve again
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
        """Choose among linear arms by tracking the weights that were last solved for."""
        for arm in range(len(self.sums)):
            self.sums[arm] += self.weights[arm]
        if evidence.underexplored():
            return evidence.least_known
        return evidence.furthest_below(self.sums if self.cumulative else self.weights, evidence.total + 1)


def add_floored(sums: np.ndarray, weights: np.ndarray, floor: float) -> None:
    """Project ``weights`` in the maximum norm onto those that are all at least ``floor``, and add them to ``sums``."""
    total = 0.0
    for weight in weights:
        total += weight
    shift, previous_count = 0.0, -1  # each weight that stays above the floor is lowered by the shift
    for _ in range(len(weights)):
        kept, count = 0.0, 0
        for weight in weights:
            if weight / total - shift > floor:
                kept, count = kept + weight / total, count + 1
        if count == previous_count:
            break
        shift, previous_count = (kept + (len(weights) - count) * floor - 1) / count, count
    for arm in range(len(weights)):
        sums[arm] += max(floor, weights[arm] / total - shift)
