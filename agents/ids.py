"""Top-two sampling with information-directed selection (You, Qin, Wang and Yang 2023).

1. If an arm is below the exploration floor, pull the least-pulled arm.
2. Else take the pair with the smallest index: the leader and the challenger, or under ``top`` the hardest pair across
   the boundary. Pull the better arm with a probability equal to its share of that index; otherwise the other.

With ``thompson``, as in the paper, the best of a draw from each posterior leads, and no floor is needed.
"""

import math
from dataclasses import dataclass, field

from bai_gym import Evidence, Problem, Rule


@dataclass
class IDS(Rule):
    """AT2's leader and challenger, with a coin in place of the anchor. ``alpha`` is as for AT2."""

    alpha: float | None = field(default=None, metadata={"least": 0, "below": 1})
    thompson: bool = False
    questions = ("best", "top", "baseline")

    def prepare(self, problem: Problem) -> None:
        if self.thompson and not problem.one_parameter:
            raise ValueError(f"IDS's Thompson leader needs a one-parameter family and does not suit {problem.family}")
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
