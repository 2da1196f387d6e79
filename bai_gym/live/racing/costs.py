"""What a call of each arm costs: the user's costs, checked, and the problem that holds them."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

from bai_gym.evidence.problem import Problem, make_problem
from bai_gym.evidence.questions.base import Question
from bai_gym.evidence.questions.baseline import position_of
from bai_gym.evidence.questions.cheapest import Cheapest
from bai_gym.support import checks


@dataclass(frozen=True, eq=False)
class CostedProblem(Problem):
    """A problem for the paired tests, with a cost for each arm. No agent and no environment ever gets one."""

    costs: tuple[float, ...] = ()

    @cached_property
    def _question(self) -> Question:
        if self.baseline is not None or not isinstance(self.within, float):
            return super()._question
        return Cheapest(self.names, self._family, self.minimize, self.epsilon, self.costs, self.within)


def _checked_costs(costs: Any, names: Sequence[Hashable]) -> tuple[float, ...]:
    """The costs in the order of the arms. A key is read as the name of a baseline is."""
    if not hasattr(costs, "items"):
        raise TypeError(f"costs must be a dict with a cost for each arm's name, got {checks.short_repr(costs)}")
    found: dict[int, float] = {}
    for name, cost in costs.items():
        if (arm := position_of(name, names, "in the costs,")) in found:
            raise ValueError(f"the cost of {checks.short_repr(names[arm])} is given twice")
        found[arm] = checks.non_negative(f"the cost of {checks.short_repr(name)}", cost)
    if missing := [name for arm, name in enumerate(names) if arm not in found]:
        others = f" and {len(missing) - 1:,} more" if len(missing) > 1 else ""
        raise ValueError(f"the costs lack {checks.short_repr(missing[0])}{others}; every arm needs one, which may be 0")
    return tuple(found[arm] for arm in range(len(names)))


def paired_problem(names: Sequence[Hashable], costs: Any = None, **model: Any) -> Problem:
    """``make_problem`` with ``costs``. Given those, ``within`` without a baseline asks for the cheapest arm."""
    within = model.pop("within", None) if model.get("baseline") is None else None
    if costs is None and within is not None:
        raise ValueError(
            "within needs baseline, which was not given; or, on paired scores, costs, to find the cheapest arm that "
            "is so close to the best"
        )
    problem = make_problem(names, **model)
    if costs is None:
        return problem
    problem._question.require_paired()
    if isinstance(within, str):
        raise ValueError(
            f"with costs and no baseline, within must be a number in the units of the scores, got "
            f"{checks.short_repr(within)}; a percentage needs a baseline. On scores from 0 to 1, one point is 0.01"
        )
    parts = {part.name: getattr(problem, part.name) for part in fields(problem)}
    if within is not None:
        parts["within"] = checks.non_negative("within", within)
    problem = CostedProblem(**parts, costs=_checked_costs(costs, names))
    problem._question.check()
    return problem
