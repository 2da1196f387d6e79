"""The optimal rule for finding the arms above a level: pull the arm with the smallest index.

Arm a has the index Nₐ d(mₐ, level). Keeping the indexes equal gives each arm its optimal share. An index grows only
with its own arm's pulls, so no forced exploration is needed.
"""

from dataclasses import dataclass

from bai_gym import Evidence, Rule


@dataclass
class LeastIndex(Rule):
    """Finds the arms above a level, by pulling the arm for which it is least certain whether it is above or below.

    Example:
        >>> bai_gym.play(bai_gym.BAIEnv([0, 2, 3], above=1.0), agents.LeastIndex(), seed=0).recommendation.tolist()
        [False, True, True]
    """

    questions = ("above",)

    def choose(self, evidence: Evidence) -> int:
        return evidence.challenger
