"""The fewest samples that any δ-correct method needs."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bai_gym.evidence.problem import make_problem, tie_in
from bai_gym.evidence.updates import new_statistics
from bai_gym.families.statistics import Statistics
from bai_gym.kernels.jit import specialise
from bai_gym.simulation.arms import Arms, names_of
from bai_gym.support import checks
from bai_gym.support.arrays import Floats
from bai_gym.theory.weights import WORK_ROWS, solve

_MOST_VALUES = 5000


@dataclass(frozen=True, eq=False)
class LowerBound:
    """T*, the samples needed for each unit of evidence, and the shares of the arms that achieve it."""

    characteristic_time: float
    weights: Floats

    def samples(self, delta: float) -> float:
        """T* · kl(δ, 1 − δ): no δ-correct method needs fewer samples on average."""
        delta = checks.probability("delta", delta)
        return self.characteristic_time * max(0.0, 1 - 2 * delta) * abs(math.log1p(-delta) - math.log(delta))


def best_allocation(stats: Statistics, leaders: Any, beta: float | None = None) -> LowerBound:
    """The cheapest way to show that one of ``leaders`` is within ε of the best, if the statistics were the truth."""
    work = np.zeros((WORK_ROWS, len(stats.means)))
    kernel = specialise(solve, stats, 0, stats.means, work, 0.0)
    bounds = []
    for leader in leaders:
        ratios = np.ones(len(stats.means))
        index = kernel(stats, int(leader), ratios, work, 0.0 if beta is None else 1 / beta - 1)
        bounds.append(LowerBound(float(ratios.sum()) / index if index > 0 else math.inf, ratios / ratios.sum()))
    return min(bounds, key=lambda bound: bound.characteristic_time)


def _thinned(values: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """At most a few thousand values: neighbours merge at their mean, and the two extremes stay."""
    if len(values) <= _MOST_VALUES:
        return values, weights
    starts = np.unique([0, *np.linspace(1, len(values) - 1, _MOST_VALUES - 1).astype(int)])
    merged = np.add.reduceat(weights, starts)
    return np.clip(np.add.reduceat(weights * values, starts) / merged, values[0], values[-1]), merged


def true_statistics(arms: Arms, bounds: tuple[float, float] | None = None) -> Statistics:
    """Statistics that hold the true arms in place of samples."""
    problem = arms.problem if bounds is None else replace(arms.problem, bounds=bounds)
    means, family = arms.means, problem._family
    if means is None or (arms.samplers and not family.one_parameter):
        raise ValueError("arms must have known distributions for a lower bound: callables and priors have none")
    if tie := tie_in(problem, means):
        raise ValueError(f"no number of samples is enough: {tie}")
    stats = new_statistics(problem)
    stats.means[:] = means
    if family.one_parameter:
        return stats
    return family.set_truth(stats, [_thinned(*arms.distribution(arm)) for arm in range(problem.n_arms)])


def bound_of(arms: Arms, beta: float | None = None, bounds: tuple[float, float] | None = None) -> LowerBound:
    """The lower bound for an environment's arms, under its family."""
    stats = true_statistics(arms, bounds)
    scores = stats.sign * stats.means
    order = np.argsort(-scores, kind="stable")
    answers = order[: max(1, np.count_nonzero(scores > scores.max() - stats.epsilon))]
    if arms.problem._family.one_parameter and len(set(arms.problem.sigma or [1])) == 1:
        answers = answers[:1]  # arms differ only in their means, so the best is the easiest answer to defend
    return best_allocation(stats, answers, beta)


def lower_bound(
    means: Any = None,
    family: str = "gaussian",
    beta: float | None = None,
    *,
    arms: Any = None,
    sigma: Any = 1.0,
    bounds: Any = (0.0, 1.0),
    epsilon: float = 0.0,
    minimize: bool = False,
) -> LowerBound:
    """The characteristic time and optimal weights of an instance; with ``beta``, when the best arm gets that share.

    The other arguments are those of ``BAIEnv``. With ``epsilon`` > 0 several answers may be right, and the bound
    holds only as δ tends to 0.
    """
    if means is None and arms is None:
        raise TypeError("lower_bound needs means or arms")
    names = names_of(means, arms, None)
    problem = make_problem(names, family, sigma=sigma, bounds=bounds, epsilon=epsilon, minimize=minimize)
    beta = None if beta is None else checks.probability("beta", beta)
    return bound_of(Arms(problem, means, arms, None, sigma, False), beta)
