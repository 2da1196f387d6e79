"""β-top-two sampling, with the best sample mean as the leader.

These are EB-TC and EB-TCI of Jourdan et al. (2022), "Top Two Algorithms Revisited". Section 6 of the AT2 paper calls
them β-EB-TCB and β-EB-ITCB. Arm 1 is the leader, and arm a has the index Iₐ = N₁ d(m₁, xₐ) + Nₐ d(mₐ, xₐ), which
``at2.py`` explains.

1. Forced exploration: if some arm has Nₐ < (N + 1)^α, pull the least-pulled arm. By default the test is Nₐ < √(N/K).
2. Otherwise, with probability β, pull the leader.
3. Otherwise pull the challenger: argminₐ Iₐ for EB-TC, and argminₐ (Iₐ + ln Nₐ) for EB-TCI.
"""

from dataclasses import dataclass, field

from bai_gym import Evidence, Rule


@dataclass
class BetaTopTwo(Rule):
    """Pulls the leader with probability β, and otherwise the challenger argminₐ Iₐ (Jourdan et al. 2022).

    Args:
        beta: The leader's share of the pulls, between 0 and 1.
        alpha: The exponent of forced exploration. After N pulls of K arms, an arm with fewer than (N + 1)^alpha pulls
            is pulled first. By default, an arm with fewer than √(N/K) is.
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
