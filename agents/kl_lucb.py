"""The sampling rule of KL-LUCB (Kaufmann and Kalyanakrishnan 2013), under the environment's stopping rule.

Each round pulls the leader, then the rival whose confidence bound was the best when the round began. The bound is the
mean at which Nₐ · divergence = ln((1 + ln N)/δ).
"""

import math
from dataclasses import dataclass

from bai_gym import Evidence, Problem, Rule

NOBODY = -1


@dataclass
class KLLUCB(Rule):
    """The leader and its most hopeful rival in turn. For the one-parameter families."""

    def prepare(self, problem: Problem) -> None:
        if problem.family in ("bounded", "gaussian-unknown"):
            raise ValueError(f"{type(self).__name__} needs a one-parameter family and does not suit {problem.family}")
        self.risk = -math.log(problem.delta)
        self.owed = NOBODY

    def choose(self, evidence: Evidence) -> int:
        if self.owed != NOBODY:
            rival, self.owed = self.owed, NOBODY
            return rival
        level, best = self.risk + math.log(1 + math.log(evidence.total)), -math.inf
        for arm in range(len(evidence.counts)):
            if arm != evidence.leader:
                bound = evidence.sign * evidence.confidence_bound(arm, level, evidence.sign)
                self.owed, best = (arm, bound) if bound > best else (self.owed, best)
        return evidence.leader
