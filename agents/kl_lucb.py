"""The sampling rule of KL-LUCB (Kaufmann and Kalyanakrishnan 2013), under the environment's stopping rule.

An arm's confidence bounds are the means at which Nₐ · divergence = ln((1 + ln N)/δ). Each round makes two pulls:

1. Pull the selected arm with the worst lower bound. For the best arm, that is the leader.
2. Pull the unselected arm that had the best upper bound when the round began.

For the top k, an arm with fewer than √(N/K) pulls goes first, because the stopping rule needs that when arms tie.
"""

import math
from dataclasses import dataclass

from bai_gym import Evidence, Problem, Rule

NOBODY = -1


@dataclass
class KLLUCB(Rule):
    """Alternates between the selected arm with the worst lower bound and the unselected arm with the best upper bound.

    It suits the best arm and the top k, and needs a family with one parameter.

    Example:
        >>> bai_gym.play(bai_gym.BAIEnv([0.0, 2.0, 1.0]), agents.KLLUCB(), seed=0).recommendation
        1
    """

    questions = ("best", "top")

    def prepare(self, problem: Problem) -> None:
        if not problem.one_parameter:
            raise ValueError(f"{type(self).__name__} needs a one-parameter family and does not suit {problem.family}")
        self.risk = -math.log(problem.delta)  # ln(1/δ)
        self.several, self.owed = problem.question != "best", NOBODY  # owed is the round's second pull

    def choose(self, evidence: Evidence) -> int:
        if self.several and evidence.underexplored():
            return evidence.least_pulled
        if self.owed != NOBODY:
            rival, self.owed = self.owed, NOBODY
            return rival
        level, sign = self.risk + math.log(1 + math.log(evidence.total)), evidence.sign
        weakest, worst, strongest, best = evidence.leader, math.inf, evidence.challenger, -math.inf
        for arm in range(len(evidence.counts)):
            if not evidence.selected(arm):
                bound = sign * evidence.confidence_bound(arm, level, sign)
                strongest, best = (arm, bound) if bound > best else (strongest, best)
            elif self.several:
                bound = sign * evidence.confidence_bound(arm, level, -sign)
                weakest, worst = (arm, bound) if bound < worst else (weakest, worst)
        self.owed = strongest
        return weakest
