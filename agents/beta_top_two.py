"""β-top-two sampling with the empirical best as leader: EB-TC and EB-TCI (Jourdan et al. 2022).

1. If an arm is below the exploration floor, pull the least-pulled arm.
2. Else pull the leader with probability β, and otherwise the challenger.
"""

from dataclasses import dataclass, field

from bai_gym import Evidence, Rule


@dataclass
class BetaTopTwo(Rule):
    """Tosses a coin between the arm with the best sample mean and its challenger: EB-TC, or EB-TCI.

    Args:
        beta: The leader's share of the pulls, between 0 and 1.
        alpha: Every arm keeps (N + 1)^alpha of the N pulls. By default it keeps √(N/K), with K arms.
        improved: Take the challenger with the smallest index + ln Nₐ, as EB-TCI does.

    Example:
        >>> bai_gym.play(bai_gym.BAIEnv([0.0, 2.0, 1.0]), agents.BetaTopTwo(beta=0.4), seed=0).recommendation
        1
    """

    beta: float = field(default=0.5, metadata={"above": 0, "below": 1})
    alpha: float | None = field(default=None, metadata={"least": 0, "below": 1})
    improved: bool = False

    def choose(self, evidence: Evidence) -> int:
        if evidence.underexplored(self.alpha):
            return evidence.least_pulled
        leader, challenger = evidence.leader, evidence.improved_challenger() if self.improved else evidence.challenger
        return leader if evidence.random() < self.beta else challenger
