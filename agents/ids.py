"""Top-two sampling with information-directed selection (You, Qin, Wang and Yang 2023).

1. Forced exploration: if some arm has too few pulls, pull the least-pulled arm.
2. Otherwise take the pair with the smallest index. That is the leader and the challenger; under ``top``, it is one
   selected arm and one that is not selected.
3. Pull the better arm of the pair with probability N₁ d(m₁, xₐ)/Iₐ, its share of the index. Otherwise pull the other.

With ``thompson``, as in the paper, the leader is the best of one draw from each posterior, and step 1 is not needed.
"""

import math
from dataclasses import dataclass, field

from bai_gym import Evidence, Problem, Rule


@dataclass
class IDS(Rule):
    """Top-two sampling in which each of the two is pulled with a probability equal to its share of their index.

    It suits the best arm and the top k.

    Args:
        alpha: The exponent of forced exploration. After N pulls of K arms, an arm with fewer than (N + 1)^alpha pulls
            is pulled first. By default, an arm with fewer than √(N/K) is.
        thompson: Take as the leader the best of one draw from each posterior. Exploration is then forced only if
            ``alpha`` is given. This needs a family with one parameter, and works only for the best arm.

    Example:
        >>> bai_gym.play(bai_gym.BAIEnv([0.0, 2.0, 1.0]), agents.IDS(thompson=True), seed=0).recommendation
        1
    """

    alpha: float | None = field(default=None, metadata={"least": 0, "below": 1})
    thompson: bool = False
    questions = ("best", "top", "baseline")

    def prepare(self, problem: Problem) -> None:
        if self.thompson and not problem.one_parameter:
            raise ValueError(f"IDS's Thompson leader needs a one-parameter family and does not suit {problem.family}")
        if self.thompson and not problem.has_posterior:
            raise ValueError(f"IDS's Thompson leader draws from a posterior, which the family {problem.family} lacks")
        if self.thompson and problem.question != "best":
            raise ValueError(f"IDS's Thompson leader is for the best arm, not for {problem.question}; leave it out")

    def choose(self, evidence: Evidence) -> int:
        if (self.alpha is not None or not self.thompson) and evidence.underexplored(self.alpha):
            return evidence.least_pulled
        leader, challenger = evidence.leader, evidence.challenger
        if self.thompson:
            best = -math.inf
            for arm in range(len(evidence.counts)):
                drawn = evidence.sign * evidence.posterior_draw(arm)
                leader, best = (arm, drawn) if drawn > best else (leader, best)
            challenger = evidence.challenger_of(leader)
        return challenger if evidence.random() < 1 - evidence.share(leader, challenger) else leader
