"""Top-two sampling for linear arms, with a greedy choice of the pull (Shang 2021, chapter 4).

1. Forced exploration: if some arm's fitted mean is too uncertain, pull the arm where it has the largest variance.
2. Take the leader, or the best arm under a draw from the posterior, and the rival with the smallest index against it.
3. Pull the arm that most reduces the variance of their difference. It is often neither of the two.
"""

from dataclasses import dataclass

from bai_gym import Evidence, Rule


@dataclass
class GreedyTopTwo(Rule):
    """For linear arms: pulls the arm that tells most about the gap between the leader and the challenger.

    Args:
        thompson: Take as the leader the best arm under a draw from N(θ̂, σ²V⁻¹).

    Example:
        >>> env = bai_gym.BAIEnv([1.0, 0.0, 0.5], linear=[[1, 0], [0, 1], [0.5, 0.5]])
        >>> bai_gym.play(env, agents.GreedyTopTwo(), seed=0).recommendation
        0
    """

    thompson: bool = False
    questions = ("linear",)

    def choose(self, evidence: Evidence) -> int:
        if evidence.underexplored():
            return evidence.least_known
        leader = evidence.posterior_leader() if self.thompson else evidence.leader
        return evidence.most_informative(leader, evidence.challenger_of(leader))
