"""``Problem``: all that an agent may know about its task."""

import copy
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any

import numpy as np

from bai_gym.evidence.questions.base import Question
from bai_gym.evidence.questions.baseline import Baseline
from bai_gym.evidence.questions.best_arm import BestArm
from bai_gym.evidence.questions.level import Level
from bai_gym.evidence.questions.top import Top
from bai_gym.families import FAMILIES
from bai_gym.families.bounded import Bounded
from bai_gym.families.family import Family
from bai_gym.families.gaussian import Gaussian
from bai_gym.families.own import ExponentialFamily, OwnFamily, name_of
from bai_gym.support import checks
from bai_gym.support.arrays import Floats, PerArm
from bai_gym.support.names import QUESTION_KEYWORDS, STOPPING_RULES

QUESTIONS: tuple[type[Question], ...] = BestArm, Top, Level, Baseline
MAX_SAMPLES = 10_000_000
Stopping = str | Callable[[int, float], float]


@dataclass(frozen=True)
class Problem:
    """The rules of an identification, which is all that an agent may know; nothing here reveals the arms.

    Take it from ``env.unwrapped.problem`` or ``Experiment.problem``. An agent gets it in ``reset``, and a rule in
    ``prepare``. To see whether it suits you, ask for a capability, such as ``one_parameter`` or ``mean_range``, and not
    for a family's name.

    Attributes:
        n_arms: The number of arms.
        family: The name of the reward model. For a family of your own, it is the name of its class.
        delta: The error probability that is allowed.
        epsilon: An answer that is wrong by no more than this counts as right.
        minimize: Whether smaller means are better.
        sigma: For ``gaussian``, a tuple with each arm's standard deviation; otherwise None. ``sigma ** 2`` and
            ``2.0 * sigma`` are arrays.
        bounds: For ``bounded``, the least and the greatest possible reward; otherwise None.
        stopping: The name of the stopping rule, or your own function. Under a budget it is ``"never"``.
        max_samples: The pulls after which an episode is truncated.
        names: The arms' names, in the order of their positions.
        top: How many of the best arms are asked for, or None.
        above: The level that arms are compared with, or None.
        budget: The pulls after which an episode ends, or None.
        linear: For linear arms, an array with a row of features for each arm; otherwise None.
        baseline: The position of the arm that the others are compared with, or None.
        margin: The lead over the baseline that an arm needs: a number, a percentage such as ``"5%"``, or None.
        within: In the same form, how much worse than the baseline an arm may be.
        own_family: A copy of the ``ExponentialFamily`` that was given as the family, or None.

    Example:
        >>> problem = bai_gym.BAIEnv([0.6, 0.5, 0.4], family="bernoulli", top=2).problem
        >>> problem.n_arms, problem.top, problem.one_parameter, problem.mean_range
        (3, 2, True, (0.0, 1.0))
    """

    n_arms: int
    family: str
    delta: float
    epsilon: float
    minimize: bool
    sigma: tuple[float, ...] | None
    bounds: tuple[float, float] | None
    stopping: Stopping
    max_samples: int
    names: tuple[Hashable, ...]
    top: int | None = None
    above: float | None = None
    budget: int | None = None
    linear: Floats | None = field(default=None, hash=False)
    baseline: int | None = None
    margin: float | str | None = None
    within: float | str | None = None
    own_family: ExponentialFamily | None = field(default=None, hash=False)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Problem):
            return NotImplemented
        pairs = [(getattr(self, entry.name), getattr(other, entry.name)) for entry in fields(self)]
        return all(np.array_equal(*pair) if np.ndarray in map(type, pair) else pair[0] == pair[1] for pair in pairs)

    @property
    def question(self) -> str:
        """What is asked, by the name that rules list in their ``questions``, such as ``"best"`` or ``"top"``."""
        return self._question.name

    @property
    def one_parameter(self) -> bool:
        """Whether an arm's mean fixes its distribution, as divergences and confidence bounds need."""
        return self._family.one_parameter

    @property
    def has_posterior(self) -> bool:
        """Whether an arm's mean can be drawn from its posterior: in the built-in families that have one parameter."""
        return self._family.one_parameter and self._family.has_posterior

    @property
    def discrete(self) -> bool:
        """Whether all rewards are whole numbers, so that a sample mean can lie on the edge of ``mean_range``."""
        return self._family.discrete

    @property
    def mean_range(self) -> tuple[float, float]:
        """The least and the greatest mean that an arm can have. Either may be infinite."""
        low, high = self._family.mean_range
        return float(low), float(high)

    @cached_property
    def _question(self) -> Question:
        asked = {key: getattr(self, key) for key in QUESTION_KEYWORDS if getattr(self, key) is not None}
        if self.linear is not None:
            return _linear(asked)(self.names, self._family, self.minimize, self.epsilon, self.linear)
        return _kind_of(asked).create(self.names, self._family, self.minimize, self.epsilon, **asked)

    @property
    def _asks_for_a_set(self) -> bool:
        return self._question.asks_for_a_set

    @cached_property
    def _family(self) -> Family:
        if self.own_family is not None:
            return OwnFamily(self.own_family)
        if self.sigma is not None:
            return Gaussian(np.array(self.sigma))
        return Bounded(*self.bounds) if self.bounds is not None else FAMILIES[self.family]()


