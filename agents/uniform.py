"""Uniform sampling: pull the least-pulled arm, which is round robin."""

from dataclasses import dataclass

from bai_gym import Evidence, Rule


@dataclass
class Uniform(Rule):
    """Pulls every arm in turn, as an A/B test does. It suits every question.

    Example:
        >>> bai_gym.play(bai_gym.BAIEnv([0.0, 2.0, 1.0]), agents.Uniform(), seed=0).recommendation
        1
    """

    questions = ("best", "top", "above", "baseline", "linear")

    def choose(self, evidence: Evidence) -> int:
        return evidence.least_pulled
