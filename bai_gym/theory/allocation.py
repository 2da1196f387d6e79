"""For each question, the cheapest way to settle it if the statistics were the truth."""

import math
from dataclasses import dataclass
from functools import singledispatch
from itertools import combinations
from typing import Any

import numpy as np

from bai_gym.evidence.problem import Problem
from bai_gym.evidence.questions.base import Question
from bai_gym.evidence.questions.level import Level, cost_of
from bai_gym.evidence.questions.top import Top
from bai_gym.families.statistics import Statistics
from bai_gym.kernels.jit import bind, call
from bai_gym.support import checks
from bai_gym.support.arrays import Floats
from bai_gym.theory.pair_program import cheapest_counts
from bai_gym.theory.weights import NEWTON_STEPS, WORK_ROWS, solve_by_brackets, solve_by_newton

_MOST_ARMS, _MOST_ANSWERS = 1000, 200  # for the top k


@dataclass(frozen=True, eq=False)
class LowerBound:
    """T*, the samples needed for each unit of evidence, and the shares of the arms that achieve it."""

    characteristic_time: float
    weights: Floats

    def samples(self, delta: float) -> float:
        """T* · kl(δ, 1 − δ): no δ-correct method needs fewer samples on average."""
        delta = checks.probability("delta", delta)
        return self.characteristic_time * max(0.0, 1 - 2 * delta) * abs(math.log1p(-delta) - math.log(delta))


def _from_counts(counts: Floats | None, n_arms: int) -> LowerBound:
    total = math.inf if counts is None else float(counts.sum())
    return LowerBound(
        total, counts / total if counts is not None and 0 < total < math.inf else np.full(n_arms, 1 / n_arms)
    )


def _alike(problem: Problem) -> bool:
    """Whether the arms differ only in their means, so that the best are also the easiest answer to defend."""
    return problem._family.one_parameter and len(set(problem.sigma or [1])) == 1


def best_allocation(stats: Statistics, leaders: Any, beta: float | None = None) -> LowerBound:
    """The cheapest way to show that one of ``leaders`` is within ε of the best."""
    work = np.zeros((WORK_ROWS, len(stats.means)))
    newton = bind(solve_by_newton, [stats], 0, stats.means, work, 0)
    bounds = []
    for leader in leaders:
        ratios = np.ones(len(stats.means))
        solved, index = newton(int(leader), ratios, work, 3 * NEWTON_STEPS if beta is None else 0)
        if not solved:  # seldom, so this is compiled only now
            call(solve_by_brackets, stats, int(leader), ratios, 0.0 if beta is None else 1 / beta - 1)
            index = newton(int(leader), ratios, work, 0)[1]
        bounds.append(LowerBound(float(ratios.sum()) / index if index > 0 else math.inf, ratios / ratios.sum()))
    return min(bounds, key=lambda bound: bound.characteristic_time)


@singledispatch
def allocation_for(question: Question, problem: Problem, stats: Statistics, beta: float | None = None) -> LowerBound:
    """The least samples over all answers that are within ε."""
    scores = stats.sign * stats.means
    answers = 1 if _alike(problem) else max(1, np.count_nonzero(scores > scores.max() - stats.epsilon))
    return best_allocation(stats, np.argsort(-scores, kind="stable")[:answers], beta)


@allocation_for.register
def _for_top(question: Top, problem: Problem, stats: Statistics, beta: None = None) -> LowerBound:
    size, scores = question.model.size, stats.sign * stats.means
    order, slack = np.argsort(-scores, kind="stable"), 0.0 if _alike(problem) else stats.epsilon
    sure = [arm for arm in order[:size] if scores[arm] >= scores[order[size]] + slack]
    doubtful = [arm for arm in order[len(sure) :] if scores[arm] > scores[order[size - 1]] - slack]
    if len(order) > _MOST_ARMS or math.comb(len(doubtful), size - len(sure)) > _MOST_ANSWERS:
        raise ValueError(f"the bound for top takes at most {_MOST_ARMS:,} arms, and {_MOST_ANSWERS} answers within ε")
    bounds = []
    for rest in combinations(doubtful, size - len(sure)):
        better, worse = np.meshgrid([*sure, *rest], np.setdiff1d(order, [*sure, *rest]))
        bounds.append(_from_counts(cheapest_counts(stats, better.flatten(), worse.flatten()), len(order)))
    return min(bounds, key=lambda bound: bound.characteristic_time)


def _level_counts(stats: Statistics, counts: Floats) -> None:
    for arm in range(len(counts)):
        counts[arm] = 1 / max(cost_of(stats, arm, 1.0), cost_of(stats, arm, -1.0))


@allocation_for.register
def _for_level(question: Level, problem: Problem, stats: Statistics, beta: None = None) -> LowerBound:
    call(_level_counts, stats, counts := np.zeros(problem.n_arms))
    return _from_counts(counts, problem.n_arms)
