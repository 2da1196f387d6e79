"""Top-two sampling with information-directed selection (You, Qin, Wang and Yang 2023).

1. If an arm is below the exploration floor, pull the least-pulled arm.
2. Else pull the leader with a probability equal to its share of the challenger's index; otherwise the challenger.
"""

from dataclasses import dataclass, field

from bai_gym import Evidence, Rule


@dataclass
class IDS(Rule):
    """AT2's leader and challenger, with a coin in place of the anchor. ``alpha`` is as for AT2."""

    alpha: float | None = field(default=None, metadata={"least": 0, "below": 1})

    def choose(self, evidence: Evidence) -> int:
        if evidence.underexplored(self.alpha):
            return evidence.least_pulled
        leader, challenger = evidence.leader, evidence.challenger
        return challenger if evidence.random() < 1 - evidence.share(leader, challenger) else leader
