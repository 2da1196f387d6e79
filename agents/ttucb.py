"""Top-two with an optimistic leader (Jourdan and Degenne 2023).

1. The arm with the best confidence bound leads. The bound is the mean at which Nₐ · divergence = 2.64 ln N; for a
   Gaussian arm that is the bonus σ√(2α(1 + s) ln N / Nₐ) at α = s = 1.2.
2. Pull the leader if it has had at most a share β of the rounds that it led. Otherwise pull the rival with the
   smallest index against it.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from bai_gym import Evidence, Problem, Rule


@dataclass
class TTUCB(Rule):
    """Top-two sampling whose leader has the best confidence bound. Tracking gives the leader its share β.

    It needs a family with one parameter.

    Args:
        beta: The leader's share of the pulls, between 0 and 1.

    Example:
        >>> bai_gym.play(bai_gym.BAIEnv([0.0, 2.0, 1.0]), agents.TTUCB(), seed=0).recommendation
        1
    """

    beta: float = field(default=0.5, metadata={"above": 0, "below": 1})

    def prepare(self, problem: Problem) -> None:
        if not problem.one_parameter:
            raise ValueError(f"{type(self).__name__} needs a one-parameter family and does not suit {problem.family}")
        self.led, self.pulled_as_leader = np.zeros(problem.n_arms), np.zeros(problem.n_arms)

    def choose(self, evidence: Evidence) -> int:
        level, leader, best = 1.2 * 2.2 * math.log(evidence.total), 0, -math.inf
        for arm in range(len(evidence.counts)):
            bound = evidence.sign * evidence.confidence_bound(arm, level, evidence.sign)
            leader, best = (arm, bound) if bound > best else (leader, best)
        self.led[leader] += 1
        if self.pulled_as_leader[leader] <= self.beta * self.led[leader]:
            self.pulled_as_leader[leader] += 1
            return leader
        return evidence.challenger_of(leader)
