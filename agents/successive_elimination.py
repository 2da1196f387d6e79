"""Successive elimination (Even-Dar, Mannor and Mansour 2006), with its own stop.

Round r pulls each survivor once, and then drops those whose mean is more than 4σ √(ln(4Kr²/δ)/r) behind the best
survivor's. It stops when one is left, and names it.
"""

import math
from dataclasses import dataclass

import numpy as np

from agents._noise import sub_gaussian_sigma
from bai_gym import Evidence, Problem, Rule


@dataclass
class SuccessiveElimination(Rule):
    """Pulls the surviving arms in turn, drops those that fall clearly behind, and stops when one is left.

    It takes Gaussian arms with a known σ, or bounded rewards, and ignores ε.

    Example:
        >>> episode = bai_gym.play(bai_gym.BAIEnv([0.0, 2.0], delta=0.1), agents.SuccessiveElimination(), seed=0)
        >>> episode.recommendation, episode.stopped_by
        (1, 'agent')
    """

    def prepare(self, problem: Problem) -> None:
        self.sigma, self.risk = sub_gaussian_sigma(self, problem), math.log(4 * problem.n_arms / problem.delta)
        self.survivors, self.left = np.arange(problem.n_arms), problem.n_arms
        self.round, self.turn = 1, 0

    def choose(self, evidence: Evidence) -> int:
        if self.should_stop(evidence):  # a live experiment ignores this stop, and keeps asking for arms
            return evidence.least_pulled
        return self.survivors[self.turn]

    def should_stop(self, evidence: Evidence) -> bool:
        """Advance to the next survivor that is due a pull, ending complete rounds. Stop when only one survives."""
        while self.left > 1 and evidence.counts[self.survivors[self.turn]] >= self.round:
            self.turn += 1
            if self.turn == self.left:
                self.end_the_round(evidence)
        return self.left == 1

    def end_the_round(self, evidence: Evidence) -> None:
        """Drop the survivors that are too far behind."""
        best, kept = evidence.means[self.answer(evidence)], 0
        width = 4 * self.sigma * math.sqrt((self.risk + 2 * math.log(self.round)) / self.round)
        for place in range(self.left):
            if evidence.sign * (best - evidence.means[self.survivors[place]]) <= width:
                self.survivors[kept] = self.survivors[place]
                kept += 1
        self.left, self.round, self.turn = kept, self.round + 1, 0

    def answer(self, evidence: Evidence) -> int:
        """Name the survivor with the best mean."""
        best = self.survivors[0]
        for place in range(1, self.left):
            if evidence.sign * (evidence.means[self.survivors[place]] - evidence.means[best]) > 0:
                best = self.survivors[place]
        return best
