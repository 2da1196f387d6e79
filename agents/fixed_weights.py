"""Fixed weights: pull the arm that is furthest below its share. With the optimal weights this is the oracle."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bai_gym import Evidence, Problem, Rule


@dataclass
class FixedWeights(Rule):
    """Pulls the arm that is furthest below its fixed share of the pulls.

    Args:
        weights: A share for each arm, in any scale. For the oracle, pass ``lower_bound(...).weights``.

    Example:
        >>> bai_gym.play(bai_gym.BAIEnv([0.0, 2.0, 1.0]), agents.FixedWeights([1, 2, 2]), seed=0).recommendation
        1
    """

    weights: Sequence[float] | np.ndarray
    questions = ("best", "top", "above", "baseline", "linear")

    def __post_init__(self) -> None:
        weights = np.asarray(self.weights)
        if weights.ndim != 1 or weights.dtype.kind not in "biufO":
            raise TypeError("weights must be a flat list of numbers")
        if not ((weights >= 0).all() and 0 < weights.sum() < math.inf):
            raise ValueError("weights must be finite, 0 or more, and not all 0")

    def prepare(self, problem: Problem) -> None:
        self.__post_init__()
        if len(self.weights) != problem.n_arms:
            raise ValueError(f"weights must have {problem.n_arms} entries, one an arm, got {len(self.weights)}")
        self.shares = np.array(self.weights, float)
        self.shares /= self.shares.sum()

    def choose(self, evidence: Evidence) -> int:
        return evidence.furthest_below(self.shares, evidence.total + 1)
