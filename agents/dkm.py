"""The game-based rule of Degenne, Koolen and Ménard (2019), with an AdaHedge learner for each possible leader.

1. The leader's learner proposes the weights wₐ ∝ exp(ηGₐ), where Gₐ is arm a's total gain and η = ln K/Δ.
2. The opponent responds with the nearest means λ at which a rival ties with the leader. Only two means move: the
   leader's, and that of the rival with the smallest index at w.
3. Arm a's confidence interval ends where Nₐ · divergence = ln N. Its gain is the larger divergence from either end to
   λₐ, and at least (ln N)/Nₐ. Add the gains to G, and the learner's mixability gap to Δ.
4. Add w to a running sum that starts at the counts, and pull the arm whose count is furthest below its sum.

For Bernoulli and Poisson arms, λₐ is kept 1/(2Nₐ + 2) inside the range of means, since the gain at its edge is
infinite.
"""

import math
from dataclasses import dataclass

import numpy as np

from bai_gym import Evidence, Problem, Rule

MOST_ARMS = 5000  # the memory holds a number for each pair of arms


@dataclass
class DKM(Rule):
    """Learns the optimal weights by playing a zero-sum game. Its optimistic gains replace forced exploration.

    It needs a family with one parameter, and takes up to 5,000 arms.

    Example:
        >>> bai_gym.play(bai_gym.BAIEnv([0.0, 2.0, 1.0]), agents.DKM(), seed=0).recommendation
        1
    """

    def prepare(self, problem: Problem) -> None:
        arms = problem.n_arms
        if not problem.one_parameter:
            raise ValueError(f"DKM needs a one-parameter family and does not suit {problem.family}")
        if arms > MOST_ARMS:
            raise ValueError(f"DKM takes at most {MOST_ARMS:,} arms, got {arms:,}")
        self.low, self.high = problem.mean_range if problem.discrete else (-math.inf, math.inf)
        self.gains, self.gaps = np.zeros((arms, arms)), np.full(arms, 0.01)
        self.weights, self.sums = np.zeros(arms), np.zeros(arms)

    def choose(self, evidence: Evidence) -> int:
        leader, counts, weights = evidence.leader, evidence.counts, self.weights
        gains, rate = self.gains[leader], math.log(len(counts)) / self.gaps[leader]
        before = soft_maximum(gains, rate, weights)

        rival, smallest = evidence.challenger, math.inf
        for arm in range(len(counts)):
            index = math.inf if arm == leader else evidence.index_at(leader, weights[leader], arm, weights[arm])
            rival, smallest = (arm, index) if index < smallest else (rival, smallest)
        _, leader_mean, rival_mean = evidence.meeting_at(leader, weights[leader], rival, weights[rival])

        level, expected, first = math.log(evidence.total), 0.0, self.sums[0] == 0
        for arm in range(len(counts)):
            moved = leader_mean if arm == leader else rival_mean if arm == rival else evidence.means[arm]
            gain = self.optimistic_gain(evidence, arm, moved, level)
            gains[arm] += gain
            expected += weights[arm] * gain
            self.sums[arm] += weights[arm] + (counts[arm] if first else 0.0)
        self.gaps[leader] += max(0.0, soft_maximum(gains, rate, weights) - before - expected)

        chosen = 0
        for arm in range(len(counts)):
            chosen = arm if counts[arm] - self.sums[arm] < counts[chosen] - self.sums[chosen] else chosen
        return chosen

    def optimistic_gain(self, evidence: Evidence, arm: int, moved: float, level: float) -> float:
        """Return one arm's gain in step 3, where ``moved`` is λₐ and ``level`` is ln N."""
        margin, gain = 0.5 / (evidence.counts[arm] + 1), level / evidence.counts[arm]
        moved = min(max(moved, self.low + margin), self.high - margin)
        for direction in -1.0, 1.0:
            gain = max(gain, evidence.divergence(arm, evidence.confidence_bound(arm, level, direction), moved))
        return gain


def soft_maximum(gains: np.ndarray, rate: float, weights: np.ndarray) -> float:
    """Return (1/η) ln Σ exp(ηGₐ) for η = ``rate``, and fill ``weights`` with each term's share of the sum."""
    most, total = -math.inf, 0.0
    for gain in gains:
        most = max(most, gain)
    for arm in range(len(gains)):
        weights[arm] = max(1e-30, math.exp(rate * (gains[arm] - most)))
        total += weights[arm]
    for arm in range(len(gains)):
        weights[arm] /= total
    return most + math.log(total) / rate
