"""TCB and ITCB: transportation cost balancing, after Mukherjee and Tajer (2023).

Arm 1 is the leader. The transportation cost of arm a is its index, Iₐ(N₁, Nₐ) = N₁ d(m₁, xₐ) + Nₐ d(mₐ, xₐ), which
``at2.py`` explains. The challenger is c = argminₐ Iₐ.

1. Forced exploration: if some arm has Nₐ < (N + 1)^α, pull the least-pulled arm. By default the test is Nₐ < √(N/K).
2. Otherwise hold the means fixed, and work out the smallest index after one more pull of each of the two:

       after the leader:      minₐ Iₐ(N₁ + 1, Nₐ)
       after the challenger:  minₐ Iₐ(N₁, Nₐ + 1 if a = c, else Nₐ)

3. Pull the leader if the first is larger, and otherwise the challenger.

ITCB uses Iₐ + ln Nₐ in place of Iₐ throughout.

When several rivals tie for the smallest index, pulling one of them cannot raise the minimum. Step 2 then looks at the
challenger's index alone.
"""

import math
from dataclasses import dataclass, field

from bai_gym import Evidence, Rule

TIED = 1 + 1e-12  # two indexes within this factor count as equal


@dataclass
class TCB(Rule):
    """Pulls the leader or the challenger, whichever raises minₐ Iₐ more (after Mukherjee and Tajer 2023).

    Args:
        alpha: The exponent of forced exploration. After N pulls of K arms, an arm with fewer than (N + 1)^alpha pulls
            is pulled first. By default, an arm with fewer than √(N/K) is.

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
        if indexes[challenger] == 0:  # with equal means no pull raises the index, so take the limit as they meet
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
        """Return the rival whose index plus penalty is the smallest."""
        return evidence.challenger

    def penalty(self, evidence: Evidence, arm: int) -> float:
        """Return the term that is added to an arm's index: 0 for TCB, and ln Nₐ for ITCB."""
        return 0.0

    def penalty_at(self, count: float) -> float:
        """Return the penalty that an arm would have with this many pulls."""
        return 0.0


class ITCB(TCB):
    """Improved TCB, which uses Iₐ + ln Nₐ in place of the index Iₐ. This favours arms that were pulled less.

    Args:
        alpha: The exponent of forced exploration. After N pulls of K arms, an arm with fewer than (N + 1)^alpha pulls
            is pulled first. By default, an arm with fewer than √(N/K) is.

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
