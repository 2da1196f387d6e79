"""AT2 and IAT2: anchored top-two sampling.

The source is Section 3 of Bandyopadhyay, Juneja and Agrawal (2024), "Optimal Top-Two Method for Best Arm
Identification and Fluid Analysis". Its Section 2 defines the anchor.

After N pulls of K arms, arm a has Nₐ pulls and the sample mean mₐ. The leader, written as arm 1, has the best sample
mean. Let d be the Kullback-Leibler divergence between two means of the family. For each other arm a,

    xₐ = (N₁m₁ + Nₐmₐ) / (N₁ + Nₐ)         the pooled mean
    Iₐ = N₁ d(m₁, xₐ) + Nₐ d(mₐ, xₐ)       the index, which measures the evidence that arm 1 beats arm a
    g  = Σₐ d(m₁, xₐ) / d(mₐ, xₐ) − 1      the anchor, which is positive while the leader has too few pulls

AT2 chooses the next arm in three steps:

1. Forced exploration: if some arm has Nₐ < (N + 1)^α, pull the least-pulled arm.
2. Otherwise, if g > 0, pull the leader.
3. Otherwise pull the challenger, argminₐ Iₐ.

IAT2 differs only in its challenger, which is argminₐ (Iₐ + ln Nₐ).

Without ``alpha``, step 1 departs from the paper and tests Nₐ < √(N/K). When the arms are compared with a baseline, the
baseline takes the leader's place throughout.
"""

from dataclasses import dataclass, field

from bai_gym import Evidence, Rule

# An anchor below this counts as 0. Gaussian counts such as 5 against 3 and 4 give exactly 0, apart from rounding.
ROUNDING = 1e-12


@dataclass
class AT2(Rule):
    """Anchored top-two sampling: pulls the leader if the anchor g is positive, and otherwise the challenger.

    The anchor is g = Σₐ d(m₁, xₐ)/d(mₐ, xₐ) − 1, and the challenger has the smallest index Iₐ = N₁ d(m₁, xₐ) + Nₐ d(mₐ,
    xₐ). See Section 3 of Bandyopadhyay, Juneja and Agrawal (2024).

    Args:
        alpha: The exponent of forced exploration. After N pulls of K arms, an arm with fewer than (N + 1)^alpha pulls
            is pulled first. By default, an arm with fewer than √(N/K) is.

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
    """Improved AT2, whose challenger is argminₐ (Iₐ + ln Nₐ). This favours arms that were pulled less.

    See Section 3 of Bandyopadhyay, Juneja and Agrawal (2024).

    Args:
        alpha: The exponent of forced exploration. After N pulls of K arms, an arm with fewer than (N + 1)^alpha pulls
            is pulled first. By default, an arm with fewer than √(N/K) is.

    Example:
        >>> bai_gym.play(bai_gym.BAIEnv([0.0, 2.0, 1.0]), agents.IAT2(), seed=0).recommendation
        1
    """

    questions = ("best", "baseline")

    def choose(self, evidence: Evidence) -> int:
        if evidence.underexplored(self.alpha):
            return evidence.least_pulled
        return evidence.leader if evidence.anchor > ROUNDING else evidence.improved_challenger()
