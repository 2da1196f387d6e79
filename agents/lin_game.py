"""LinGame (Degenne, Ménard, Shang and Valko 2020), with one AdaHedge learner.

1. The learner gives weights wₐ ∝ exp(ηGₐ), with η = ln K/Δ. The opponent responds with the nearest θ′ at which a
   rival ties with the leader, where distance is measured in the norm of the design w.
2. Arm a gains (|xₐᵀ(θ̂ − θ′)| + √(2vₐ ln N))²/(2σ²), where vₐ is the variance of its fitted mean. G grows by the gains,
   and Δ by the learner's mixability gap.
3. Add w to a running sum that starts at the counts, and pull the arm whose count is furthest below its sum.
"""

import math
from dataclasses import dataclass

import numpy as np

from agents.dkm import soft_maximum
from bai_gym import Evidence, Problem, Rule


@dataclass
class LinGame(Rule):
    """For linear arms: learns the optimal weights by a zero-sum game. Optimistic gains replace forced exploration.

    Example:
        >>> env = bai_gym.BAIEnv([1.0, 0.0, 0.5], linear=[[1, 0], [0, 1], [0.5, 0.5]])
        >>> bai_gym.play(env, agents.LinGame(), seed=0).recommendation
        0
    """

    questions = ("linear",)

    def prepare(self, problem: Problem) -> None:
        self.gains, self.weights, self.sums = (np.zeros(problem.n_arms) for _ in range(3))
        self.gap, self.variance = 0.01, problem.sigma[0] ** 2 if problem.sigma else 1.0

    def choose(self, evidence: Evidence) -> int:
        counts, means, weights = evidence.counts, evidence.fitted_means, self.weights
        rate = math.log(len(counts)) / self.gap
        before = soft_maximum(self.gains, rate, weights)
        moved = evidence.nearest_tie(weights)

        level, expected, first = 2 * math.log(evidence.total), 0.0, self.sums[0] == 0
        for arm in range(len(counts)):
            distance = abs(means[arm] - moved[arm]) + math.sqrt(level * evidence.fitted_variance(arm))
            gain = 0.5 * distance * distance / self.variance
            self.gains[arm] += gain
            expected += weights[arm] * gain
            self.sums[arm] += weights[arm] + (counts[arm] if first else 0.0)
        self.gap += max(0.0, soft_maximum(self.gains, rate, weights) - before - expected)
        return evidence.furthest_below(self.sums, evidence.total + 1)
