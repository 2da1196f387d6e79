"""The likelihood ratios that the rule ``proven`` needs from a family.

Each ratio compares a tested mean x with a mean one step above or below it. It is a supermartingale if the true mean is
x, or lies on the other side of x. The steps form a geometric sequence, the ladder, and a position in it is a rung. An
arm's ``lead`` is how far its sample mean lies from x in the step's direction.
"""

import math
from typing import NamedTuple

import numpy as np

from bai_gym.families.statistics import Statistics
from bai_gym.kernels.jit import by_family, inline
from bai_gym.kernels.vectors import WIDTH, Real, repeated, vector_at

RUNGS = 60
"""The last step is below 1e-13, which no count that a float can hold would resolve."""
_TOP, _SPACING = 32.0, math.log(1.8)
STEPS = _TOP * np.exp(-_SPACING * np.arange(RUNGS))
GAINS = np.expm1(STEPS)


class Window(NamedTuple):
    """One arm, and the WIDTH consecutive steps that suit its count. ``steps``, ``gains`` and ``fits`` are vectors."""

    arm: int
    pulls: float
    variance: float
    direction: float  # +1 for steps up
    first: int  # the rung of the largest step
    steps: Real
    gains: Real  # exp(step) − 1
    fits: Real


@by_family
def step_worth(stats: Statistics, arm: int, shift: float, information: float) -> float:
    """Roughly the step whose divergence is half of ``information``, starting from the sample mean plus ``shift``."""
    return math.sqrt(information)


@by_family
def fits_of(stats: Statistics, arm: int, direction: float, first: int) -> Real:
    """Any costly part of ``log_ratios`` that does not depend on the lead, for the rungs from ``first`` on."""
    return repeated(0.0)


@by_family
def log_ratios(stats: Statistics, window: Window, lead: float) -> tuple[Real, Real]:
    """Each step's log-likelihood ratio, or a lower bound on it, and its slope in the lead.

    The ratio must rise with the lead. The slope is used only for families whose ratios are convex.
    """
    raise NotImplementedError


@by_family
def along_tangent(stats: Statistics, mean: float, move: float) -> float:
    """Convert a move along a tangent at ``mean`` to the scale on which the family's ratios are convex."""
    return move


@by_family
def variance_beside(stats: Statistics, arm: int, other: int, gap: float) -> float:
    """The variance that an arm is given when it is compared with another."""
    return stats.variances[arm]


@inline
def window_of(
    stats: Statistics, arm: int, count: float, variance: float, direction: float, lead: float, most: float
) -> Window:
    """The window whose largest step would, if it were the arm's true lead, give an index of about ``most``."""
    largest = step_worth(stats, arm, -direction * lead, 2 * most / count)
    rung = math.log(_TOP / largest) / _SPACING
    first = int(min(rung, RUNGS - WIDTH)) if rung > 0 else 0
    fits = fits_of(stats, arm, direction, first)
    return Window(arm, count, variance, direction, first, vector_at(STEPS, first), vector_at(GAINS, first), fits)
