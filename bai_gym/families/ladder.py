"""Likelihood ratios of a mean moved by each step of a ladder: what the tied mixture needs from a family.

A ratio tests a mean x against a step up or down from it. It is a supermartingale if the true mean is at x or on the
other side. An arm's ``lead`` is how far its sample mean lies from x in the step's direction.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from bai_gym.families.statistics import Statistics
from bai_gym.kernels.jit import by_family, inline
from bai_gym.kernels.vectors import WIDTH, repeated, run_from

RUNGS = 60
"""The last step is below 1e-13, which no count that a float can hold would resolve."""
_TOP, _SPACING = 32.0, math.log(1.8)
STEPS = _TOP * np.exp(-_SPACING * np.arange(RUNGS))
GAINS = np.expm1(STEPS)


class Window(NamedTuple):
    """One arm, and the WIDTH neighbouring steps that suit its count. ``steps``, ``gains`` and ``fits`` are vectors."""

    arm: int
    size: float  # its count
    variance: float
    direction: float  # +1 for steps up
    first: int  # the rung of the largest step
    steps: Any
    gains: Any  # exp(step) − 1
    fits: Any


@by_family
def step_worth(stats: Statistics, arm: int, shift: float, information: float) -> float:
    """Roughly the step from the sample mean plus ``shift`` whose divergence is half of ``information``."""
    return math.sqrt(information)


@by_family
def fits_of(stats: Statistics, arm: int, direction: float, first: int) -> Any:
    """Any part of ``log_ratios`` that is costly and does not depend on the lead, for the rungs from ``first`` on."""
    return repeated(0.0)


@by_family
def log_ratios(stats: Statistics, window: Window, lead: float) -> tuple[Any, Any]:
    """Each step's log likelihood ratio or a lower bound, which rises with the lead; and, where convex, its slope."""
    raise NotImplementedError


@by_family
def along_tangent(stats: Statistics, mean: float, move: float) -> float:
    """Where a tangent at ``mean`` foresees a move, the true move of the tangent on the scale that is convex."""
    return move


@by_family
def variance_beside(stats: Statistics, arm: int, other: int, gap: float) -> float:
    """The variance that an arm is given when it is compared with another."""
    return stats.variances[arm]


@inline
def window_of(
    stats: Statistics, arm: int, count: float, variance: float, direction: float, lead: float, most: float
) -> Window:
    """The steps from the one that is worth an index of ``most``, downwards."""
    largest = step_worth(stats, arm, -direction * lead, 2 * most / count)
    rung = math.log(_TOP / largest) / _SPACING
    first = int(min(rung, RUNGS - WIDTH)) if rung > 0 else 0
    fits = fits_of(stats, arm, direction, first)
    return Window(arm, count, variance, direction, first, run_from(STEPS, first), run_from(GAINS, first), fits)
