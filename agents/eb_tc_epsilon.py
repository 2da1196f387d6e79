"""EB-TCε (Jourdan, Degenne and Kaufmann 2023), with information-directed shares.

1. The challenger is the rival with the smallest index, where a rival has to beat the leader by a slack ε.
2. For this pair of arms, add the challenger's share of their index to a running target. Pull the leader if the
   challenger's pulls in this pair already exceed the target, and otherwise pull the challenger.

A positive slack makes the rule explore. With a slack of 0, the rule uses forced exploration instead.
"""

from dataclasses import dataclass, field

import numpy as np

from bai_gym import Evidence, Problem, Rule

MOST_ARMS = 5000  # the memory holds a number for each pair of arms


@dataclass
class EBTCEpsilon(Rule):
    """Top-two sampling whose challenger has to beat the leader by a slack. It takes up to 5,000 arms.

    Args:
        epsilon: The slack, in the rewards' units. By default it is the problem's ε.

    Example:
        >>> bai_gym.play(bai_gym.BAIEnv([0.0, 2.0, 1.0]), agents.EBTCEpsilon(epsilon=0.1), seed=0).recommendation
        1
    """

    epsilon: float | None = field(default=None, metadata={"least": 0})

    def prepare(self, problem: Problem) -> None:
        self.slack = float(problem.epsilon if self.epsilon is None else self.epsilon)
        low, high = problem.mean_range
        if self.slack >= high - low:
            raise ValueError(f"EBTCEpsilon's epsilon must be less than the range of the rewards, got {self.slack:g}")
        if problem.n_arms > MOST_ARMS:
            raise ValueError(f"EBTCEpsilon takes at most {MOST_ARMS:,} arms, got {problem.n_arms:,}")
        self.owed = np.zeros((problem.n_arms, problem.n_arms))  # for each pair, the target minus the pulls

    def choose(self, evidence: Evidence) -> int:
        if self.slack == 0 and evidence.underexplored():
            return evidence.least_pulled
        leader = evidence.leader
        challenger = evidence.challenger_of(leader, self.slack)
        self.owed[leader, challenger] += 1 - evidence.share(leader, challenger, self.slack)
        if self.owed[leader, challenger] < -1e-9:
            return leader
        self.owed[leader, challenger] -= 1
        return challenger
