"""What an agent may know."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bai_gym.evidence.questions.base import Question
from bai_gym.evidence.questions.best_arm import BestArm
from bai_gym.evidence.questions.level import Level
from bai_gym.evidence.questions.top import Top
from bai_gym.families import FAMILIES
from bai_gym.families.bounded import Bounded
from bai_gym.families.family import Family
from bai_gym.families.gaussian import Gaussian
from bai_gym.support import checks
from bai_gym.support.arrays import Floats
from bai_gym.support.names import STOPPING_RULES

MAX_SAMPLES = 10_000_000
Stopping = str | Callable[[int, float], float]


@dataclass(frozen=True)
class Problem:
    """The rules of an identification; nothing here reveals the arms. Take it from ``env.unwrapped.problem``.

    ``sigma`` has one entry an arm for ``gaussian``, and ``bounds`` is set for ``bounded``; otherwise they are None.
    So are ``top``, ``above`` and ``budget`` unless they were given. Under a budget, ``stopping`` is ``"never"``.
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

    @cached_property
    def _question(self) -> Question:
        if self.above is not None:
            return Level(self.n_arms, self.above, self._family.mean_range)
        return BestArm(self.n_arms) if self.top in (None, 1) else Top(self.n_arms, self.top)

    @property
    def _asks_for_a_set(self) -> bool:
        """Whether an answer is a boolean array over the arms, and not one arm."""
        return self.top is not None or self.above is not None

    @cached_property
    def _family(self) -> Family:
        if self.sigma is not None:
            return Gaussian(np.array(self.sigma))
        return Bounded(*self.bounds) if self.bounds is not None else FAMILIES[self.family]()


def sigma_of(sigma: Any, n_arms: int) -> Floats:
    """One checked standard deviation an arm."""
    values = np.full(n_arms, checks.number("sigma", sigma)) if np.ndim(sigma) == 0 else checks.vector("sigma", sigma)
    if len(values) != n_arms:
        raise ValueError(f"sigma must be one number or one an arm, got {len(values)} for {n_arms} arms")
    if values.min() < 1e-60:
        raise ValueError(f"sigma must be positive (1e-60 or more), got {checks.shown(values.min())}")
    return values


def _bounds_of(bounds: Any, epsilon: float) -> tuple[float, float]:
    ends = checks.vector("bounds", bounds)
    if len(ends) != 2 or not ends[0] < ends[1]:
        raise ValueError(f"bounds must be (low, high) with low < high, got {checks.shown(bounds)}")
    if epsilon >= ends[1] - ends[0]:
        raise ValueError(f"epsilon is {epsilon:g}, the whole range of the rewards or more, so every arm is right")
    return float(ends[0]), float(ends[1])


def _budget_of(budget: Any, stopping: Stopping, max_samples: int) -> int:
    budget = checks.whole("budget", budget)
    if stopping not in ("heuristic", "never"):
        raise ValueError(f"budget and stopping {checks.shown(stopping)} are two stopping rules; give one")
    if max_samples != MAX_SAMPLES and checks.whole("max_samples", max_samples) < budget:
        raise ValueError(f"max_samples, {int(max_samples):,}, would cut every episode short of its budget, {budget:,}")
    return budget


def make_problem(
    names: Sequence[Hashable],
    family: str,
    *,
    sigma: Any = 1.0,
    bounds: Any = (0.0, 1.0),
    delta: float = 0.001,
    epsilon: float = 0.0,
    minimize: bool = False,
    stopping: Stopping = "heuristic",
    max_samples: int = MAX_SAMPLES,
    top: int | None = None,
    above: float | None = None,
    budget: int | None = None,
) -> Problem:
    """Check users' arguments and gather them."""
    family = checks.choice("family", family, FAMILIES)
    epsilon = checks.non_negative("epsilon", epsilon)
    sigmas = sigma_of(sigma, len(names))
    if FAMILIES[family].sampler != "gaussian" and (sigmas != 1).any():
        raise ValueError(f"sigma applies to Gaussian families, not to {family}")
    if family != "bounded" and _bounds_of(bounds, 0) != (0, 1):
        raise ValueError(f'bounds applies to family "bounded", not to {family}')
    ends = _bounds_of(bounds, epsilon if family in ("bounded", "bernoulli") else 0)
    if not callable(stopping):
        checks.choice("stopping", stopping, STOPPING_RULES)
    if stopping == "kaufmann-koolen" and not FAMILIES[family].one_parameter:
        raise ValueError(f'stopping "kaufmann-koolen" does not cover the {family} family; use "proven"')
    if top is not None and above is not None:
        raise ValueError("top and above are two questions; ask one at a time")
    if top is not None and not 1 <= checks.whole("top", top, -(2**53)) < len(names):
        raise ValueError(f"top must be from 1 to {len(names) - 1}, one fewer than the arms, got {checks.shown(top)}")
    if budget is not None:
        budget, stopping, max_samples = _budget_of(budget, stopping, max_samples), "never", budget
    problem = Problem(
        n_arms=len(names),
        family=family,
        delta=checks.probability("delta", delta),
        epsilon=epsilon,
        minimize=checks.flag("minimize", minimize),
        sigma=tuple(sigmas.tolist()) if family == "gaussian" else None,
        bounds=ends if family == "bounded" else None,
        stopping=stopping,
        max_samples=checks.whole("max_samples", max_samples),
        names=tuple(names),
        top=None if top is None else int(top),
        above=None if above is None else checks.number("above", above),
        budget=budget,
    )
    if problem._question.name != "best" and stopping in ("kaufmann-koolen", "product-mixture"):
        raise ValueError(f'stopping "{stopping}" is for the best arm alone; with top or above, use "proven"')
    return problem


def tie_in(problem: Problem, means: Floats) -> str | None:
    """Says which true means tie, if that leaves no right answer to find."""
    sign = -1.0 if problem.minimize else 1.0
    tie = problem._question.tie_in(sign * means, lambda arm: checks.shown(problem.names[arm]), sign)
    return f"{tie}; give an epsilon above 0 to accept either" if tie and not problem.epsilon else None
