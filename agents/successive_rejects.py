"""Successive Rejects (Audibert, Bubeck and Munos 2010), for a budget T.

With H = ½ + Σ 1/i over i = 2…K, phase p = 1…K − 1 does this:

1. Bring each survivor to ⌈(T − K)/(H (K + 1 − p))⌉ pulls.
2. Drop the survivor with the worst mean; among equals, one at random.

The last survivor is the answer, and gets the few pulls that are left.
"""

import math
from dataclasses import dataclass

import numpy as np

from bai_gym import Evidence, Problem, Rule


@dataclass
class SuccessiveRejects(Rule):
    """For a budget: pulls the surviving arms equally, and drops the worst after each phase.

    It needs a budget of more pulls than there are arms.

    Example:
        >>> bai_gym.play(bai_gym.BAIEnv([0.0, 2.0, 1.0], budget=200), agents.SuccessiveRejects(), seed=0).recommendation
        1
    """

    questions = ("budget",)

    def prepare(self, problem: Problem) -> None:
        arms, budget = problem.n_arms, problem.budget or 0
        if budget <= arms:
            raise ValueError(f"SuccessiveRejects needs a budget above the number of arms, {arms:,}, got {budget:,}")
        harmonic = 0.5 + math.fsum(1 / i for i in range(2, arms + 1))
        self.quotas = np.ceil((budget - arms) / (harmonic * np.arange(1, arms + 1)))  # entry s − 1: s survivors
        self.survivors, self.left, self.turn = np.arange(arms), arms, 0

    def choose(self, evidence: Evidence) -> int:
        while self.left > 1:
            while self.turn < self.left:
                if evidence.counts[self.survivors[self.turn]] < self.quotas[self.left - 1]:
                    return self.survivors[self.turn]
                self.turn += 1
            self.drop_the_worst(evidence)
        return self.survivors[0]

    def drop_the_worst(self, evidence: Evidence) -> None:
        """End a phase, and drop the survivor with the worst mean."""
        worst, least = 0, (math.inf, 0.0)
        for place in range(self.left):
            score = evidence.sign * evidence.means[self.survivors[place]], evidence.random()
            worst, least = (place, score) if score < least else (worst, least)
        self.left, self.turn = self.left - 1, 0
        self.survivors[worst] = self.survivors[self.left]

    def answer(self, evidence: Evidence) -> int:
        """Name the last survivor. ``choose`` finds it, since the final pull may have completed some phases."""
        return self.choose(evidence)
