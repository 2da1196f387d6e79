"""Anchored top-two sampling (Bandyopadhyay, Juneja and Agrawal 2024).

1. If an arm is below the exploration floor, pull the least-pulled arm.
2. Else if the anchor is positive, pull the leader.
3. Else pull the challenger.

Against a baseline, that arm is the leader throughout.
"""

from dataclasses import dataclass, field

from bai_gym import Evidence, Rule

ROUNDING = 1e-12  # Gaussian counts such as 5 against 3 and 4 give an anchor of exactly 0


@dataclass
class AT2(Rule):
    """Anchored top-two sampling: pulls the leader while it lacks its optimal share, and otherwise the challenger.

    Args:
        alpha: Every arm keeps (N + 1)^alpha of the N pulls. By default it keeps √(N/K), with K arms.

    Example:
        >>> bai_gym.play(bai_gym.BAIEnv([0.0, 2.0, 1.0]), agents.AT2(), seed=0).recommendation
        1
    """

    alpha: float | None = field(default=None, metadata={"least": 0, "below": 1})
    questions = ("best", "baseline")

    def choose(self, evidence: Evidence) -> int:
        if evidence.underexplored(self.alpha):
            return evidence.least_pulled
        leader, challenger = evidence.leader, evidence.challenger
        return leader if evidence.anchor > ROUNDING else challenger


class IAT2(AT2):
    """AT2 whose challenger has the smallest index + ln Nₐ, which favours arms that were pulled less.

    Args:
        alpha: Every arm keeps (N + 1)^alpha of the N pulls. By default it keeps √(N/K), with K arms.

    Example:
        >>> bai_gym.play(bai_gym.BAIEnv([0.0, 2.0, 1.0]), agents.IAT2(), seed=0).recommendation
        1
    """

    questions = ("best", "baseline")

    def choose(self, evidence: Evidence) -> int:
        if evidence.underexplored(self.alpha):
            return evidence.least_pulled
        return evidence.leader if evidence.anchor > ROUNDING else evidence.improved_challenger()