def _kind_of(asked: Mapping[str, Any]) -> type[Question]:
    """The class of the question that these keywords ask."""
    if unknown := [key for key in asked if not any(key in kind.own_keywords() for kind in QUESTIONS)]:
        raise TypeError(f"no question has the keyword {unknown[0]}")
    kinds = [kind for kind in QUESTIONS if set(kind.own_keywords()) & set(asked)]
    given = [next(key for key in kind.own_keywords() if key in asked) for kind in kinds]
    if len(kinds) > 1:
        raise ValueError(f"{given[0]} and {given[1]} are two questions; ask one at a time")
    if kinds and given[0] != (first := kinds[0].own_keywords()[0]):
        raise ValueError(f"{given[0]} needs {first}, which was not given")
    return kinds[0] if kinds else BestArm


def _linear(asked: Mapping[str, Any]) -> Any:
    """The class of the question for linear arms. It is imported only when it is used."""
    from bai_gym.evidence.questions.linear import Linear

    if asked:
        raise ValueError(f"linear arms are for the best arm alone, so they do not go with {next(iter(asked))}")
    return Linear


def question_named(name: str) -> type[Question]:
    """The question that rules list under this name. ``"budget"`` asks for the best arm."""
    return _linear({}) if name == "linear" else next((kind for kind in QUESTIONS if kind.name == name), BestArm)


def question_in(settings: Mapping[str, Any]) -> Question:
    """The question of a problem that was saved field by field, with its defaults left out."""
    saved = {entry.name: settings[entry.name] for entry in fields(Problem) if entry.name in settings}
    if saved.pop("own_family", None):  # its code is not saved, and a question reads the same in any family
        saved["family"] = "poisson"
    return Problem(**saved)._question


def sigma_of(sigma: Any, n_arms: int) -> Floats:
    """A user's ``sigma``, checked, as a standard deviation for each arm."""
    values = np.full(n_arms, checks.number("sigma", sigma)) if np.ndim(sigma) == 0 else checks.vector("sigma", sigma)
    if len(values) != n_arms:
        raise ValueError(f"sigma must be one number or one an arm, got {len(values)} for {n_arms} arms")
    if values.min() < 1e-60:
        raise ValueError(f"sigma must be positive (1e-60 or more), got {checks.short_repr(values.min())}")
    return values


def _bounds_of(bounds: Any, epsilon: float) -> tuple[float, float]:
    ends = checks.vector("bounds", bounds)
    if len(ends) != 2 or not ends[0] < ends[1]:
        raise ValueError(f"bounds must be (low, high) with low < high, got {checks.short_repr(bounds)}")
    if epsilon >= ends[1] - ends[0]:
        raise ValueError(f"epsilon is {epsilon:g}, the whole range of the rewards or more, so every arm is right")
    return float(ends[0]), float(ends[1])


