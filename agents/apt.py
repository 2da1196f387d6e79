"""Anytime parameter-free thresholding (Locatelli, Gutzeit and Carpentier 2016).

Pull the arm with the smallest √Nₐ (|mₐ − level| + ε).
"""

import math
from dataclasses import dataclass

from bai_gym import Evidence, Problem, Rule


@dataclass
class APT(Rule):
    """Finds the arms above a level, by pulling the arm whose mean is the fewest standard errors from the level.

    It uses the plain distance between a mean and the level, whatever the family. It takes ε from the problem.

    Example:
        >>> bai_gym.play(bai_gym.BAIEnv([0, 2, 3], above=1.0), agents.APT(), seed=0).recommendation.tolist()
        [False, True, True]
    """

    questions = ("above",)

    def prepare(self, problem: Problem) -> None:
        assert problem.above is not None
        self.level, self.epsilon = problem.above, problem.epsilon

    def choose(self, evidence: Evidence) -> int:
        chosen, smallest = 0, math.inf
        for arm in range(len(evidence.counts)):
            margin = math.sqrt(evidence.counts[arm]) * (abs(evidence.means[arm] - self.level) + self.epsilon)
            chosen, smallest = (arm, margin) if margin < smallest else (chosen, smallest)
        return chosen
