"""What the statistics answer. The rest of a live experiment does not know that the answer is the leader."""

import math
from collections.abc import Hashable

import numpy as np

from bai_gym.evidence.problem import Problem
from bai_gym.families.statistics import Statistics
from bai_gym.live.diagnostics.rounding import resolution_of
from bai_gym.theory.allocation import best_allocation


def answer_of(problem: Problem, stats: Statistics) -> Hashable | None:
    """A verdict's ``best``."""
    return problem.names[stats.ranking["leader"][0]] if stats.counts.any() else None


def claims_of(stats: Statistics) -> list[tuple[int, int]]:
    """The pairs (better, worse) that the answer puts in order."""
    leader = int(stats.ranking["leader"][0])
    return [(leader, rival) for rival in range(len(stats.counts)) if rival != leader]


def hardest_arms(stats: Statistics) -> list[int]:
    """The arms whose comparison has the least evidence. They mean nothing until each arm has a result."""
    return [int(stats.ranking["leader"][0]), int(stats.ranking["challenger"][0])]


def resolution_on(stats: Statistics) -> float:
    """The spread that is mere rounding beside the hardest comparison."""
    first, second = stats.means[hardest_arms(stats)].tolist()
    return resolution_of(abs(first - second) + stats.epsilon, first) if stats.counts.all() else 0.0


def samples_to_settle(stats: Statistics) -> int | None:
    """About how many more samples the stopping rule needs, if the sample means are true and they are spent well."""
    ranking, counts = stats.ranking[0], stats.counts
    if ranking["gllr"] > ranking["threshold"]:
        return 0
    if not (ranking["gllr"] > 0 and math.isfinite(ranking["threshold"])):
        return None
    plan = best_allocation(stats, [ranking["leader"]])
    catch_up = np.maximum(plan.weights * plan.characteristic_time * ranking["threshold"] - counts, 0).sum()
    carry_on = counts.sum() * (ranking["threshold"] / ranking["gllr"] - 1)
    return max(1, math.ceil(min(catch_up, carry_on)))
