"""The sampling rule of KL-LUCB (Kaufmann and Kalyanakrishnan 2013), under the environment's stopping rule.

Each round pulls the selected arm with the worst confidence bound, which for the best arm is the leader, and then the
other arm whose bound was the best when the round began. A bound is a mean at which Nₐ · divergence = ln((1 + ln N)/δ).
For the top k, an arm below the floor √(N/K) comes first: the stopping rule needs that where arms tie.
"""

import math
from dataclasses import dataclass

from bai_gym import Evidence, Problem, Rule

NOBODY = -1


@dataclass
class KLLUCB(Rule):
    """Pulls in turn the selected arm with the worst confidence bound, and the other arm with the best.

    It suits the best arm and the top k, and needs a family with one parameter.

    Example:
        >>> bai_gym.play(bai_gym.BAIEnv([0.0, 2.0, 1.0]), agents.KLLUCB(), seed=0).recommendation
        1
    """

    questions = ("best", "top")

    def prepare(self, problem: Problem) -> None:
        if not problem.one_parameter:
            raise ValueError(f"{type(self).__name__} needs a one-parameter family and does not suit {problem.family}")
        self.risk = -math.log(problem.delta)
        self.several, self.owed = problem.question != "best", NOBODY

    def choose(self, evidence: Evidence) -> int:
        if self.several and evidence.underexplored():
            return evidence.least_pulled
        if self.owed != NOBODY:
            rival, self.owed = self.owed, NOBODY
            return rival
        level, sign = self.risk + math.log(1 + math.log(evidence.total)), evidence.sign
        doubtful, worst, hopeful, best = evidence.leader, math.inf, evidence.challenger, -math.inf
        for arm in range(len(evidence.counts)):
            if not evidence.selected(arm):
                bound = sign * evidence.confidence_bound(arm, level, sign)
                hopeful, best = (arm, bound) if bound > best else (hopeful, best)
            elif self.several:
                bound = sign * evidence.confidence_bound(arm, level, -sign)
                doubtful, worst = (arm, bound) if bound < worst else (doubtful, worst)
        self.owed = hopeful
        return doubtful
