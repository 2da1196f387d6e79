"""What the statistics answer. Little else in a live experiment depends on the question."""

import math
from collections.abc import Hashable
from contextlib import suppress
from itertools import product

import numpy as np
from numpy.typing import NDArray

from bai_gym.evidence import observation
from bai_gym.evidence.problem import Problem
from bai_gym.families.statistics import Statistics
from bai_gym.live.diagnostics.rounding import resolution_of

_MOST_CLAIMS = 5000


def selection_of(problem: Problem, stats: Statistics) -> NDArray[np.bool_]:
    """Which arms are in the answer. One with no sample never is."""
    found = observation.answer_of(problem, stats, stats.ranking["leader"][0])
    return (found if problem._asks_for_a_set else np.arange(problem.n_arms) == found) & (stats.counts > 0)


def _best_first(stats: Statistics, chosen: NDArray[np.bool_]) -> list[int]:
    arms = np.flatnonzero(chosen)
    return arms[np.argsort(-stats.sign * stats.means[arms], kind="stable")].tolist()


def answer_of(problem: Problem, stats: Statistics) -> Hashable | list[Hashable] | None:
    """A verdict's ``best``: a name, or under ``top`` or ``above`` a list of them, the best first."""
    if not stats.counts.any():
        return None
    names = [problem.names[arm] for arm in _best_first(stats, selection_of(problem, stats))]
    return names if problem._asks_for_a_set else names[0]


def wording_of(problem: Problem) -> str:
    """What a list of names stands for; "" if the answer is one name."""
    if problem.above is not None:
        return f"the arms {'below' if problem.minimize else 'above'} {problem.above:g}"
    return "" if problem.top is None else f"the top {problem.top}"


def claims_of(problem: Problem, stats: Statistics) -> list[tuple[int, int]]:
    """The pairs (better, worse) that the answer puts in order. A level counts as one more arm, the last.

    Of thousands of pairs, only those with an arm next to the boundary are listed.
    """
    selected, level = selection_of(problem, stats), problem.n_arms
    inside, outside = _best_first(stats, selected), _best_first(stats, ~selected & (stats.counts > 0))
    if problem.above is not None:
        return [*product(inside, [level]), *product([level], outside)]
    if len(inside) * len(outside) <= _MOST_CLAIMS:
        return list(product(inside, outside))
    return [*product(inside[-1:], outside), *product(inside[:-1], outside[:1])]


def hardest_arms(stats: Statistics) -> list[int]:
    """The arms of the weakest claim; against a level, one arm twice. They mean nothing until each arm has a result."""
    return [int(stats.ranking["leader"][0]), int(stats.ranking["challenger"][0])]


def resolution_on(problem: Problem, stats: Statistics) -> float:
    """The spread that is mere rounding beside the weakest claim."""
    first, second = stats.means[hardest_arms(stats)].tolist()
    gap = first - (second if problem.above is None else problem.above)
    return resolution_of(abs(gap) + stats.epsilon, first) if stats.counts.all() else 0.0


def samples_to_settle(problem: Problem, stats: Statistics) -> int | None:
    """About how many more samples the stopping rule needs, if the sample means are true and they are spent well."""
    ranking, counts = stats.ranking[0], stats.counts
    if ranking["gllr"] > ranking["threshold"]:
        return 0
    if not (ranking["gllr"] > 0 and math.isfinite(ranking["threshold"])):
        return None
    more = counts.sum() * (ranking["threshold"] / ranking["gllr"] - 1)  # carrying on in today's shares
    with suppress(ValueError):  # too many arms to plan for
        plan = problem._question.plan(stats)
        more = np.fmin(
            more, np.maximum(plan.weights * plan.characteristic_time * ranking["threshold"] - counts, 0).sum()
        )
    return max(1, math.ceil(more)) if math.isfinite(more) else None
