"""LinGapE (Xu, Honda and Sugiyama 2018), with its greedy choice of the pull, no ridge, and the heuristic threshold.

1. Give each rival an upper confidence bound on its lead over the leader: its fitted lead, plus √(2c) standard errors,
   with c = ln((1 + ln N)/δ).
2. Pull the arm that most reduces the variance of the difference between the leader and the rival of largest bound.
"""

import math
from dataclasses import dataclass

from bai_gym import Evidence, Problem, Rule


@dataclass
class LinGapE(Rule):
    """For linear arms: learns most about the rival that could be furthest ahead. It needs no forced exploration.

    Example:
        >>> env = bai_gym.BAIEnv([1.0, 0.0, 0.5], linear=[[1, 0], [0, 1], [0.5, 0.5]])
        >>> bai_gym.play(env, agents.LinGapE(), seed=0).recommendation
        0
    """

    questions = ("linear",)

    def prepare(self, problem: Problem) -> None:
        self.risk = -math.log(problem.delta)

    def choose(self, evidence: Evidence) -> int:
        leader, means = evidence.leader, evidence.fitted_means
        level = 2 * (self.risk + math.log(1 + math.log(evidence.total)))
        rival, largest = evidence.challenger, -math.inf
        for arm in range(len(means)):
            variance = evidence.pair_variance(leader, arm)
            bound = evidence.sign * (means[arm] - means[leader]) + math.sqrt(level * variance)
            if bound > largest and variance > 0:  # the leader and its copies have no variance
                rival, largest = arm, bound
        return evidence.most_informative(leader, rival)