def _budget_of(budget: Any, stopping: Stopping, max_samples: int) -> int:
    budget = checks.whole("budget", budget)
    if stopping not in ("heuristic", "never"):
        raise ValueError(f"budget and stopping {checks.short_repr(stopping)} are two stopping rules; give one")
    if max_samples != MAX_SAMPLES and checks.whole("max_samples", max_samples) < budget:
        raise ValueError(f"max_samples, {int(max_samples):,}, would cut every episode short of its budget, {budget:,}")
    return budget


def _own_family(family: Any, simulated: bool) -> ExponentialFamily | None:
    """A copy of a user's family, so that a later change to its fields has no effect; None for a built-in one."""
    if isinstance(family, type) and issubclass(family, ExponentialFamily):
        raise TypeError(f"family must be an instance, as in family={family.__name__}(), and not the class")
    if not isinstance(family, ExponentialFamily):
        return None
    if not simulated:
        raise ValueError(
            f"{name_of(family)} is an ExponentialFamily, which is for simulation alone, as in BAIEnv and lower_bound; "
            f"for real results, family must be one of {', '.join(FAMILIES)}"
        )
    return copy.deepcopy(family)


def make_problem(
    names: Sequence[Hashable],
    family: str | ExponentialFamily,
    *,
    simulated: bool = False,
    sigma: Any = 1.0,
    bounds: Any = (0.0, 1.0),
    delta: float = 0.001,
    epsilon: float = 0.0,
    minimize: bool = False,
    stopping: Stopping = "heuristic",
    max_samples: int = MAX_SAMPLES,
    budget: int | None = None,
    linear: Any = None,
    **asked: Any,
) -> Problem:
    """Check users' arguments and gather them. ``asked`` are the keywords of a question; None counts as not given.

    Only a problem whose arms are ``simulated`` may have a user's own family.
    """
    own = _own_family(family, simulated)
    family = checks.choice("family", family, FAMILIES) if own is None else name_of(own)
    kind = FAMILIES[family] if own is None else OwnFamily
    epsilon = checks.non_negative("epsilon", epsilon)
    sigmas = sigma_of(sigma, len(names))
    if kind.sampler != "gaussian" and (sigmas != 1).any():
        raise ValueError(f"sigma applies to Gaussian families, not to {family}")
    if family != "bounded" and _bounds_of(bounds, 0) != (0, 1):
        raise ValueError(f'bounds applies to family "bounded", not to {family}')
    ends = _bounds_of(bounds, epsilon if family in ("bounded", "bernoulli") else 0)
    if not callable(stopping):
        checks.choice("stopping", stopping, STOPPING_RULES)
    needs_a_built_in = stopping == "product-mixture" and own is not None
    if needs_a_built_in or (stopping == "kaufmann-koolen" and not kind.one_parameter):
        raise ValueError(f'stopping "{stopping}" does not cover the {family} family; use "proven"')
    asked = {key: value for key, value in asked.items() if value is not None}
    if budget is not None:
        budget, stopping, max_samples = _budget_of(budget, stopping, max_samples), "never", budget
    problem = Problem(
        n_arms=len(names),
        family=family,
        delta=checks.probability("delta", delta),
        epsilon=epsilon,
        minimize=checks.flag("minimize", minimize),
        sigma=PerArm(sigmas.tolist()) if family == "gaussian" else None,
        bounds=ends if family == "bounded" else None,
        stopping=stopping,
        max_samples=checks.whole("max_samples", max_samples),
        names=tuple(names),
        budget=budget,
        own_family=own,
        linear=None if linear is None else _linear(asked).checked_features(linear, names),
        **_kind_of(asked).checked(names, **asked),
    )
    if own is not None:
        _bounds_of(np.clip(problem.mean_range, -checks.LARGEST, checks.LARGEST), epsilon)
    question = problem._question
    question.check()
    if stopping in BestArm.further_proofs and stopping not in question.further_proofs:
        raise ValueError(f'stopping "{stopping}" is for the best arm alone; with {question.task}, use "proven"')
    return problem


def tie_in(problem: Problem, means: Floats) -> str | None:
    """A message that names the true means that tie, if the tie leaves no right answer to find; otherwise None."""
    tie = problem._question.tie_in(means)
    return f"{tie}; give an epsilon above 0 to accept either" if tie and not problem.epsilon else None
