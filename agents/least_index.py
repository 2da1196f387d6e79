"""The optimal rule for the arms above a level: pull the arm whose side is least certain.

An arm's index is Nₐ · divergence from its mean to the level. Keeping the indexes equal gives each arm its optimal
share, and an index grows with its own arm's pulls alone, so no exploration floor is needed.
"""

from dataclasses import dataclass

from bai_gym import Evidence, Rule


@dataclass
class LeastIndex(Rule):
    """For the arms above a level: pulls the arm whose side of it is least certain.

    Example:
        >>> bai_gym.play(bai_gym.BAIEnv([0, 2, 3], above=1.0), agents.LeastIndex(), seed=0).recommendation.tolist()
        [False, True, True]
    """

    questions = ("above",)

    def choose(self, evidence: Evidence) -> int:
        return evidence.challenger
