"""The fewest samples that any δ-correct method needs."""

from dataclasses import replace
from typing import Any

import numpy as np

from bai_gym.evidence.problem import make_problem, tie_in
from bai_gym.evidence.updates import new_statistics
from bai_gym.families.statistics import Statistics
from bai_gym.simulation.arms import Arms, names_of
from bai_gym.support import checks
from bai_gym.support.arrays import Floats
from bai_gym.theory.allocation import LowerBound, allocation_for

_MOST_VALUES = 5000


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
    if beta is not None and arms.problem._question.name != "best":
        raise ValueError("beta fixes the share of the best arm, so it does not go with top or above")
    return allocation_for(arms.problem._question, arms.problem, true_statistics(arms, bounds), beta)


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
    top: int | None = None,
    above: float | None = None,
) -> LowerBound:
    """The characteristic time and optimal weights of an instance; with ``beta``, when the best arm gets that share.

    The other arguments are those of ``BAIEnv``. With ``epsilon`` > 0 several answers may be right, and the bound
    holds only as δ tends to 0.
    """
    if means is None and arms is None:
        raise TypeError("lower_bound needs means or arms")
    names = names_of(means, arms, None)
    problem = make_problem(
        names, family, sigma=sigma, bounds=bounds, epsilon=epsilon, minimize=minimize, top=top, above=above
    )
    beta = None if beta is None else checks.probability("beta", beta)
    return bound_of(Arms(problem, means, arms, None, sigma, False), beta)
