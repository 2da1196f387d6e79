"""Frank-Wolfe sampling (Wang, Tzeng and Proutiere 2021).

The rule keeps weights w, which start uniform. Let fₐ be rival a's index when the counts are w.

1. If ⌊N/K⌋ is a perfect square, or the lead is tied, the direction z is uniform.
2. Else take the rivals with fₐ < min f + N^−0.9/K. z maximises, over the simplex, the least of their
   z_b ∂fₐ/∂w_b + zₐ ∂fₐ/∂wₐ − fₐ, where b is the leader.
3. Move w towards z by 1/N, and pull the arm with the largest wₐ/Nₐ.
"""

import math
from dataclasses import dataclass

import numpy as np

from bai_gym import Evidence, Problem, Rule

TINY = 1e-100  # replaces a slope of 0, which could not be divided by


@dataclass
class FWS(Rule):
    """Frank-Wolfe sampling: takes one step towards the optimal weights at each pull, and tracks them.

    Example:
        >>> bai_gym.play(bai_gym.BAIEnv([0.0, 2.0, 1.0]), agents.FWS(), seed=0).recommendation
        1
    """

    def prepare(self, problem: Problem) -> None:
        arms = problem.n_arms
        self.weights, self.direction = np.full(arms, 1 / arms), np.zeros(arms)
        self.near = np.zeros(arms, np.int64)
        self.values, self.leader_slopes, self.own_slopes = np.zeros((3, arms))

    def choose(self, evidence: Evidence) -> int:
        counts, total, weights = evidence.counts, evidence.total, self.weights
        root = math.sqrt(total // len(counts))
        uniform = root == np.floor(root) or evidence.gllr == 0
        start = 1 / len(counts) if uniform else 0.0
        for arm in range(len(counts)):
            self.direction[arm] = start
        if not uniform:
            self.solve_game(evidence.leader, self.find_near_rivals(evidence))
        chosen, most = 0, -math.inf
        for arm in range(len(counts)):
            weights[arm] += (self.direction[arm] - weights[arm]) / total
            chosen, most = (arm, weights[arm] / counts[arm]) if weights[arm] / counts[arm] > most else (chosen, most)
        return chosen

    def find_near_rivals(self, evidence: Evidence) -> int:
        """Store the rivals of step 2 with their indexes and slopes, and return how many there are."""
        leader, weights, values = evidence.leader, self.weights, self.values
        least, size = math.inf, 0
        for arm in range(len(weights)):
            values[arm] = math.inf if arm == leader else evidence.index_at(leader, weights[leader], arm, weights[arm])
            least = min(least, values[arm])
        limit = least + evidence.total**-0.9 / len(weights)
        for arm in range(len(weights)):
            if values[arm] < limit or values[arm] == least:
                share = evidence.meeting_at(leader, weights[leader], arm, weights[arm])[0]
                self.near[size], values[size] = arm, values[arm]
                self.leader_slopes[size] = max(TINY, share * values[size] / weights[leader])
                self.own_slopes[size] = max(TINY, (1 - share) * values[size] / weights[arm])
                size += 1
        return size

    def solve_game(self, leader: int, size: int) -> None:
        """Find the direction z of step 2.

        Consider the least total weight that lifts every near rival's payoff to a given value. It is convex in that
        value, so Newton's method finds the value at which the total weight is 1.
        """
        values, leader_slopes, own_slopes = self.values, self.leader_slopes, self.own_slopes
        value = max(leader_slopes[0], own_slopes[0]) - values[0]  # an upper bound on the first rival's payoff
        for _ in range(50):
            pivot = self.last_for_the_leader(value, size)
            z_leader, z_slope = 0.0, 0.0
            if pivot >= 0:
                z_leader, z_slope = (value + values[pivot]) / leader_slopes[pivot], 1 / leader_slopes[pivot]
            self.direction[leader], weight, slope = z_leader, z_leader, z_slope
            for place in range(size):
                deficit = 0.0 if place == pivot else max(0.0, value + values[place] - z_leader * leader_slopes[place])
                self.direction[self.near[place]] = deficit / own_slopes[place]
                weight += deficit / own_slopes[place]
                slope += (1 - z_slope * leader_slopes[place]) / own_slopes[place] if deficit > 0 else 0.0
            if not (weight > 1 + 1e-9 and slope > 0):
                return
            value -= (weight - 1) / slope

    def last_for_the_leader(self, value: float, size: int) -> int:
        """Find the rival that determines the leader's weight, or −1 if the leader should get none.

        Each rival would reach ``value`` without weight of its own if the leader's weight were large enough. The
        cheapest weight for the leader is a weighted median of these amounts.
        """
        values, leader_slopes = self.values, self.leader_slopes
        low, high, pivot = 0.0, math.inf, -1
        for place in range(size):
            required = (value + values[place]) / leader_slopes[place]
            if low < required < high:
                saved = 0.0  # the rivals' weight that the last unit of the leader's weight saves
                for other in range(size):
                    if (value + values[other]) / leader_slopes[other] >= required:
                        saved += leader_slopes[other] / self.own_slopes[other]
                low, high, pivot = (required, high, place) if saved > 1 else (low, required, pivot)
        return pivot
