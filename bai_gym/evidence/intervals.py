"""Anytime-valid intervals for the means, from the martingales of the product mixture."""

import math

import numpy as np

from bai_gym.evidence.problem import Problem
from bai_gym.families import base
from bai_gym.families.statistics import Statistics
from bai_gym.kernels.jit import call
from bai_gym.support.arrays import Floats

_FAR = 1e40


def _shrink(stats: Statistics, level: float, room: Floats) -> None:
    """Find by bisection how far each mean can move, down and up, before its log mixture passes ``level``.

    ``room[arm, side]`` holds the largest possible move on entry, and the result on return.
    """
    for arm in range(len(stats.counts)):
        for side in range(2 if stats.counts[arm] > 0 else 0):
            least, most = 1e-100, room[arm, side]
            for _ in range(50 if most > least else 0):
                middle = math.sqrt(least * most)
                passed = base.log_mixture(stats, arm, middle if side else -middle) > level
                least, most = (least, middle) if passed else (middle, most)
            room[arm, side] = most


def intervals_on(problem: Problem, stats: Statistics) -> Floats:
    """A row (low, high) for each arm. With probability 1 − δ, all hold their true means at all times."""
    low, high = problem._family.mean_range
    room = np.minimum(np.column_stack([stats.means - low, high - stats.means]), _FAR)
    call(_shrink, stats, problem._family.interval_level(math.log(problem.n_arms) - math.log(problem.delta)), room)
    room[room == _FAR] = math.inf
    return np.clip(stats.means[:, None] + room * [-1, 1], low, high)
