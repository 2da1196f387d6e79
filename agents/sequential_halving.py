"""Sequential Halving (Karnin, Koren and Somekh 2013), for a budget T.

Each of R = ⌈log₂ K⌉ rounds, with s survivors, does this:

1. Pull each survivor ⌊T/(sR)⌋ times.
2. Keep the ⌈s/2⌉ with the best means of this round's samples; among equals, at random.

The last survivor is the answer, and gets the few pulls that are left.
"""

import heapq
from dataclasses import dataclass

import numpy as np

from bai_gym import Evidence, Problem, Rule

ROUNDING = 1e-13  # a round's mean is a difference of sums, so equal means may differ by this relative error


@dataclass
class SequentialHalving(Rule):
    """For a budget: pulls the surviving arms equally, and drops the worse half after each round.

    With K arms it needs a budget of K⌈log₂ K⌉ or more.

    Args:
        reuse: Let the samples of earlier rounds count too.

    Example:
        >>> bai_gym.play(bai_gym.BAIEnv([0.0, 2.0, 1.0], budget=200), agents.SequentialHalving(), seed=0).recommendation
        1
    """

    reuse: bool = False
    questions = ("budget",)

    def prepare(self, problem: Problem) -> None:
        arms, budget = problem.n_arms, problem.budget or 0
        rounds = (arms - 1).bit_length()
        if budget < arms * rounds:
            raise ValueError(f"SequentialHalving needs a budget of {arms * rounds:,} for {arms:,} arms, got {budget:,}")
        self.pulls_a_round, self.quota = budget // rounds, budget // rounds // arms
        self.survivors, self.left, self.turn = np.arange(arms), arms, 0
        self.earlier_count, self.earlier_sums = 0, np.zeros(arms)

    def choose(self, evidence: Evidence) -> int:
        while self.left > 1:
            while self.turn < self.left:
                if evidence.counts[self.survivors[self.turn]] < self.quota:
                    return self.survivors[self.turn]
                self.turn += 1
            self.halve(evidence)
        return self.survivors[0]

    def halve(self, evidence: Evidence) -> None:
        """End a round, and keep the better half of the survivors."""
        ranked, size = [], 1e-300
        for place in range(self.left):
            size = max(size, abs(evidence.means[self.survivors[place]]))
        for place in range(self.left):
            arm = self.survivors[place]
            total = evidence.counts[arm] * evidence.means[arm]
            mean = (total - self.earlier_sums[arm]) / (evidence.counts[arm] - self.earlier_count)
            ranked.append((ROUNDING * size * evidence.random() - evidence.sign * mean, arm))
            self.earlier_sums[arm] = 0.0 if self.reuse else total
        heapq.heapify(ranked)
        self.left, self.turn = (self.left + 1) // 2, 0
        for place in range(self.left):
            self.survivors[place] = heapq.heappop(ranked)[1]
        self.earlier_count = 0 if self.reuse else self.quota
        self.quota += self.pulls_a_round // self.left

    def answer(self, evidence: Evidence) -> int:
        """Name the last survivor. ``choose`` finds it, since the final pull may have completed a round."""
        return self.choose(evidence)
