"""Top-two transportation cost (Shang, de Heide, Ménard, Kaufmann and Valko 2020).

1. Draw a mean for each arm from its posterior under a flat prior. The arm with the best draw is the leader.
2. Pull that leader with probability β. Otherwise pull the rival with the smallest index against it.
"""

import math
from dataclasses import dataclass, field

from bai_gym import Evidence, Problem, Rule


@dataclass
class T3C(Rule):
    """Pulls a Thompson-sampling leader with probability β, and otherwise its challenger.

    It needs a family with one parameter.

    Args:
        beta: The leader's share of the pulls, between 0 and 1.

    Example:
        >>> bai_gym.play(bai_gym.BAIEnv([0.0, 2.0, 1.0]), agents.T3C(), seed=0).recommendation
        1
    """

    beta: float = field(default=0.5, metadata={"above": 0, "below": 1})

    def prepare(self, problem: Problem) -> None:
        if not problem.one_parameter:
            raise ValueError(f"{type(self).__name__} needs a one-parameter family and does not suit {problem.family}")
        if not problem.has_posterior:
            raise ValueError(f"{type(self).__name__} draws from a posterior, which the family {problem.family} lacks")

    def choose(self, evidence: Evidence) -> int:
        leader, best = 0, -math.inf
        for arm in range(len(evidence.counts)):
            drawn = evidence.sign * evidence.posterior_draw(arm)
            leader, best = (arm, drawn) if drawn > best else (leader, best)
        return leader if evidence.random() < self.beta else evidence.challenger_of(leader)
