"""lil'UCB (Jamieson, Malloy, Nowak and Bubeck 2014) in its heuristic setting, with its own stop.

Pull the arm with the largest mₐ + 1.5σ √(2 ln(ln(Nₐ + 2)/(δ/5))/Nₐ). The + 2 keeps the logarithm defined.
Stop when one arm has Nₐ ≥ 1 + (1 + 10/K)(N − Nₐ), and name it.
"""

import math
from dataclasses import dataclass

import numpy as np

from agents._noise import sub_gaussian_sigma
from bai_gym import Evidence, Problem, Rule


@dataclass
class LilUCB(Rule):
    """Upper confidence bounds from the law of the iterated logarithm. It stops once one arm has most of the pulls.

    It takes Gaussian arms with a known σ, or bounded rewards, and ignores ε. No proof covers the heuristic setting.

    Example:
        >>> episode = bai_gym.play(bai_gym.BAIEnv([0.0, 2.0], delta=0.1), agents.LilUCB(), seed=0)
        >>> episode.recommendation, episode.stopped_by
        (1, 'agent')
    """

    def prepare(self, problem: Problem) -> None:
        self.sigma, self.confidence = sub_gaussian_sigma(self, problem), problem.delta / 5
        self.majority = 1 + 10 / problem.n_arms
        # Each arm's confidence radius is cached, along with the count at which it was computed.
        self.widths, self.widths_at = np.zeros(problem.n_arms), np.zeros(problem.n_arms)

    def choose(self, evidence: Evidence) -> int:
        chosen, largest = 0, -math.inf
        for arm in range(len(evidence.counts)):
            count = evidence.counts[arm]
            if count != self.widths_at[arm]:
                level = math.log(math.log(count + 2) / self.confidence)
                self.widths[arm], self.widths_at[arm] = 1.5 * self.sigma * math.sqrt(2 * level / count), count
            bound = evidence.sign * evidence.means[arm] + self.widths[arm]
            if bound > largest:
                chosen, largest = arm, bound
        return chosen

    def should_stop(self, evidence: Evidence) -> bool:
        most = evidence.counts[self.answer(evidence)]
        return most >= 1 + self.majority * (evidence.total - most)

    def answer(self, evidence: Evidence) -> int:
        """Name the arm with the most pulls."""
        most = 0
        for arm in range(len(evidence.counts)):
            if evidence.counts[arm] > evidence.counts[most]:
                most = arm
        return most
