"""What an agent may know."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bai_gym.families import FAMILIES
from bai_gym.families.bounded import Bounded
from bai_gym.families.family import Family
from bai_gym.families.gaussian import Gaussian
from bai_gym.support import checks
from bai_gym.support.arrays import Floats
from bai_gym.support.names import STOPPING_RULES

Stopping = str | Callable[[int, float], float]


@dataclass(frozen=True)
class Problem:
    """The rules of an identification; nothing here reveals the arms. Take it from ``env.unwrapped.problem``.

    ``sigma`` has one entry an arm for ``gaussian``, and ``bounds`` is set for ``bounded``; otherwise they are None.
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
    max_samples: int = 10_000_000,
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
    return Problem(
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
    )


def tie_in(problem: Problem, means: Floats) -> str | None:
    """Says which arms tie for the best mean, if that leaves no right answer to find."""
    best = means.min() if problem.minimize else means.max()
    tied = np.flatnonzero(np.abs(means - best) <= 4 * np.spacing(abs(best)))
    if len(tied) < 2 or problem.epsilon > 0:
        return None
    first, second = (checks.shown(problem.names[arm]) for arm in tied[:2])
    return f"arms {first} and {second} tie for the best mean, {best:g}; give an epsilon above 0 to accept either"
