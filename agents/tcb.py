"""Transportation cost balancing (after Mukherjee and Tajer 2023).

1. If an arm is below the exploration floor, pull the least-pulled arm.
2. Else look one pull ahead with the means held fixed. Pull the leader if that leaves a larger smallest index than a
   pull of the challenger would; otherwise pull the challenger.

When rivals tie for the smallest index, no pull of one of them can raise it, so the look-ahead is on the one pair.
"""

import math
from dataclasses import dataclass, field

from bai_gym import Evidence, Rule

TIED = 1 + 1e-12


@dataclass
class TCB(Rule):
    """Pulls the leader or the challenger, whichever raises the smallest index more.

    Args:
        alpha: Every arm keeps (N + 1)^alpha of the N pulls. By default it keeps √(N/K), with K arms.

    Example:
        >>> bai_gym.play(bai_gym.BAIEnv([0.0, 2.0, 1.0]), agents.TCB(), seed=0).recommendation
        1
    """

    alpha: float | None = field(default=None, metadata={"least": 0, "below": 1})

    def choose(self, evidence: Evidence) -> int:
        if evidence.underexplored(self.alpha):
            return evidence.least_pulled
        counts, indexes, leader = evidence.counts, evidence.indexes, evidence.leader
        challenger = self.challenger(evidence)
        leader_count, challenger_count = counts[leader], counts[challenger]
        if indexes[challenger] == 0:  # equal means: both look-aheads are 0, and their limit favours the rarer arm
            return leader if leader_count < challenger_count else challenger

        penalty = self.penalty(evidence, challenger)
        after_leader = evidence.index_at(leader, leader_count + 1, challenger, challenger_count) + penalty
        after_challenger = evidence.index_at(leader, leader_count, challenger, challenger_count + 1)
        after_challenger += self.penalty_at(challenger_count + 1)

        others_now = others_after_leader = math.inf
        for arm in range(len(counts)):
            extra = self.penalty(evidence, arm)
            if arm != challenger and indexes[arm] + extra <= max(after_leader, after_challenger):
                others_now = min(others_now, indexes[arm] + extra)
                ahead = evidence.index_at(leader, leader_count + 1, arm, counts[arm])
                others_after_leader = min(others_after_leader, ahead + extra)
        if others_now > (indexes[challenger] + penalty) * TIED:
            after_leader, after_challenger = min(after_leader, others_after_leader), min(after_challenger, others_now)
        return leader if after_leader > after_challenger * TIED else challenger

    def challenger(self, evidence: Evidence) -> int:
        """The rival with the smallest index + penalty."""
        return evidence.challenger

    def penalty(self, evidence: Evidence, arm: int) -> float:
        """What is added to an arm's index."""
        return 0.0

    def penalty_at(self, count: float) -> float:
        """What would be added to the index of an arm with this count."""
        return 0.0


class ITCB(TCB):
    """TCB on index + ln Nₐ, which favours arms that were pulled less.

    Args:
        alpha: Every arm keeps (N + 1)^alpha of the N pulls. By default it keeps √(N/K), with K arms.

    Example:
        >>> bai_gym.play(bai_gym.BAIEnv([0.0, 2.0, 1.0]), agents.ITCB(), seed=0).recommendation
        1
    """

    def challenger(self, evidence: Evidence) -> int:
        return evidence.improved_challenger()

    def penalty(self, evidence: Evidence, arm: int) -> float:
        return evidence.log_count(arm)

    def penalty_at(self, count: float) -> float:
        return math.log(count)
