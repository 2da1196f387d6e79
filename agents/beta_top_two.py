"""β-top-two sampling with the empirical best as leader: EB-TC and EB-TCI (Jourdan et al. 2022).

1. If an arm is below the exploration floor, pull the least-pulled arm.
2. Else pull the leader with probability β, and otherwise the challenger.
"""

from dataclasses import dataclass, field

from bai_gym import Evidence, Rule


@dataclass
class BetaTopTwo(Rule):
    """The leader gets a share ``beta``. ``improved`` takes IAT2's challenger; ``alpha`` is as for AT2."""

    beta: float = field(default=0.5, metadata={"above": 0, "below": 1})
    alpha: float | None = field(default=None, metadata={"least": 0, "below": 1})
    improved: bool = False

    def choose(self, evidence: Evidence) -> int:
        if evidence.underexplored(self.alpha):
            return evidence.least_pulled
        leader, challenger = evidence.leader, evidence.improved_challenger() if self.improved else evidence.challenger
        return leader if evidence.random() < self.beta else challenger
